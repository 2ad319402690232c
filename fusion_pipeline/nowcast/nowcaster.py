"""Any nowcast model, with conformal bands for each step ahead.

The settings were chosen with the nowcast's two sites of docs/research.md in view.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.levels import band_levels
from fusion_pipeline.models.clear_sky_index import LOW_SUN_KW_PER_KWP
from fusion_pipeline.nowcast.lags import LONG_WINDOW_STEPS, MAX_STEPS, ahead
from fusion_pipeline.stats import conformal_quantile

# The model is fitted on every call, so it learns from no more than so many of the newest rows.
MAX_TRAIN_ROWS = 5000
# With fewer rows than this, clear-sky-index persistence stands in for the model.
MIN_MODEL_ROWS = 200
# With fewer than this, persistence stands in if it did better on the calibration rows.
PROBATION_ROWS = 1000
# The bands come from the errors on this newest share of the rows, if there are enough of those.
CALIBRATION_SHARE = 0.25
MIN_CALIBRATION_ROWS = 40
# This is added to the recent spread of the clear-sky index, since even a calm sky can change.
CALM_SKY_UNREST = 0.15


class PowerWithBand(NamedTuple):
    """Each is by row and step ahead, in kW per kWp."""

    power: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Nowcaster(BaseEstimator):
    """X and Y are the learnable rows of `lags.lag_features`, in order.

    `is_learned_` is false where persistence stands in for the model.
    """

    def __init__(self, model: BaseEstimator, confidence: float = 0.95) -> None:
        self.model = model
        self.confidence = confidence

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame) -> Self:
        """Calibrates the bands on rows that the model has not seen, and then fits it on all."""
        X = X[-MAX_TRAIN_ROWS:]
        actual = np.asarray(Y)[-MAX_TRAIN_ROWS:]
        self.is_learned_ = len(X) >= MIN_MODEL_ROWS

        # Persistence learns nothing, so without a model every row can calibrate.
        calibration = slice(None)
        if self.is_learned_:
            first_held_out = int((1 - CALIBRATION_SHARE) * len(X))
            calibration = slice(first_held_out, None)
            # The gap keeps the last targets of the training out of the calibration.
            training = slice(first_held_out - MAX_STEPS)
            self.model_ = clone(self.model).fit(X[training], actual[training])
            if len(X) < PROBATION_ROWS:
                self.is_learned_ = self._matches_persistence(X[calibration], actual[calibration])
        self.bounds_ = self._error_bounds(X[calibration], actual[calibration])

        if self.is_learned_:
            self.model_ = clone(self.model).fit(X, actual)
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and step ahead, the power in kW per kWp. It is 0 at night."""
        power = self.model_.predict(X) if self.is_learned_ else ahead(X, "persistence")
        return np.maximum(power, 0) * _is_lit(X)

    def predict_with_band(self, X: pd.DataFrame) -> PowerWithBand:
        """The forecast, and the band's ends, which are NaN while there are too few errors."""
        power = self.predict(X)
        spread = _spread(X)
        is_lit = _is_lit(X)
        lower_bound, upper_bound = self.bounds_
        lower = power + lower_bound * spread * is_lit
        upper = power + upper_bound * spread * is_lit
        return PowerWithBand(power, np.clip(lower, 0, power), np.maximum(upper, power))

    def _matches_persistence(self, X: pd.DataFrame, actual: np.ndarray) -> bool:
        """Whether the model does at least as well as persistence on these rows."""
        model_mse = np.square(actual - self.predict(X)).mean()
        persistence_mse = np.square(actual - ahead(X, "persistence")).mean()
        return bool(model_mse <= persistence_mse)

    def _error_bounds(self, X: pd.DataFrame, actual: np.ndarray) -> np.ndarray:
        """By end of the band and step ahead, the error as a multiple of `_spread`."""
        scores = (actual - self.predict(X)) / _spread(X)
        scores_by_step = np.where(_is_lit(X), scores, np.nan).T
        if len(X) < MIN_CALIBRATION_ROWS:
            return np.full((2, len(scores_by_step)), np.nan)
        levels = band_levels(self.confidence)
        return np.array([conformal_quantile(scores_by_step, level) for level in levels])


def _is_lit(X: pd.DataFrame) -> np.ndarray:
    return ahead(X, "clear_sky") > 0


def _spread(X: pd.DataFrame) -> np.ndarray:
    """How large errors tend to be. They grow with the sun, and with a restless sky."""
    unrest = X[[f"index_std{LONG_WINDOW_STEPS}"]].to_numpy()
    return (ahead(X, "envelope") + LOW_SUN_KW_PER_KWP) * (CALM_SKY_UNREST + unrest)
