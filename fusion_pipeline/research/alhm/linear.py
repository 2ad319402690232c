"""TMLM: a linear model whose coefficients change with time, by local linear estimation.

The estimation is equations 5 to 10. Simultaneous confidence bands (Algorithm 2) select the
variables. The first column of X is the time, ascending, in any unit.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import StandardScaler

# Coefficients are estimated at knots in time. If there are more times than this, neighbours share
# a knot, so that the cost does not grow with the square of the rows.
MAX_KNOTS = 183
# Adding this keeps a window solvable even if a variable stands still in it.
JITTER = 1e-6


def epanechnikov(distance: np.ndarray) -> np.ndarray:
    """The kernel's weight at a distance in bandwidths. It is 0 from one bandwidth on."""
    return 0.75 * np.maximum(1 - distance**2, 0)


class Moments(NamedTuple):
    """All that least squares needs of the rows, summed by knot.

    Rows of the same time, such as the hours of a day, err together. So they count as one of the
    `observations`, and the sums are scaled to match.
    """

    # The time of each knot, between 0 and 1.
    knots: np.ndarray
    # X'X and X'y for each knot, and y'y for all rows together.
    xx: np.ndarray
    xy: np.ndarray
    yy: float
    observations: int

    @classmethod
    def of(cls, time: np.ndarray, design: np.ndarray, y: np.ndarray) -> Self:
        """The moments of the rows of `design` and `y`, whose `time` ascends from 0 to 1."""
        distinct_times, time_ranks = np.unique(time, return_inverse=True)
        observations = len(distinct_times)
        knot_of_row = time_ranks * min(MAX_KNOTS, observations) // observations
        _, starts, sizes = np.unique(knot_of_row, return_index=True, return_counts=True)
        rows_by_knot = np.split(design, starts[1:])
        row_weight = observations / len(time)
        return cls(
            knots=np.add.reduceat(time, starts) / sizes,
            xx=row_weight * np.array([rows.T @ rows for rows in rows_by_knot]),
            xy=row_weight * np.add.reduceat(design * y[:, None], starts),
            yy=row_weight * float(y @ y),
            observations=observations,
        )

    def keeping(self, columns: np.ndarray) -> Self:
        """The moments of a design that has only these columns."""
        return self._replace(xx=self.xx[:, columns][:, :, columns], xy=self.xy[:, columns])

    def scores(self, coefficients: np.ndarray) -> np.ndarray:
        """By knot, the sum of each variable times the residual."""
        return self.xy - _times_vectors(self.xx, coefficients)

    def distances(self, bandwidth: float) -> np.ndarray:
        """In bandwidths, from the knot of the row to the knot of the column."""
        return (self.knots - self.knots[:, None]) / bandwidth


class LocalFit(NamedTuple):
    """The arrays are by knot and variable. A slope is the change over the whole span of time."""

    coefficients: np.ndarray
    slopes: np.ndarray
    gcv: float


def local_fit(moments: Moments, bandwidth: float, shrinkage: float = 0.0) -> LocalFit:
    """Equation 9 at every knot, and the score of equation 10.

    It is solved for the departure from constant coefficients. `shrinkage` pulls towards those with
    the weight of so many observations, and at 0 the result is the paper's.
    """
    size = moments.xy.shape[1]
    constant_inverse = np.linalg.inv(moments.xx.sum(axis=0) + JITTER * np.eye(size))
    constant = constant_inverse @ moments.xy.sum(axis=0)

    # The normal equations at each knot. Sum k is weighted by the distance to the power of k.
    distance = moments.distances(bandwidth)
    kernel = epanechnikov(distance)
    sum0 = np.tensordot(kernel, moments.xx, axes=1)
    sum1 = np.tensordot(kernel * distance, moments.xx, axes=1)
    sum2 = np.tensordot(kernel * distance**2, moments.xx, axes=1)
    left_side = np.block([[sum0, sum1], [sum1, sum2]]) + (shrinkage + JITTER) * np.eye(2 * size)
    scores = moments.scores(constant)
    right_side = np.hstack([kernel @ scores, (kernel * distance) @ scores])
    inverse = np.linalg.inv(left_side)
    departures, slopes = np.hsplit(_times_vectors(inverse, right_side), 2)
    coefficients = constant + departures

    # The hat matrix is G + L - LG, for the constant fit G and the local fit L.
    local_hats = kernel[0, 0] * inverse[:, :size, :size]
    local_of_constant = inverse[:, :size] @ np.concatenate([sum0, sum1], axis=1) @ constant_inverse
    hats = constant_inverse + local_hats - local_of_constant
    hat_trace = np.einsum("kij,kji->", hats, moments.xx)
    return LocalFit(coefficients, slopes / bandwidth, _gcv(moments, coefficients, hat_trace))


def _gcv_bandwidth(moments: Moments, candidates: tuple[float, ...], shrinkage: float) -> float:
    """The candidate with the lowest GCV score.

    The widest wins a tie, as when there are too few observations to tell.
    """
    widest_first = sorted(candidates, reverse=True)
    return min(widest_first, key=lambda bandwidth: local_fit(moments, bandwidth, shrinkage).gcv)


def _gcv(moments: Moments, coefficients: np.ndarray, hat_trace: float) -> float:
    """Equation 10: generalized cross-validation. It is infinite if no freedom is left."""
    free_share = 1 - hat_trace / moments.observations
    explained_squares = (coefficients * (moments.xy + moments.scores(coefficients))).sum()
    residual_squares = moments.yy - explained_squares
    if free_share > 0:
        return float(residual_squares / (moments.observations * free_share**2))
    return np.inf


def _times_vectors(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each knot's matrix times that knot's vector, or times a vector that all knots share."""
    return (matrices @ vectors[..., None])[..., 0]


# The paper asks for a large number, and suggests 5000.
BOOTSTRAP_DRAWS = 2000
# The bands are drawn at this multiple of the GCV bandwidth. The paper has 2, where the remaining
# bias put a planted coefficient outside its 95 % band in half of the samples.
BANDWIDTH_WIDENING = 2**0.5
# The bias cancels between two fits whose bandwidths differ by this factor.
_JACKKNIFE_RATIO = 2**0.5
# From the paper: with n observations, errors are summed over n ** (2/7) neighbours to each side,
# and their products are smoothed with a bandwidth of n ** (-1/7).
_NEIGHBOURS_EXPONENT = 2 / 7
_LONG_RUN_EXPONENT = -1 / 7


class ConfidenceBands(NamedTuple):
    """By knot and variable. A true coefficient stays inside at all times at once."""

    centre: np.ndarray
    half_width: np.ndarray

    @property
    def significance(self) -> np.ndarray:
        """By variable: above 1 if the band leaves zero at some time."""
        return (np.abs(self.centre) / self.half_width).max(axis=0)

    @property
    def is_varying(self) -> np.ndarray:
        """By variable: whether no horizontal line fits into the band."""
        lower = self.centre - self.half_width
        upper = self.centre + self.half_width
        return lower.max(axis=0) > upper.min(axis=0)


def _select(
    moments: Moments, bandwidth: float, confidence: float, seed: int, always_kept: int
) -> tuple[np.ndarray, ConfidenceBands]:
    """The first `always_kept` columns and those whose band leaves zero; and their bands.

    The weakest goes first and the bands are drawn again. Variables that stand in for each other,
    as temperature, humidity and dew point do, would otherwise all go at once.
    """
    wide_bandwidth = BANDWIDTH_WIDENING * bandwidth
    quantile = _bootstrap_quantile(moments, wide_bandwidth, confidence, seed)
    kept = np.arange(moments.xy.shape[1])
    while True:
        bands = _bands(moments.keeping(kept), wide_bandwidth, quantile)
        significance = bands.significance[always_kept:]
        if (significance > 1).all():
            return kept, bands
        weakest = always_kept + significance.argmin()
        kept = np.delete(kept, weakest)


def _bands(moments: Moments, bandwidth: float, quantile: np.ndarray) -> ConfidenceBands:
    """Equations 25 to 27: coefficients without their bias, and `quantile` deviations around."""
    narrow = local_fit(moments, bandwidth / _JACKKNIFE_RATIO).coefficients
    wide = local_fit(moments, bandwidth).coefficients
    centre = 2 * narrow - wide

    design = _smoothed(moments.xx, moments.distances(bandwidth))
    inverse = np.linalg.inv(design + JITTER * np.eye(centre.shape[1]))
    sums = _neighbour_sums(moments.scores(centre))
    outer_products = sums[:, :, None] * sums[:, None]
    covariance = inverse @ _long_run_mean(moments, outer_products) @ inverse
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    deviation = np.sqrt(variance.clip(0)) + JITTER
    return ConfidenceBands(centre, quantile[:, None] * deviation)


def _neighbour_sums(scores: np.ndarray) -> np.ndarray:
    """The paper's W: scores summed over nearby knots, which allows for errors that last."""
    knots = np.arange(len(scores))
    reach = int(len(scores) ** _NEIGHBOURS_EXPONENT)
    is_near = np.abs(knots - knots[:, None]) <= reach
    weights = is_near / np.sqrt(is_near.sum(axis=1, keepdims=True))
    return weights @ scores


def _long_run_mean(moments: Moments, products: np.ndarray) -> np.ndarray:
    """Equation 28: the products of neighbour sums, smoothed over time."""
    bandwidth = len(products) ** _LONG_RUN_EXPONENT
    return _smoothed(products, moments.distances(bandwidth))


def _smoothed(matrices: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """At each knot, the kernel-weighted mean of the matrices of all knots."""
    kernel = epanechnikov(distances) + JITTER
    weights = kernel / kernel.sum(axis=1, keepdims=True)
    return np.tensordot(weights, matrices, axes=1)


def _bootstrap_quantile(
    moments: Moments, bandwidth: float, confidence: float, seed: int
) -> np.ndarray:
    """By knot: how far smoothed standard noise strays, at the worst of all times.

    Away from the ends the weights are the paper's K*. At the ends the window is one-sided and the
    estimate less sure, so the band widens there. Each draw is divided by its own estimate of
    equation 28, which is noisy and too small: taken as exact, it makes the band far too narrow.
    """
    narrow = _local_line_weights(moments, bandwidth / _JACKKNIFE_RATIO)
    wide = _local_line_weights(moments, bandwidth)
    weights = 2 * narrow - wide
    spread = np.linalg.norm(weights, axis=1)

    noise = np.random.default_rng(seed).standard_normal((len(weights), BOOTSTRAP_DRAWS))
    smooth = weights @ noise
    variance = _long_run_mean(moments, _neighbour_sums(noise - smooth) ** 2)
    deviation = np.sqrt(variance) + JITTER
    worst = np.abs(smooth / (spread[:, None] * deviation)).max(axis=0)
    return np.quantile(worst, confidence) * spread


def _local_line_weights(moments: Moments, bandwidth: float) -> np.ndarray:
    """What the knot of the column contributes to the local line at the knot of the row."""
    distance = moments.distances(bandwidth)
    kernel = epanechnikov(distance)
    first_moment = (kernel * distance).sum(axis=1, keepdims=True)
    second_moment = (kernel * distance**2).sum(axis=1, keepdims=True)
    weights = kernel * (second_moment + JITTER - first_moment * distance)
    return weights / weights.sum(axis=1, keepdims=True)


# GCV chooses among these. They are shares of the time that the training rows span.
BANDWIDTHS = (0.05, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 1.0)


class TimeVaryingLinear(RegressorMixin, BaseEstimator):
    """TMLM, equation 3.

    A variable is dropped if its band at `confidence` covers zero, unless it is one of the first
    `always_kept`. Past the last observation the coefficients follow their slope for `reach`
    bandwidths (equation 11), and then hold. `shrinkage` is that of `local_fit`.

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
        bandwidth = _gcv_bandwidth(moments, self.bandwidths, self.shrinkage)
        # The design has the intercept where X has the time, and the intercept always stays.
        self.kept_, self.bands_ = _select(
            moments, bandwidth, self.confidence, self.seed, always_kept=1 + self.always_kept
        )
        self.selected_ = self.kept_[1:]
        self.bandwidth_ = _gcv_bandwidth(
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


class Coefficient(NamedTuple):
    """By time, `course` has the `estimate`, its band from `lower` to `upper`, and `in_use`.

    The one in use is shrunk toward a constant. All are per standard deviation of the variable.
    A dropped variable has no course.
    """

    name: str
    verdict: Literal["varies", "constant", "dropped"]
    course: pd.DataFrame | None


def summarize(linear: TimeVaryingLinear, names: Sequence[str]) -> list[Coefficient]:
    """What was fitted for each of `names`: the intercept, and then the variables."""
    bands = linear.bands_
    kept = {}
    for position, column in enumerate(linear.kept_):
        course = {
            "in_use": linear.coefficients_[:, position],
            "estimate": bands.centre[:, position],
            "lower": bands.centre[:, position] - bands.half_width[:, position],
            "upper": bands.centre[:, position] + bands.half_width[:, position],
        }
        kept[column] = Coefficient(
            name=names[column],
            verdict="varies" if bands.is_varying[position] else "constant",
            course=pd.DataFrame(course, linear.times_),
        )
    return [
        kept.get(column, Coefficient(name, "dropped", course=None))
        for column, name in enumerate(names)
    ]
