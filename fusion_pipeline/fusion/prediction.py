"""FORECAST_DAY and UNCERTAINTY (equations 6 and 8 to 10)."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fusion_pipeline.fusion.blend import Blend, linear_kwh
from fusion_pipeline.fusion.history import History
from fusion_pipeline.levels import band_levels
from fusion_pipeline.stats import count, robust_sigma

# From the paper: with fewer residuals there is no sigma.
MIN_RESIDUALS = 5


def forecast(
    inputs: np.ndarray, blends: Sequence[Blend], scale: np.ndarray, max_kwh: np.ndarray
) -> dict[str, np.ndarray]:
    """Each day's `forecast_kwh` (equation 6), and whether it `is_capped` by the limit `max_kwh`."""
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
    """By day: the robust standard deviation of recent residuals in kWh (equations 8 and 9).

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
