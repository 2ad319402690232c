"""XGBoost with an LSTM on its residuals (Bin Yousuf et al.). Equation numbers are the paper's."""

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.day_ahead import DayAheadHybrid
from fusion_pipeline.models.xgb_lstm.intervals import Intervals
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor


def day_ahead_model(settings: ResearchSettings) -> DayAheadHybrid:
    """The unfitted model that the settings call "xgb-lstm"."""
    trees = Trees(trials=settings.tuning_trials)
    return DayAheadHybrid(trees, SequenceRegressor(), Intervals(settings.interval))
