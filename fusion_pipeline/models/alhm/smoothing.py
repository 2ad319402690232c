"""Local linear estimation of coefficients that change with time (equations 5 to 10)."""

from typing import NamedTuple, Self

import numpy as np

# More times than this share knots, so that the cost does not grow with the square of the rows.
MAX_KNOTS = 183
# Keeps a window solvable in which a variable stands still.
JITTER = 1e-6


def epanechnikov(distance: np.ndarray) -> np.ndarray:
    return 0.75 * np.maximum(1 - distance**2, 0)


class Moments(NamedTuple):
    """All that least squares needs of the rows, summed by knot.

    Rows of the same time, such as the hours of a day, err together. So they count as one of the
    `observations`, and the sums are scaled to match.
    """

    knots: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: float
    observations: int

    @classmethod
    def of(cls, time: np.ndarray, design: np.ndarray, y: np.ndarray) -> Self:
        """`time` ascends from 0 to 1."""
        distinct, rank = np.unique(time, return_inverse=True)
        cells = rank * min(MAX_KNOTS, len(distinct)) // len(distinct)
        _, starts, sizes = np.unique(cells, return_index=True, return_counts=True)
        weight = len(distinct) / len(time)
        return cls(
            np.add.reduceat(time, starts) / sizes,
            weight * np.array([rows.T @ rows for rows in np.split(design, starts[1:])]),
            weight * np.add.reduceat(design * y[:, None], starts),
            weight * float(y @ y),
            len(distinct),
        )

    def keeping(self, columns: np.ndarray) -> Self:
        return self._replace(xx=self.xx[:, columns][:, :, columns], xy=self.xy[:, columns])

    def scores(self, coefficients: np.ndarray) -> np.ndarray:
        """By knot, the sum of each variable times the residual."""
        return self.xy - (self.xx @ coefficients[..., None])[..., 0]

    def distances(self, bandwidth: float) -> np.ndarray:
        """In bandwidths, from the knot of the row to the knot of the column."""
        return (self.knots - self.knots[:, None]) / bandwidth


class LocalFit(NamedTuple):
    """By knot and variable. `slopes` is the change over all of the time."""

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
    distance = moments.distances(bandwidth)
    kernel = epanechnikov(distance)
    s0, s1, s2 = (np.tensordot(kernel * distance**k, moments.xx, 1) for k in range(3))
    r = np.hstack([kernel * distance**k @ moments.scores(constant) for k in range(2)])
    inverse = np.linalg.inv(
        np.block([[s0, s1], [s1, s2]]) + (shrinkage + JITTER) * np.eye(2 * size)
    )
    departures, slopes = np.hsplit((inverse @ r[..., None])[..., 0], 2)
    coefficients = constant + departures

    # The hat matrix is G + L - LG, for the constant fit G and the local fit L.
    local_of_constant = inverse[:, :size] @ np.concatenate([s0, s1], axis=1) @ constant_inverse
    hats = constant_inverse + kernel[0, 0] * inverse[:, :size, :size] - local_of_constant
    freedom = 1 - np.einsum("kij,kji->", hats, moments.xx) / moments.observations
    squares = moments.yy - (coefficients * (moments.xy + moments.scores(coefficients))).sum()
    gcv = squares / (moments.observations * freedom**2) if freedom > 0 else np.inf
    return LocalFit(coefficients, slopes / bandwidth, float(gcv))


def gcv_bandwidth(moments: Moments, candidates: tuple[float, ...], shrinkage: float) -> float:
    """The widest wins a tie, as when there are too few observations to tell."""
    return min(sorted(candidates, reverse=True), key=lambda x: local_fit(moments, x, shrinkage).gcv)
