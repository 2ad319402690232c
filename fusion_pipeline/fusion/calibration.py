"""CALIBRATE_SCALE (equations 3 to 5), with the adaptive window."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import Blend, linear_kwh
from fusion_pipeline.fusion.history import History, count, last_known, median, quantile

# The adaptive window is the candidate that would have served this many past days best.
VALIDATION_DAYS = 14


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
        errors = [_past_error(ratios, blended_kwh, size, settings.alpha) for size in sizes]
        choice = np.argmin(errors, axis=0)
    scales = [_median_ratio(ratios[:, -size:], settings.alpha) for size in sizes]
    fresh = np.array(scales)[choice, np.arange(len(days))]

    return {
        "scale": np.append(fresh, previous_scale)[last_known(fresh)],
        "window_days": np.array(sizes)[choice],
        "is_scale_kept": np.isnan(fresh),
    }


def _median_ratio(ratios: np.ndarray, alpha: float) -> np.ndarray:
    """Equation 5 along the last axis; NaN where the window holds too few ratios."""
    tails = (quantile(ratios, share)[..., None] for share in (alpha, 1 - alpha))
    fewest = max(3, -(-3 * ratios.shape[-1] // 10))  # ceil(0.3 K), free of rounding error
    return np.where(count(ratios) >= fewest, median(np.clip(ratios, *tails)), np.nan)


def _past_error(ratios: np.ndarray, blended_kwh: np.ndarray, size: int, alpha: float) -> np.ndarray:
    """The summed error of scaling each validation day by the `size` days before it."""
    before = sliding_window_view(ratios[:, :-1], size, axis=1)[:, -VALIDATION_DAYS:]
    scales = np.nan_to_num(_median_ratio(before, alpha), nan=1.0)
    scored = np.s_[:, -VALIDATION_DAYS:]
    return np.nansum(np.abs(ratios[scored] - scales) * blended_kwh[scored], axis=1)
