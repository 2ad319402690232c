"""How uncertain a day is before its errors are known: by its sky, and by how far off it is."""

import numpy as np

from fusion_pipeline.fusion.history import windows
from fusion_pipeline.fusion.imputation import DEFAULT_CLEARNESS
from fusion_pipeline.stats import conformal_quantile

CLIMATE_DAYS = 60
# The share of its edge over climatology that a weather forecast keeps with each day of lead.
SKILL_KEPT_PER_DAY = 0.8
# Even where climatology is narrower, a band without any skill is this much wider.
LEAST_WIDENING = 1.5


def spreads_by_sky(
    forecast_kwh: np.ndarray, clearness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Down and up, for a forecast that brings none. A clear day can hardly get any better."""
    clear = np.nan_to_num(clearness, nan=DEFAULT_CLEARNESS).clip(0.1, 1)
    down = forecast_kwh / np.sqrt(clear) * (0.25 + 0.9 * clear * np.sqrt(1 - clear))
    return down, forecast_kwh / clear * (0.15 + 0.9 * clear * (1 - clear))


def climatology_kwh(
    known_days: np.ndarray,
    clearness: np.ndarray,
    days: np.ndarray,
    clear_sky_kwh: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """By day and level: the clear sky times the clearness of the days before. Even, if none."""
    is_known = np.isfinite(clearness)
    recent = windows(known_days[is_known], clearness[is_known], days, CLIMATE_DAYS)
    shares = conformal_quantile(recent[:, None], levels)
    has_few = np.isnan(recent[:, -10:]).any(axis=1, keepdims=True)
    return clear_sky_kwh[:, None] * np.where(has_few, 1.2 * levels, shares)


def widened(
    offsets: np.ndarray, climate_offsets: np.ndarray, levels: np.ndarray, lead_days: np.ndarray
) -> np.ndarray:
    """Moves day-ahead `offsets` outward to climatology's. With no weather, the lead is infinite."""
    side = np.sign(levels - 0.5)
    reach = side * offsets
    widest = np.maximum(side * climate_offsets, np.maximum(LEAST_WIDENING * reach, reach))
    lost = 1 - SKILL_KEPT_PER_DAY ** (lead_days[:, None] - 1)
    return np.sort(offsets + side * lost * (widest - reach), axis=1)
