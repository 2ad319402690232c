"""Three ways to flag a measurement that lies too far from its forecast (section 3.6).

Each is fitted on a stretch of ordinary daylight rows, and then judges later rows in time order.
No verdict depends on a later row, and a missing measurement is never flagged.
"""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from fusion_pipeline.arrays import windows_before
from fusion_pipeline.stats import conformal_quantile, median, quantile, robust_sigma

# This share of the mean forecast is added to each, to keep the envelope open at dawn and dusk.
SPREAD_FLOOR_SHARE = 0.25


class DynamicEnvelope(BaseEstimator):
    """A conformal band from the last `window` errors, which widens with the forecast."""

    def __init__(self, window: int = 200, confidence: float = 0.96) -> None:
        self.window = window
        self.confidence = confidence

    def fit(self, actual: np.ndarray, forecast: np.ndarray) -> Self:
        """Keeps the last errors, each as a share of its forecast's size."""
        floor = SPREAD_FLOOR_SHARE * float(np.nanmean(np.abs(forecast)))
        self.floor_ = floor or 1.0
        self.scores_ = self._scores(actual, forecast)[-self.window :]
        return self

    def bounds(self, actual: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper end of the envelope, in the unit of the forecast."""
        recent = _preceding(self.scores_, self._scores(actual, forecast), self.window)
        reach = self._spread(forecast) * conformal_quantile(recent, self.confidence)
        return forecast - reach, forecast + reach

    def predict(self, actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """Whether each measurement is flagged."""
        lower, upper = self.bounds(actual, forecast)
        return (actual < lower) | (actual > upper)

    def _scores(self, actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        return np.abs(actual - forecast) / self._spread(forecast)

    def _spread(self, forecast: np.ndarray) -> np.ndarray:
        return np.abs(forecast) + self.floor_


class HampelDetector(BaseEstimator):
    """An error more than `sigmas` robust deviations from the median of the last `window`."""

    def __init__(self, window: int = 48, sigmas: float = 3.0) -> None:
        self.window = window
        self.sigmas = sigmas

    def fit(self, actual: np.ndarray, forecast: np.ndarray) -> Self:
        """Keeps the last errors, against which the first new ones are judged."""
        self.errors_ = (actual - forecast)[-self.window :]
        return self

    def predict(self, actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """Whether each measurement is flagged."""
        errors = actual - forecast
        recent = _preceding(self.errors_, errors, self.window)
        return np.abs(errors - median(recent)) > self.sigmas * robust_sigma(recent)


class IqrDetector(BaseEstimator):
    """An error more than `ranges` interquartile ranges outside the training errors' quartiles."""

    def __init__(self, ranges: float = 1.5) -> None:
        self.ranges = ranges

    def fit(self, actual: np.ndarray, forecast: np.ndarray) -> Self:
        """Sets the limits, which later rows do not move."""
        errors = actual - forecast
        lower_quartile = float(quantile(errors, 0.25))
        upper_quartile = float(quantile(errors, 0.75))
        reach = self.ranges * (upper_quartile - lower_quartile)
        self.low_ = lower_quartile - reach
        self.high_ = upper_quartile + reach
        return self

    def predict(self, actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """Whether each measurement is flagged."""
        errors = actual - forecast
        return (errors < self.low_) | (errors > self.high_)


def _preceding(earlier: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """For each of `values`, the `size` before it. The first ones reach back into `earlier`."""
    all_values = np.concatenate([earlier, values])
    rows = np.arange(len(all_values))
    return windows_before(rows, all_values, wanted=rows[len(earlier) :], size=size, reach=size)
