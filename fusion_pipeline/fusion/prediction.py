"""FORECAST_DAY and UNCERTAINTY (equations 6 and 8 to 10)."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fusion_pipeline.fusion.blend import Blend, linear_kwh
from fusion_pipeline.fusion.history import History
from fusion_pipeline.stats import count, robust_sigma

MIN_RESIDUALS = 5


def forecast(
    inputs: np.ndarray, blends: Sequence[Blend], scale: np.ndarray, max_kwh: np.ndarray
) -> dict[str, np.ndarray]:
    """Each day's `forecast_kwh`, and whether it `is_capped` by `max_kwh` (P_max x daylight)."""
    scaled_kwh = scale * linear_kwh(blends, inputs)
    return {
        "forecast_kwh": np.clip(scaled_kwh, 0, max_kwh) + 0.0,  # turns -0.0 into 0.0
        "is_capped": (scaled_kwh > max_kwh) & (max_kwh > 0),
    }


def sigma_kwh(
    history: History,
    days: np.ndarray,
    blends: Sequence[Blend],
    scale: np.ndarray,
    window_days: np.ndarray,
) -> np.ndarray:
    """The spread of recent residuals under each day's own blend and scale; NaN if too few."""
    sigma = np.full(len(days), np.nan)
    for size in np.unique(window_days):
        inputs, actual_kwh = history.windows(days, size)
        fitted_kwh = scale[:, None] * linear_kwh(blends, inputs)
        residuals = np.where((actual_kwh > 0) & (fitted_kwh > 0), actual_kwh - fitted_kwh, np.nan)
        applies = (window_days == size) & (count(residuals) >= MIN_RESIDUALS)
        sigma[applies] = robust_sigma(residuals[applies])
    return sigma


def band(
    forecast_kwh: np.ndarray, sigma: np.ndarray, max_kwh: np.ndarray, confidence: float
) -> dict[str, np.ndarray]:
    """Equation 10 within the physical bounds: `lower_kwh` and `upper_kwh`, NaN with no sigma."""
    half_width_kwh = NormalDist().inv_cdf(0.5 + confidence / 2) * sigma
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
    """For each day, the reasons to trust its forecast less."""
    raised = {
        "ai_imputed": is_ai_imputed,
        "gti_imputed": is_gti_imputed,
        "fallback_weights": np.array([bool(blend.fallback_reason) for blend in blends]),
        "capped": is_capped,
    }
    return [[name for name in raised if raised[name][day]] for day in range(len(blends))]
