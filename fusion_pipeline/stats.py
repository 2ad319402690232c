"""Statistics along the last axis of an array. NaN is passed over, and a row of NaN gives NaN."""

from statistics import NormalDist

import numpy as np

# The standard deviation of a normal distribution, over its median absolute deviation.
SIGMA_PER_MAD = 1.4826


def count(values: np.ndarray) -> np.ndarray:
    """How many values are not NaN."""
    return np.count_nonzero(~np.isnan(values), axis=-1)


def quantile(values: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    """What `np.nanquantile` gives, without its Python loop or its warning about empty rows.

    An array of levels is broadcast against the other axes.
    """
    ordered = np.sort(values, axis=-1)
    position = level * np.maximum(count(values) - 1, 0)
    row_numbers = np.arange(ordered[..., 0].size).reshape(values.shape[:-1])
    row_starts = values.shape[-1] * row_numbers
    flat = ordered.ravel()
    below = flat[row_starts + np.floor(position).astype(int)]
    above = flat[row_starts + np.ceil(position).astype(int)]
    return below + (above - below) * (position % 1)


def median(values: np.ndarray) -> np.ndarray:
    """The middle value, or the mean of the two middle ones."""
    return quantile(values, 0.5)


def robust_sigma(values: np.ndarray) -> np.ndarray:
    """The standard deviation that the median absolute deviation implies."""
    deviations = np.abs(values - median(values)[..., None])
    return SIGMA_PER_MAD * median(deviations)


def conformal_quantile(values: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    """What a new value stays below with probability `level`.

    The new value is one more than there are, which is the finite-sample correction.
    """
    known = count(values)
    corrected_level = (level * (known + 1) - 1) / np.maximum(known - 1, 1)
    return quantile(values, corrected_level.clip(0, 1))


def normal_offsets(sigma: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By row and level: how far that quantile of a normal distribution lies from its mean."""
    z_scores = np.array([NormalDist().inv_cdf(level) for level in levels])
    return sigma[:, None] * z_scores
