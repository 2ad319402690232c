"""What happens to the inputs before any layer sees them (sections 2.3 and 2.4)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from fusion_pipeline.stats import quantile

# The paper counts it as day when the sun stands higher than this.
DAYLIGHT_ELEVATION_DEG = 5.0
# A column whose range is below this share of its size varies only by rounding.
_ROUNDING_SHARE = 1e-9


def is_daylight(zenith: ArrayLike) -> np.ndarray:
    """Whether the sun is high enough for the model, from its zenith angle in degrees."""
    return 90 - np.asarray(zenith) > DAYLIGHT_ELEVATION_DEG


class WinsorScaler(TransformerMixin, BaseEstimator):
    """Fills gaps with the median, cuts off each `tail`, and maps what is left onto [-1, 1].

    The default tail is the paper's. A column that was empty or constant in training stays 0.
    """

    def __init__(self, tail: float = 0.02) -> None:
        self.tail = tail

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Notes each column's median and limits, from its finite values."""
        values = np.asarray(X, float)
        columns = np.where(np.isfinite(values), values, np.nan).T
        self.low_ = np.nan_to_num(quantile(columns, self.tail))
        self.median_ = np.nan_to_num(quantile(columns, 0.5))
        self.high_ = np.nan_to_num(quantile(columns, 1 - self.tail))
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """X without gaps, and between -1 and 1."""
        values = np.asarray(X, float)
        kept = np.where(np.isfinite(values), values, self.median_).clip(self.low_, self.high_)
        centre = (self.high_ + self.low_) / 2
        half_range = (self.high_ - self.low_) / 2
        # Mere rounding noise must not be blown up into a feature.
        is_varying = half_range > _ROUNDING_SHARE * np.abs(centre)
        return (kept - centre) / np.where(is_varying, half_range, np.inf)
