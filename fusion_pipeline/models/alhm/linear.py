"""The linear models. The first column of X is the time, ascending, in any unit."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.models.alhm.bands import select
from fusion_pipeline.models.alhm.smoothing import Moments, gcv_bandwidth, local_fit

# As shares of the time that the training rows span.
BANDWIDTHS = (0.05, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 1.0)


class MultipleLinear(RegressorMixin, BaseEstimator):
    """MLR, equation 2: constant coefficients, and no use for the time."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.regression_ = LinearRegression().fit(X[:, 1:], y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.regression_.predict(X[:, 1:])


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
        self.scaler_ = StandardScaler().fit(X[:, 1:])
        moments = self._moments(X, y)
        bandwidth = gcv_bandwidth(moments, self.bandwidths, self.shrinkage)
        self.kept_, self.bands_ = select(
            moments, bandwidth, self.confidence, self.seed, 1 + self.always_kept
        )
        self.selected_ = self.kept_[1:]
        self.bandwidth_ = gcv_bandwidth(
            moments.keeping(self.kept_), self.bandwidths, self.shrinkage
        )
        return self.refit(X, y)

    def refit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """New coefficients, with the variables, the bandwidth and the bands of `fit`."""
        moments = self._moments(X, y).keeping(self.kept_)
        self.coefficients_, slopes, _ = local_fit(moments, self.bandwidth_, self.shrinkage)
        self.span_ = float(np.ptp(X[:, 0])) or 1.0
        self.times_ = X[0, 0] + self.span_ * moments.knots
        self.last_slopes_ = slopes[-1]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        time = X[:, 0]
        within = np.column_stack([np.interp(time, self.times_, x) for x in self.coefficients_.T])
        beyond = ((time - self.times_[-1]) / self.span_).clip(0, self.reach * self.bandwidth_)
        coefficients = within + beyond[:, None] * self.last_slopes_
        return (self._design(X)[:, self.kept_] * coefficients).sum(axis=1)

    def _design(self, X: np.ndarray) -> np.ndarray:
        variables = (X[:, 1:] - self.scaler_.mean_) / self.scaler_.scale_
        return np.column_stack([np.ones(len(X)), variables])

    def _moments(self, X: np.ndarray, y: np.ndarray) -> Moments:
        time = X[:, 0] - X[0, 0]
        if (np.diff(time) < 0).any():
            raise ValueError("The rows must be in the order of their time, the first column.")
        return Moments.of(time / (time[-1] or 1.0), self._design(X), y)
