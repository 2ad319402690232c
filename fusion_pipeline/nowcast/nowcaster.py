"""Any nowcast model, with conformal bands for each step ahead."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.models.clear_sky_index import LOW_SUN_KW_PER_KWP
from fusion_pipeline.nowcast.lags import MAX_STEPS, ROLLING_STEPS, ahead
from fusion_pipeline.stats import conformal_quantile

MAX_ROWS = 5000
# With fewer rows, clear-sky-index persistence stands in for the model.
MIN_ROWS = 200
# And with fewer than these, it does so if it was better on the latest rows.
PROBATION_ROWS = 1000
CALIBRATION_SHARE = 0.25
MIN_CALIBRATION_ROWS = 40


class Nowcaster(BaseEstimator):
    """X and Y are the learnable rows of `lags.lag_features`, in order."""

    def __init__(self, model: BaseEstimator, confidence: float = 0.95) -> None:
        self.model = model
        self.confidence = confidence

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame) -> Self:
        X, actual = X[-MAX_ROWS:], np.asarray(Y)[-MAX_ROWS:]
        self.is_learned_ = len(X) >= MIN_ROWS
        held_out = int((1 - CALIBRATION_SHARE) * len(X)) * self.is_learned_
        # The gap keeps the last targets of the training out of the calibration.
        self._fit_model(X[: held_out - MAX_STEPS], actual[: held_out - MAX_STEPS])
        late = X[held_out:]
        if self.is_learned_ and len(X) < PROBATION_ROWS:
            rivals = (self.predict(late), ahead(late, "persistence"))
            ours, theirs = (np.square(actual[held_out:] - x).mean() for x in rivals)
            self.is_learned_ = bool(ours <= theirs)
        scores = (actual[held_out:] - self.predict(late)) / _spread(late)
        scores = np.where(ahead(late, "clear_sky") > 0, scores, np.nan).T
        self.bounds_ = np.full((2, len(scores)), np.nan)
        if len(late) >= MIN_CALIBRATION_ROWS:
            levels = 0.5 + np.array([-self.confidence, self.confidence]) / 2
            self.bounds_ = np.array([conformal_quantile(scores, level) for level in levels])
        self._fit_model(X, actual)
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        power = self.model_.predict(X) if self.is_learned_ else ahead(X, "persistence")
        return np.maximum(power, 0) * _is_lit(X)

    def predict_with_band(self, X: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The forecast, and the band's ends, which are NaN while there are too few errors."""
        power = self.predict(X)
        lower, upper = (power + bound * _spread(X) * _is_lit(X) for bound in self.bounds_)
        return power, np.clip(lower, 0, power), np.maximum(upper, power)

    def _fit_model(self, X: pd.DataFrame, actual: np.ndarray) -> None:
        if self.is_learned_:
            self.model_ = clone(self.model).fit(X, actual)


def _is_lit(X: pd.DataFrame) -> np.ndarray:
    return ahead(X, "clear_sky") > 0


def _spread(X: pd.DataFrame) -> np.ndarray:
    """Errors grow with the sun, and with how restless the sky has just been."""
    unrest = X[[f"index_std{ROLLING_STEPS[-1]}"]].to_numpy()
    return (ahead(X, "envelope") + LOW_SUN_KW_PER_KWP) * (0.15 + unrest)
