"""XGBoost with an LSTM on its residuals (Bin Yousuf et al.). Equation numbers are the paper's."""

from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.day_ahead import DayAheadHybrid
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor

# The paper's depth of 8 suits its 2.7 million rows. One site has a few thousand, so these trees
# are smaller. They are not tuned for each site.
SMALL_TREES = {
    "n_estimators": 80,
    "max_depth": 4,
    "learning_rate": 0.06,
    "colsample_bytree": 0.5,
    "min_child_weight": 20,
    "gamma": 0.0,
}


def day_ahead_model() -> DayAheadHybrid:
    """The unfitted model that the settings call "xgb-lstm"."""
    return DayAheadHybrid(Trees(dict(SMALL_TREES)), SequenceRegressor())
