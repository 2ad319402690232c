"""XGBoost with an LSTM on its residuals. Equation numbers are the paper's.

From Bin Yousuf et al., "A hybrid XGBoost-LSTM model with physics-informed features and uncertainty
quantification for solar power forecasting".

- `features`: the cleaning rules, the imputation and the five groups of features.
- `boosting`: XGBoost and its tuning. `lstm`: the network and its training.
- `hybrid`: both together, the constrained correction and the three prediction intervals.
- `forecasters`: the day-ahead and the nowcast model that we build from them.
"""
