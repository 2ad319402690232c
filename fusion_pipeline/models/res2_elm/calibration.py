"""The last steps: de-biasing, a gain for each hour, and the guardrail (section 2.4)."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

HOURS = 24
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
        """`weights` have a mean of about 1."""
        self.bias_ = float(weights @ (y - forecast) / (weights.sum() + self.prior_rows))
        centred = forecast + self.bias_
        surplus = np.bincount(hour, weights * centred * (y - centred), HOURS)
        evidence = np.bincount(hour, weights * centred**2, HOURS)
        evidence += self.prior_rows * np.mean(weights * centred**2)
        self.gains_ = (1 + surplus / np.where(evidence > 0, evidence, np.inf)).clip(*GAIN_LIMITS)
        return self

    def predict(self, forecast: np.ndarray, hour: np.ndarray) -> np.ndarray:
        return (forecast + self.bias_) * self.gains_[hour]


class Guardrail(BaseEstimator):
    """Clips to the range seen in training, widened on each side by `margin` of that range."""

    def __init__(self, margin: float = 0.05) -> None:
        self.margin = margin

    def fit(self, y: np.ndarray) -> Self:
        slack = self.margin * np.ptp(y, axis=0)
        self.low_, self.high_ = y.min(axis=0) - slack, y.max(axis=0) + slack
        return self

    def predict(self, forecast: np.ndarray) -> np.ndarray:
        return forecast.clip(self.low_, self.high_)
