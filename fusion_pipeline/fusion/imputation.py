"""Stand-ins for missing forecasts. `days` ascend, and NaN marks what is missing."""

import numpy as np

from fusion_pipeline.arrays import last_known
from fusion_pipeline.fusion.history import windows
from fusion_pipeline.stats import median

# The paper names the two stand-ins but gives no numbers, so these are by judgement.
# An older AI forecast says more about another season than about the day in question.
CARRY_FORWARD_DAYS = 7
# A typical day has the median clearness of so many known days before it.
CLEARNESS_WINDOW = 14
# This is roughly the share of clear-sky sunshine that reaches the ground in a temperate year.
DEFAULT_CLEARNESS = 0.65


def fill_gti(
    days: np.ndarray, gti_kwh: np.ndarray, ai_kwh: np.ndarray, clear_sky_kwh: np.ndarray
) -> np.ndarray:
    """The GTI forecasts in kWh, with a stand-in for each missing one.

    That is the day's AI forecast or else a day of recent clearness, and at most the clear sky.
    """
    is_known = ~np.isnan(gti_kwh) & (clear_sky_kwh > 0)
    known_clearness = gti_kwh[is_known] / clear_sky_kwh[is_known]
    recent_clearness = windows(days[is_known], known_clearness, days, CLEARNESS_WINDOW)
    typical_clearness = np.nan_to_num(median(recent_clearness), nan=DEFAULT_CLEARNESS)
    stand_in_kwh = np.where(np.isnan(ai_kwh), typical_clearness * clear_sky_kwh, ai_kwh)
    capped_kwh = np.minimum(stand_in_kwh, clear_sky_kwh)
    return np.where(np.isnan(gti_kwh), capped_kwh, gti_kwh)


def carry_forward(days: np.ndarray, ai_kwh: np.ndarray) -> np.ndarray:
    """The AI forecasts in kWh, with the last known one standing in for up to CARRY_FORWARD_DAYS.

    What stays NaN is for the GTI forecast to fill.
    """
    last = last_known(ai_kwh)
    age_days = days - days[last]
    is_recent = (last >= 0) & (age_days <= CARRY_FORWARD_DAYS)
    return np.where(is_recent, ai_kwh[last], np.nan)
