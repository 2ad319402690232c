"""The last steps: de-biasing, a gain for each hour, and the guardrail (section 2.4)."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from fusion_pipeline.arrays import ratio

HOURS_PER_DAY = 24
# No hour's forecast is changed by more than half.
GAIN_LIMITS = (0.5, 1.5)


class HourlyCalibration(BaseEstimator):
    """Adds a constant, and then multiplies by the gain of the row's hour of the day.

    Each is held back as if `prior_rows` more rows had needed no correction. Otherwise a few
    cloudy afternoons in the validation window would pass for a fault of the model.
    """

    def __init__(self, prior_rows: float = 30.0) -> None:
        self.prior_rows = prior_rows

    def fit(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> Self:
        """Fits the bias and then the gains, by least squares. `weights` have a mean of about 1."""
        self.bias_ = float(weights @ (y - forecast) / (weights.sum() + self.prior_rows))
        unbiased = forecast + self.bias_
        weighted_squares = weights * unbiased**2
        surplus = np.bincount(hour, weights * unbiased * (y - unbiased), HOURS_PER_DAY)
        evidence = np.bincount(hour, weighted_squares, HOURS_PER_DAY)
        evidence += self.prior_rows * np.mean(weighted_squares)
        gains = 1 + ratio(surplus, evidence, otherwise=0)
        self.gains_ = gains.clip(*GAIN_LIMITS)
        return self

    def predict(self, forecast: np.ndarray, hour: np.ndarray) -> np.ndarray:
        """The calibrated forecast. `hour` has whole numbers from 0 to 23."""
        return (forecast + self.bias_) * self.gains_[hour]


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
