"""Which days can be learned from, and why the others cannot."""

import numpy as np
import pandas as pd

MIN_COVERAGE = 0.9
# Under the thickest cloud a working roof still gives more than this share of a clear day.
MIN_CLEAR_SKY_SHARE = 0.001
# On a day with fewer clear-sky full-load hours, an inverter may never wake up.
MIN_FULL_LOAD_HOURS = 0.5
TWILIGHT_HOURS = 1.0


def unusable_reason(days: pd.DataFrame, kwp: float) -> pd.Series:
    """The first reason that applies to each day, and NaN for a usable one.

    `days` has `energy_kwh`, `coverage`, `clear_sky_kwh` and `daylight_hours`.
    """
    energy_kwh, clear_sky_kwh = days["energy_kwh"], days["clear_sky_kwh"]
    rules = {
        "no_data": energy_kwh.isna(),
        "gaps_in_daylight": days["coverage"] < MIN_COVERAGE,
        "inverter_off": (energy_kwh < MIN_CLEAR_SKY_SHARE * clear_sky_kwh)
        & (clear_sky_kwh > MIN_FULL_LOAD_HOURS * kwp),
        "above_capacity": energy_kwh > kwp * (days["daylight_hours"] + TWILIGHT_HOURS),
    }
    reasons = pd.Series(np.select(list(rules.values()), list(rules), ""), days.index, dtype="str")
    return reasons.where(reasons != "")
