"""XGBoost with an LSTM on its residuals (Bin Yousuf et al.). Equation numbers are the paper's."""
