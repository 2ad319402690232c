"""The daily scale factor that removes the blend's recent bias."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import Blend, linear_kwh
from fusion_pipeline.fusion.history import History, recency_weights
from fusion_pipeline.util.arrays import count, last_known, median, quantile, robust_sigma

# From the paper: a new scale needs so many ratios, and so much of its window.
MIN_RATIOS = 3
MIN_RATIOS_PERCENT = 30
# The adaptive window is the candidate that would have served this many past days best.
# The number is by judgement.
VALIDATION_DAYS = 14
# The default method's prior says how far the true scale usually lies from one. It is a Student's
# t, whose heavy tails allow for sudden changes. Its spread and its degrees of freedom belong to
# the defaults that were chosen on the eight sites of docs/accuracy.md.
PRIOR_SPREAD = 0.025
PRIOR_DEGREES = 2

# The count is fixed, so that no day's scale depends on the days that are computed beside it.
_SCALE_REWEIGHTINGS = 20
# These two keep a window of equal ratios, or of none, from dividing by zero.
_TINY_SIGMA = 1e-9
_TINY_KWH = 1e-300


def window_size(settings: FusionSettings) -> int:
    """The most valid days that a calibration reads."""
    sizes = settings.calibration_windows
    if len(sizes) == 1:
        return sizes[0]
    return sizes[-1] + VALIDATION_DAYS


def calibrate(
    history: History,
    days: np.ndarray,
    blends: Sequence[Blend],
    settings: FusionSettings,
    previous_scale: float = 1.0,
) -> dict[str, np.ndarray]:
    """CALIBRATE_SCALE (equations 3 to 5): the typical recent ratio of production to the blend.

    The published method takes a winsorized median, and the default a mean shrunk toward one.

    Args:
        days: Ascending. Each is calibrated on the valid days of `history` before it.
        blends: The blend in force on each day.
        previous_scale: That of the day before the first.

    Returns:
        By day: the `scale`, the `window_days` behind it, and `is_scale_kept` where too few ratios
        left it at that of the day before.
    """
    inputs, actual_kwh = history.windows(days, window_size(settings))
    blended_kwh = linear_kwh(blends, inputs)
    is_positive = (actual_kwh > 0) & (blended_kwh > 0)  # Equation 3
    ratios = actual_kwh / np.where(is_positive, blended_kwh, np.nan)  # Equation 4

    # The longest window comes first, so that it wins a tie.
    sizes = settings.calibration_windows[::-1]
    if len(sizes) == 1:
        chosen = np.zeros(len(days), int)
    else:
        errors_kwh = [_past_error_kwh(ratios, blended_kwh, size, settings) for size in sizes]
        chosen = np.argmin(errors_kwh, axis=0)
    by_size = [_scale(ratios[:, -size:], blended_kwh[:, -size:], settings) for size in sizes]
    new_scales = np.array(by_size)[chosen, np.arange(len(days))]

    last_new = last_known(new_scales)
    return {
        "scale": np.where(last_new >= 0, new_scales[last_new], previous_scale),
        "window_days": np.array(sizes)[chosen],
        "is_scale_kept": np.isnan(new_scales),
    }


def _scale(ratios: np.ndarray, blended_kwh: np.ndarray, settings: FusionSettings) -> np.ndarray:
    """The scale of each window along the last axis; NaN where it holds too few ratios."""
    if settings.is_published:
        scale = _winsorized_median(ratios, settings.alpha)
    else:
        scale = _shrunk_ratio(ratios, blended_kwh)
    size = ratios.shape[-1]
    fewest = max(MIN_RATIOS, math.ceil(MIN_RATIOS_PERCENT * size / 100))
    return np.where(count(ratios) >= fewest, scale, np.nan)


def _winsorized_median(ratios: np.ndarray, alpha: float) -> np.ndarray:
    """The median, after the share `alpha` at each end is clipped (equation 5)."""
    low = quantile(ratios, alpha)[..., None]
    high = quantile(ratios, 1 - alpha)[..., None]
    return median(np.clip(ratios, low, high))


def _shrunk_ratio(ratios: np.ndarray, blended_kwh: np.ndarray) -> np.ndarray:
    """A Huber mean in which recent and bright days count most, shrunk toward one.

    The more the days agree, the less it is shrunk.
    """
    day_weights = _day_weights(ratios, blended_kwh)
    sigma = np.nan_to_num(robust_sigma(ratios))[..., None] + _TINY_SIGMA
    scale = np.nan_to_num(median(ratios))[..., None]
    ratios = np.nan_to_num(ratios)
    for _ in range(_SCALE_REWEIGHTINGS):
        # A ratio that is more than sigma away from the scale counts less.
        weights = day_weights * sigma / np.maximum(np.abs(ratios - scale), sigma)
        # The prior counts as a further ratio of one. It lets go as the scale moves away from one.
        prior_variance = PRIOR_SPREAD**2 + (scale - 1) ** 2 / PRIOR_DEGREES
        prior_weight = sigma**2 / prior_variance
        weighted_sum = (weights * ratios).sum(axis=-1, keepdims=True) + prior_weight
        total_weight = weights.sum(axis=-1, keepdims=True) + prior_weight
        scale = weighted_sum / total_weight
    return scale[..., 0]


def _day_weights(ratios: np.ndarray, blended_kwh: np.ndarray) -> np.ndarray:
    """Each day's energy over the window's mean, halved for each half window of its age.

    A day without a ratio weighs nothing.
    """
    size = ratios.shape[-1]
    energy_kwh = np.where(np.isnan(ratios), 0, blended_kwh)
    mean_kwh = energy_kwh.sum(axis=-1) / np.maximum(count(ratios), 1)
    brightness = energy_kwh / np.maximum(mean_kwh, _TINY_KWH)[..., None]
    return brightness * recency_weights(size, half_life=size / 2)


def _past_error_kwh(
    ratios: np.ndarray, blended_kwh: np.ndarray, size: int, settings: FusionSettings
) -> np.ndarray:
    """By day: the summed error of scaling each validation day by the `size` days before it."""
    ratios_before = _before_validation_days(ratios, size)
    blended_before_kwh = _before_validation_days(blended_kwh, size)
    scales = np.nan_to_num(_scale(ratios_before, blended_before_kwh, settings), nan=1.0)
    scale_errors = np.abs(ratios[:, -VALIDATION_DAYS:] - scales)
    return np.nansum(scale_errors * blended_kwh[:, -VALIDATION_DAYS:], axis=1)


def _before_validation_days(values: np.ndarray, size: int) -> np.ndarray:
    """For each of a row's last VALIDATION_DAYS values, the `size` values before it."""
    all_windows = sliding_window_view(values[:, :-1], size, axis=1)
    return all_windows[:, -VALIDATION_DAYS:]
