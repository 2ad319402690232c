"""A day's forecast and its prediction interval, from a trained blend and its scale."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fusion_pipeline.fusion.blend import Blend, linear_kwh
from fusion_pipeline.fusion.history import History
from fusion_pipeline.util.arrays import count, robust_sigma
from fusion_pipeline.util.quantiles import band_levels

# From the paper: with fewer residuals there is no sigma.
MIN_RESIDUALS = 5


def forecast(
    inputs: np.ndarray, blends: Sequence[Blend], scale: np.ndarray, max_kwh: np.ndarray
) -> dict[str, np.ndarray]:
    """FORECAST_DAY (equation 6): the scaled blend, kept between zero and the limit `max_kwh`.

    Each argument has an entry for each day. So have the returned `forecast_kwh` and `is_capped`.
    """
    scaled_kwh = scale * linear_kwh(blends, inputs)
    return {
        "forecast_kwh": within_limit(scaled_kwh, max_kwh),
        "is_capped": is_capped(scaled_kwh, max_kwh),
    }


def within_limit(energy_kwh: np.ndarray, max_kwh: np.ndarray) -> np.ndarray:
    """The energy, kept between zero and the limit."""
    # Adding zero turns -0.0 into 0.0.
    return np.clip(energy_kwh, 0, max_kwh) + 0.0


def is_capped(energy_kwh: np.ndarray, max_kwh: np.ndarray) -> np.ndarray:
    """Whether the energy exceeds the limit, on a day that has any daylight."""
    return (energy_kwh > max_kwh) & (max_kwh > 0)


def sigma_kwh(
    history: History,
    days: np.ndarray,
    blends: Sequence[Blend],
    scale: np.ndarray,
    window_days: np.ndarray,
) -> np.ndarray:
    """UNCERTAINTY (equations 8 and 9): by day, the robust sigma of recent residuals in kWh.

    They are taken under the day's own blend and scale. With too few of them it is NaN.
    """
    sigmas_kwh = np.full(len(days), np.nan)
    for size in np.unique(window_days):
        inputs, actual_kwh = history.windows(days, size)
        fitted_kwh = scale[:, None] * linear_kwh(blends, inputs)
        is_positive = (actual_kwh > 0) & (fitted_kwh > 0)
        residuals_kwh = np.where(is_positive, actual_kwh - fitted_kwh, np.nan)
        has_sigma = (window_days == size) & (count(residuals_kwh) >= MIN_RESIDUALS)
        sigmas_kwh[has_sigma] = robust_sigma(residuals_kwh[has_sigma])
    return sigmas_kwh


def band(
    forecast_kwh: np.ndarray, sigma: np.ndarray, max_kwh: np.ndarray, confidence: float
) -> dict[str, np.ndarray]:
    """Each day's `lower_kwh` and `upper_kwh` (equation 10), kept between zero and `max_kwh`.

    `sigma` is in kWh. Where it is NaN, so are both ends.
    """
    _, upper_level = band_levels(confidence)
    half_width_kwh = NormalDist().inv_cdf(upper_level) * sigma
    return {
        "lower_kwh": np.maximum(forecast_kwh - half_width_kwh, 0),
        "upper_kwh": np.minimum(forecast_kwh + half_width_kwh, max_kwh),
    }


def flags(
    blends: Sequence[Blend],
    is_ai_imputed: np.ndarray,
    is_gti_imputed: np.ndarray,
    is_capped: np.ndarray,
) -> list[list[str]]:
    """For each day, the names of the reasons to trust its forecast less."""
    is_raised = {
        "ai_imputed": is_ai_imputed,
        "gti_imputed": is_gti_imputed,
        "fallback_weights": np.array([bool(blend.fallback_reason) for blend in blends]),
        "capped": is_capped,
    }
    return [[name for name in is_raised if is_raised[name][row]] for row in range(len(blends))]


# Up to this age, the last valid day counts as recent. After a quarter of a year it is of another
# season. Both are by judgement.
RECENT_DAYS = 14
SEASON_DAYS = 91
# A day without forecasts may turn out like any of so many last valid days.
SIMILAR_DAYS = 30
# Weights from another season are off by about this share of the forecast. By judgement.
STALE_WEIGHTS_SHARE = 0.15


def staleness(age_days: int) -> float:
    """From 0 while the last valid day is recent, to 1 once it is of another season."""
    return float(np.interp(age_days, [RECENT_DAYS, SEASON_DAYS], [0, 1]))


def extra_error_kwh(
    forecast_kwh: float, clear_sky_kwh: float, known: History, age_days: int, is_imputed: bool
) -> float:
    """The RMS error that sigma leaves out, being from recent days with forecasts. By judgement.

    Args:
        known: The last SIMILAR_DAYS valid days.
        age_days: How long before the forecast day the last of them lies.
        is_imputed: Whether both of the day's forecasts are imputed.
    """
    if not is_imputed:
        return staleness(age_days) * STALE_WEIGHTS_SHARE * forecast_kwh
    # The day is like one of the last known ones or, as far as those are stale, anything from
    # nothing to a clear sky. That has a variance of a twelfth of its squared range.
    like_last_days = np.mean((known.actual_kwh - forecast_kwh) ** 2)
    like_any_day = clear_sky_kwh**2 / 12 + (clear_sky_kwh / 2 - forecast_kwh) ** 2
    added = staleness(age_days) ** 2 * max(like_any_day - like_last_days, 0)
    return math.sqrt(like_last_days + added)
