"""Stand-ins for missing forecasts. `days` ascend, and NaN marks what is missing."""

import numpy as np

from fusion_pipeline.arrays import last_known
from fusion_pipeline.fusion.history import windows
from fusion_pipeline.stats import median

# An older AI forecast says more about another season than about the day in question.
CARRY_FORWARD_DAYS = 7
CLEARNESS_WINDOW = 14
# Roughly the share of clear-sky sunshine that reaches the ground in a temperate year.
DEFAULT_CLEARNESS = 0.65


def fill_gti(
    days: np.ndarray, gti_kwh: np.ndarray, ai_kwh: np.ndarray, clear_sky_kwh: np.ndarray
) -> np.ndarray:
    """The day's AI forecast or else a day of recent clearness, capped by the clear sky."""
    is_known = ~np.isnan(gti_kwh) & (clear_sky_kwh > 0)
    known_clearness = gti_kwh[is_known] / clear_sky_kwh[is_known]
    clearness = median(windows(days[is_known], known_clearness, days, CLEARNESS_WINDOW))
    typical_kwh = np.nan_to_num(clearness, nan=DEFAULT_CLEARNESS) * clear_sky_kwh
    proxy_kwh = np.minimum(np.where(np.isnan(ai_kwh), typical_kwh, ai_kwh), clear_sky_kwh)
    return np.where(np.isnan(gti_kwh), proxy_kwh, gti_kwh)


def carry_forward(days: np.ndarray, ai_kwh: np.ndarray) -> np.ndarray:
    """The last AI forecast, for up to a week. What stays NaN is for the GTI forecast to fill."""
    last = last_known(ai_kwh)
    is_recent = (last >= 0) & (days - days[last] <= CARRY_FORWARD_DAYS)
    return np.where(is_recent, ai_kwh[last], np.nan)
