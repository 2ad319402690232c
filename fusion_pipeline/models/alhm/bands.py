"""Simultaneous confidence bands of the coefficients (Algorithm 2), and selection by them."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.models.alhm.smoothing import JITTER, Moments, epanechnikov, local_fit

BOOTSTRAP_DRAWS = 2000
# Of the GCV bandwidth. The paper has 2, at which the bias that is left often leaves the band.
WIDENING = 2**0.5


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
        lower, upper = self.centre - self.half_width, self.centre + self.half_width
        return lower.max(axis=0) > upper.min(axis=0)


def select(
    moments: Moments, bandwidth: float, confidence: float, seed: int, always_kept: int
) -> tuple[np.ndarray, Bands]:
    """The columns whose band leaves zero, after the first `always_kept`; and their bands.

    The weakest goes first and the bands are drawn again. Variables that stand in for each other,
    as temperature, humidity and dew point do, would otherwise all go at once.
    """
    wide = WIDENING * bandwidth
    quantile = _bootstrap_quantile(moments, wide, confidence, seed)
    kept = np.arange(moments.xy.shape[1])
    while True:
        bands = _bands(moments.keeping(kept), wide, quantile)
        significance = bands.significance[always_kept:]
        if (significance > 1).all():
            return kept, bands
        kept = np.delete(kept, always_kept + significance.argmin())


def _bands(moments: Moments, bandwidth: float, quantile: np.ndarray) -> Bands:
    """Equations 25 to 27."""
    narrow, wide = (local_fit(moments, x).coefficients for x in (bandwidth / 2**0.5, bandwidth))
    centre = 2 * narrow - wide
    design = _smoothed(moments.xx, moments.distances(bandwidth))
    inverse = np.linalg.inv(design + JITTER * np.eye(centre.shape[1]))
    sums = _neighbour_sums(moments.scores(centre))
    covariance = inverse @ _long_run_mean(moments, sums[:, :, None] * sums[:, None]) @ inverse
    deviation = np.sqrt(np.einsum("kii->ki", covariance).clip(0)) + JITTER
    return Bands(centre, quantile[:, None] * deviation)


def _neighbour_sums(scores: np.ndarray) -> np.ndarray:
    """The paper's W, which allows for errors that last."""
    size = len(scores)
    is_near = np.abs(np.arange(size) - np.arange(size)[:, None]) <= int(size ** (2 / 7))
    return is_near / np.sqrt(is_near.sum(axis=1, keepdims=True)) @ scores


def _long_run_mean(moments: Moments, products: np.ndarray) -> np.ndarray:
    """Equation 28."""
    return _smoothed(products, moments.distances(len(products) ** (-1 / 7)))


def _smoothed(matrices: np.ndarray, distances: np.ndarray) -> np.ndarray:
    kernel = epanechnikov(distances) + JITTER
    return np.tensordot(kernel / kernel.sum(axis=1, keepdims=True), matrices, 1)


def _bootstrap_quantile(
    moments: Moments, bandwidth: float, confidence: float, seed: int
) -> np.ndarray:
    """By knot: how far smoothed standard noise strays, at the worst of all times.

    Away from the ends the weights are the paper's K*. At the ends the window is one-sided and the
    estimate less sure, so the band widens there. Each draw is divided by its own estimate of
    equation 28, which is noisy and too small: taken as exact, it makes the band far too narrow.
    """
    weights = 2 * _weights(moments, bandwidth / 2**0.5) - _weights(moments, bandwidth)
    spread = np.linalg.norm(weights, axis=1)
    noise = np.random.default_rng(seed).standard_normal((len(weights), BOOTSTRAP_DRAWS))
    smooth = weights @ noise
    deviation = np.sqrt(_long_run_mean(moments, _neighbour_sums(noise - smooth) ** 2)) + JITTER
    worst = np.abs(smooth / (spread[:, None] * deviation)).max(axis=0)
    return np.quantile(worst, confidence) * spread


def _weights(moments: Moments, bandwidth: float) -> np.ndarray:
    """What each knot contributes to the local line at each other."""
    distance = moments.distances(bandwidth)
    kernel = epanechnikov(distance)
    s1, s2 = ((kernel * distance**k).sum(axis=1, keepdims=True) for k in (1, 2))
    weights = kernel * (s2 + JITTER - s1 * distance)
    return weights / weights.sum(axis=1, keepdims=True)
