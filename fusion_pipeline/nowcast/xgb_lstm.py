"""XGBoost-LSTM as a nowcaster. Unlike a day ahead, the latest residuals are known."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.levels import band_levels
from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.features import history_features
from fusion_pipeline.models.xgb_lstm.hybrid import Hybrid
from fusion_pipeline.models.xgb_lstm.intervals import Intervals
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.nowcast.lags import has_sun_ahead, is_about_present, is_lit_ahead
from fusion_pipeline.nowcast.paper_features import PaperFeatures

FEATURES = PaperFeatures()

# From equation 15, in the paper's steps of a quarter hour: the last residual, that of an hour ago,
# and a window of four hours. Its lag of a day would reach across the night, which is not learned.
RESIDUAL_LAGS = (1, 4)
RESIDUAL_WINDOW_STEPS = 16


class NowcastXgbLstm(Hybrid):
    """X and Y are rows of `PaperFeatures` in time order. Each step ahead has its own trees.

    The trees correct persistence. The LSTM reads their residuals one step ahead, and also their
    forecast and the clear sky, which errors grow with.
    """

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and step ahead, the power in kW per kWp."""
        return self.forecast(X).hybrid

    def predict_band(self, X: pd.DataFrame, confidence: float) -> np.ndarray:
        """By end of the band, row and step ahead, in kW per kWp."""
        quantiles = self.quantiles(self.forecast(X), band_levels(confidence))
        return np.moveaxis(quantiles, -1, 0)

    def _is_lit(self, X: pd.DataFrame) -> np.ndarray:
        return is_lit_ahead(X)

    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        step = output + 1
        is_seen = is_about_present(X) | X.columns.str.endswith(f"_{step}")
        features = X.loc[:, is_seen].to_numpy(float)
        guess = X[f"roof_persistence_{step}"].to_numpy()
        # A tree cannot subtract, so it is told how far the other guesses lie from this one.
        other_guesses = X[[f"smooth_persistence_{step}", f"persistence_{step}", f"physics_{step}"]]
        differences = other_guesses.to_numpy() - guess[:, None]
        return np.column_stack([features, differences]), guess

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_continued = _continues_row_before(X)
        # A row's own reading is what the row before it predicted, so no target is needed.
        predicted_before = np.roll(base[:, 0], 1)
        residuals = np.where(is_continued, X["power_lag0"] - predicted_before, 0)
        history = history_features(pd.Series(residuals), RESIDUAL_LAGS, [RESIDUAL_WINDOW_STEPS])
        runs = np.cumsum(~is_continued)
        return np.column_stack([history, base, X[["power_lag0", "clear_sky_1"]]]), runs


def _continues_row_before(X: pd.DataFrame) -> np.ndarray:
    """Whether a row is the step after the row before it, with no night between them.

    Training leaves out nights and gaps, and a forecast sees them: both must start a day alike.
    """
    # Rows carry no time, but consecutive ones overlap in the clear sky and in a reading.
    seen_before = X[["clear_sky_1", "power_lag0"]].shift().to_numpy()
    seen_here = X[["clear_sky", "power_lag1"]].to_numpy()
    is_next_step = (seen_here == seen_before).all(axis=1)
    had_sun_ahead = np.roll(has_sun_ahead(X), 1)
    return is_next_step & had_sun_ahead


def nowcast_model(settings: ResearchSettings) -> NowcastXgbLstm:
    """The unfitted model that `--model` calls "xgb-lstm"."""
    trees = Trees(trials=settings.tuning_trials)
    return NowcastXgbLstm(trees, SequenceRegressor(), Intervals(settings.interval))
