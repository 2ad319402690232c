"""The paper's three prediction intervals (equations 20 to 23)."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from fusion_pipeline.levels import band_levels
from fusion_pipeline.stats import conformal_quantile, normal_offsets


class Intervals(BaseEstimator):
    """Calibrated on forecasts of rows that the model has not learned from.

    Arguments are 1-D and without NaN. An interval is an array of two rows: lower and upper ends.
    """

    def __init__(self, confidence: float = 0.95, samples: int = 20, seed: int = 42) -> None:
        self.confidence = confidence
        self.samples = samples
        self.seed = seed

    def fit(self, actual: np.ndarray, point: np.ndarray, sigma: np.ndarray) -> Self:
        """Finds the factor that `sigma` is off by, and the half width of the conformal interval."""
        errors = actual - point
        # Equation 23 in closed form: this minimizes the Gaussian negative log likelihood.
        self.temperature_ = float(np.sqrt(np.mean((errors / sigma) ** 2)))
        # Absolute errors hold both tails. The printed 1 - alpha / 2 would cover 97.5 % for 95.
        self.radius_ = float(conformal_quantile(np.abs(errors), self.confidence))
        return self

    def gaussian(self, point: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The interval from the LSTM's own spread, uncalibrated (equation 20)."""
        return point + normal_offsets(sigma, band_levels(self.confidence)).T

    def sample(self, point: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """By row, ascending draws from the calibrated normal distribution (equation 21)."""
        noise = np.random.default_rng(self.seed).standard_normal((len(point), self.samples))
        return point[:, None] + self.temperature_ * sigma[:, None] * np.sort(noise, axis=1)

    def monte_carlo(self, point: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The interval between quantiles of `sample`.

        Even the extremes of M samples cover only (M - 1) / (M + 1): 90.5 % for the paper's 20.
        """
        samples = self.sample(point, sigma)
        levels = band_levels(self.confidence)
        return np.array([conformal_quantile(samples, level) for level in levels])

    def conformal(self, point: np.ndarray) -> np.ndarray:
        """The split-conformal interval, which has one width for every row (equation 22)."""
        return np.array([point - self.radius_, point + self.radius_])
