"""What happens to the inputs before any layer sees them (sections 2.3 and 2.4)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from fusion_pipeline.stats import quantile

MIN_ELEVATION_DEGREES = 5.0


def is_daylight(zenith: ArrayLike) -> np.ndarray:
    """From the sun's zenith angle in degrees."""
    return 90 - np.asarray(zenith) > MIN_ELEVATION_DEGREES


class WinsorScaler(TransformerMixin, BaseEstimator):
    """Fills gaps with the median, cuts off each `tail`, and maps what is left onto [-1, 1].

    A column that was empty or constant in training stays 0.
    """

    def __init__(self, tail: float = 0.02) -> None:
        self.tail = tail

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        values = np.asarray(X, float)
        columns = np.where(np.isfinite(values), values, np.nan).T
        self.low_, self.median_, self.high_ = (
            np.nan_to_num(quantile(columns, share)) for share in (self.tail, 0.5, 1 - self.tail)
        )
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        values = np.asarray(X, float)
        kept = np.where(np.isfinite(values), values, self.median_).clip(self.low_, self.high_)
        centre, reach = (self.high_ + self.low_) / 2, (self.high_ - self.low_) / 2
        # Mere rounding noise must not be blown up into a feature.
        return (kept - centre) / np.where(reach > 1e-9 * np.abs(centre), reach, np.inf)
