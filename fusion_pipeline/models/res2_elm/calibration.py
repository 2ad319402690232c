"""The last steps: a calibration for each hour of the day, and the guardrail.

The paper has three calibrations. Each is held back here as if `prior_rows` more rows had needed no
correction. Otherwise a few cloudy afternoons would pass for a fault of the model.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from fusion_pipeline.arrays import ratio
from fusion_pipeline.days import HOURS_PER_DAY

# No hour's gain changes its forecast by more than half.
GAIN_LIMITS = (0.5, 1.5)
# The paper smooths and clips the hourly bias "mildly". These numbers are by judgement: the weight
# of each neighbouring hour, and the largest bias as a share of the mean forecast.
NEIGHBOUR_WEIGHT = 0.25
MAX_BIAS_SHARE = 0.25


class HourlyCalibration(BaseEstimator, ABC):
    """A line for each hour of the day: `gains_` times the forecast, plus `biases_`."""

    def __init__(self, prior_rows: float) -> None:
        self.prior_rows = prior_rows

    def fit(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> Self:
        """Fits by least squares. `weights` have a mean of about 1."""
        self.gains_, self.biases_ = self._lines(forecast, y, hour, weights)
        return self

    def predict(self, forecast: np.ndarray, hour: np.ndarray) -> np.ndarray:
        """The calibrated forecast. `hour` has whole numbers from 0 to 23."""
        return self.gains_[hour] * forecast + self.biases_[hour]

    @abstractmethod
    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By hour, the gain and the bias."""

    def _gains(
        self, values: np.ndarray, errors: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """By hour, the factor on `values` that best makes up for `errors`."""
        weighted_squares = weights * values**2
        surplus = _by_hour(weights * values * errors, hour)
        evidence = _by_hour(weighted_squares, hour) + self.prior_rows * weighted_squares.mean()
        return (1 + ratio(surplus, evidence, otherwise=0)).clip(*GAIN_LIMITS)

    def _biases(self, errors: np.ndarray, hour: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By hour, the mean error. It is 0 in an hour without rows, as at night."""
        return _by_hour(weights * errors, hour) / (_by_hour(weights, hour) + self.prior_rows)


class HourlyGain(HourlyCalibration):
    """Adds one constant, and then multiplies by the hour's gain (section 2.4)."""

    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bias = weights @ (y - forecast) / (weights.sum() + self.prior_rows)
        unbiased = forecast + bias
        gains = self._gains(unbiased, y - unbiased, hour, weights)
        return gains, gains * bias


class HourlyAffine(HourlyCalibration):
    """A slope and an intercept for each hour (section 3.3)."""

    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # About the hour's mean forecast, the slope and the level can be fitted one at a time.
        means = ratio(_by_hour(weights * forecast, hour), _by_hour(weights, hour), otherwise=0)
        errors = y - forecast
        gains = self._gains(forecast - means[hour], errors, hour, weights)
        return gains, self._biases(errors, hour, weights) + (1 - gains) * means


class HourlyBias(HourlyCalibration):
    """A smoothed and clipped constant for each hour, and none at night (section 3.7)."""

    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own = self._biases(y - forecast, hour, weights)
        neighbours = np.roll(own, 1) + np.roll(own, -1)
        smoothed = (1 - 2 * NEIGHBOUR_WEIGHT) * own + NEIGHBOUR_WEIGHT * neighbours
        limit = MAX_BIAS_SHARE * np.abs(forecast).mean()
        has_rows = _by_hour(weights, hour) > 0
        return np.ones(HOURS_PER_DAY), np.where(has_rows, smoothed.clip(-limit, limit), 0)


def _by_hour(values: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """The sum of the values in each hour of the day."""
    return np.bincount(hour, values, HOURS_PER_DAY)


class Guardrail(BaseEstimator):
    """Clips to the range seen in training, widened on each side by `margin` of that range."""

    def __init__(self, margin: float = 0.05) -> None:
        self.margin = margin

    def fit(self, y: np.ndarray) -> Self:
        """Notes the range of each column of y."""
        slack = self.margin * np.ptp(y, axis=0)
        self.low_ = y.min(axis=0) - slack
        self.high_ = y.max(axis=0) + slack
        return self

    def predict(self, forecast: np.ndarray) -> np.ndarray:
        """The forecast, kept within the widened range."""
        return forecast.clip(self.low_, self.high_)
