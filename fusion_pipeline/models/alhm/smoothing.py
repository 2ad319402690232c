"""Local linear estimation of coefficients that change with time (equations 5 to 10)."""

from typing import NamedTuple, Self

import numpy as np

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


def gcv_bandwidth(moments: Moments, candidates: tuple[float, ...], shrinkage: float) -> float:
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
