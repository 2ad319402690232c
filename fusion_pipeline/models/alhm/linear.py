"""The linear model. The first column of X is the time, ascending, in any unit."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.models.alhm.bands import select
from fusion_pipeline.models.alhm.smoothing import Moments, gcv_bandwidth, local_fit

# GCV chooses among these. They are shares of the time that the training rows span.
BANDWIDTHS = (0.05, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 1.0)


class TimeVaryingLinear(RegressorMixin, BaseEstimator):
    """TMLM, equation 3.

    A variable is dropped if its band at `confidence` covers zero, unless it is one of the first
    `always_kept`. Past the last observation the coefficients follow their slope for `reach`
    bandwidths (equation 11), and then hold. `shrinkage` is that of `smoothing.local_fit`.

    `selected_` has the columns of X that stay. `coefficients_` and `bands_` have a row for each of
    `times_`, and a column for the intercept and for each that stays, per standard deviation.
    """

    def __init__(
        self,
        bandwidths: tuple[float, ...] = BANDWIDTHS,
        confidence: float = 0.95,
        always_kept: int = 0,
        reach: float = 1.0,
        shrinkage: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.bandwidths = bandwidths
        self.confidence = confidence
        self.always_kept = always_kept
        self.reach = reach
        self.shrinkage = shrinkage
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Selects the variables and the bandwidth, and then fits the coefficients."""
        self.scaler_ = StandardScaler().fit(X[:, 1:])
        moments = self._moments(X, y)
        bandwidth = gcv_bandwidth(moments, self.bandwidths, self.shrinkage)
        # The design has the intercept where X has the time, and the intercept always stays.
        self.kept_, self.bands_ = select(
            moments, bandwidth, self.confidence, self.seed, always_kept=1 + self.always_kept
        )
        self.selected_ = self.kept_[1:]
        self.bandwidth_ = gcv_bandwidth(
            moments.keeping(self.kept_), self.bandwidths, self.shrinkage
        )
        return self.refit(X, y)

    def refit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fits new coefficients, and keeps the variables, the bandwidth and the bands of `fit`."""
        moments = self._moments(X, y).keeping(self.kept_)
        fit = local_fit(moments, self.bandwidth_, self.shrinkage)
        time = X[:, 0]
        self.coefficients_ = fit.coefficients
        self.span_ = _span(time)
        self.times_ = time[0] + self.span_ * moments.knots
        self.last_slopes_ = fit.slopes[-1]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """The forecast for each row, in the unit of y, with the coefficients of the row's time."""
        time = X[:, 0]
        interpolated = np.column_stack(
            [np.interp(time, self.times_, by_knot) for by_knot in self.coefficients_.T]
        )
        past_last_knot = (time - self.times_[-1]) / self.span_
        followed = past_last_knot.clip(0, self.reach * self.bandwidth_)
        coefficients = interpolated + followed[:, None] * self.last_slopes_
        return (self._design(X)[:, self.kept_] * coefficients).sum(axis=1)

    def _design(self, X: np.ndarray) -> np.ndarray:
        """A column of ones, and the standardized variables."""
        variables = (X[:, 1:] - self.scaler_.mean_) / self.scaler_.scale_
        return np.column_stack([np.ones(len(X)), variables])

    def _moments(self, X: np.ndarray, y: np.ndarray) -> Moments:
        elapsed = X[:, 0] - X[0, 0]
        if (np.diff(elapsed) < 0).any():
            raise ValueError("The rows must be in the order of their time, the first column.")
        return Moments.of(elapsed / _span(elapsed), self._design(X), y)


def _span(time: np.ndarray) -> float:
    """The time from the first row to the last, or 1 if they all have the same."""
    return float(np.ptp(time)) or 1.0
