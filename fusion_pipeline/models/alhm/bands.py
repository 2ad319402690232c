"""Simultaneous confidence bands of the coefficients (Algorithm 2), and selection by them."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.models.alhm.smoothing import JITTER, Moments, epanechnikov, local_fit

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


class Bands(NamedTuple):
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


def select(
    moments: Moments, bandwidth: float, confidence: float, seed: int, always_kept: int
) -> tuple[np.ndarray, Bands]:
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


def _bands(moments: Moments, bandwidth: float, quantile: np.ndarray) -> Bands:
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
    return Bands(centre, quantile[:, None] * deviation)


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
