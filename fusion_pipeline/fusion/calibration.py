"""CALIBRATE_SCALE (equations 3 to 5), with the adaptive window, and its shrunk form."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.arrays import last_known
from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import Blend, linear_kwh
from fusion_pipeline.fusion.history import History
from fusion_pipeline.stats import count, median, quantile, robust_sigma

# The adaptive window is the candidate that would have served this many past days best.
VALIDATION_DAYS = 14
# How far the true scale usually lies from one. Its tails are Student's, for sudden changes.
PRIOR_SPREAD = 0.04
PRIOR_DEGREES = 4


def window_size(settings: FusionSettings) -> int:
    """The most valid days that a calibration reads."""
    sizes = settings.calibration_windows
    return sizes[-1] + (VALIDATION_DAYS if len(sizes) > 1 else 0)


def calibrate(
    history: History,
    days: np.ndarray,
    blends: Sequence[Blend],
    settings: FusionSettings,
    previous_scale: float = 1.0,
) -> dict[str, np.ndarray]:
    """For each of the ascending `days`: `scale`, `window_days` and `is_scale_kept`."""
    inputs, actual_kwh = history.windows(days, window_size(settings))
    blended_kwh = linear_kwh(blends, inputs)
    is_valid = (actual_kwh > 0) & (blended_kwh > 0)
    ratios = actual_kwh / np.where(is_valid, blended_kwh, np.nan)

    sizes = settings.calibration_windows[::-1]
    choice = np.zeros(len(days), int)
    if len(sizes) > 1:
        errors = [_past_error(ratios, blended_kwh, size, settings) for size in sizes]
        choice = np.argmin(errors, axis=0)
    scales = [_scale(ratios[:, -size:], blended_kwh[:, -size:], settings) for size in sizes]
    fresh = np.array(scales)[choice, np.arange(len(days))]

    return {
        "scale": np.append(fresh, previous_scale)[last_known(fresh)],
        "window_days": np.array(sizes)[choice],
        "is_scale_kept": np.isnan(fresh),
    }


def _scale(ratios: np.ndarray, blended_kwh: np.ndarray, settings: FusionSettings) -> np.ndarray:
    """Along the last axis; NaN where the window holds too few ratios."""
    if settings.is_published:
        tails = (quantile(ratios, x)[..., None] for x in (settings.alpha, 1 - settings.alpha))
        scale = median(np.clip(ratios, *tails))  # equation 5
    else:
        scale = _shrunk_ratio(ratios, blended_kwh)
    fewest = max(3, -(-3 * ratios.shape[-1] // 10))  # ceil(0.3 K), free of rounding error
    return np.where(count(ratios) >= fewest, scale, np.nan)


def _shrunk_ratio(ratios: np.ndarray, blended_kwh: np.ndarray) -> np.ndarray:
    """A Huber mean in which recent and bright days count most, shrunk toward one.

    The more the days agree, the less it is shrunk.
    """
    size = ratios.shape[-1]
    energy_kwh = np.where(np.isnan(ratios), 0, blended_kwh)
    mean_kwh = energy_kwh.sum(axis=-1) / np.maximum(count(ratios), 1)
    weights = energy_kwh / np.maximum(mean_kwh, 1e-300)[..., None]
    weights *= 0.5 ** (np.arange(size)[::-1] / (size / 2))
    sigma = np.nan_to_num(robust_sigma(ratios))[..., None] + 1e-9
    ratios, scale = np.nan_to_num(ratios), np.nan_to_num(median(ratios))[..., None]
    for _ in range(20):
        pull = weights * sigma / np.maximum(np.abs(ratios - scale), sigma)
        prior = sigma**2 / (PRIOR_SPREAD**2 + (scale - 1) ** 2 / PRIOR_DEGREES)
        total = (pull * ratios).sum(axis=-1, keepdims=True) + prior
        scale = total / (pull.sum(axis=-1, keepdims=True) + prior)
    return scale[..., 0]


def _past_error(
    ratios: np.ndarray, blended_kwh: np.ndarray, size: int, settings: FusionSettings
) -> np.ndarray:
    """The summed error of scaling each validation day by the `size` days before it."""
    ratios_before, blended_before = (
        sliding_window_view(x[:, :-1], size, axis=1)[:, -VALIDATION_DAYS:]
        for x in (ratios, blended_kwh)
    )
    scales = np.nan_to_num(_scale(ratios_before, blended_before, settings), nan=1.0)
    scored = np.s_[:, -VALIDATION_DAYS:]
    return np.nansum(np.abs(ratios[scored] - scales) * blended_kwh[scored], axis=1)
