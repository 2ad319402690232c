"""Which days can be learned from, and why the others cannot."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import day_sums, duration_h

MIN_COVERAGE = 0.9
MIN_MEASURED_SHARE = 0.4
# Under the thickest cloud a working roof still gives more than this share of a clear day.
MIN_CLEAR_SKY_SHARE = 0.002
# On a day with fewer clear-sky full-load hours, an inverter may never wake up.
MIN_FULL_LOAD_HOURS = 0.5
# Hours at zero under a high sun are an outage, if they are much of a day that was not dull.
HIGH_SUN_W_M2, MAX_OFF_SHARE, DULL_CLEARNESS = 200.0, 0.15, 0.25
MAX_DARK_FULL_LOAD_HOURS = 0.05
MAX_HOURLY_SHARE = 1.3
# The limit follows what the roof gave in these days before, in case its stated size is too low.
CAPACITY_MEMORY_DAYS = 30
MAX_UNDERSTATEMENT = 3.0
MIN_SNOW_CM, MAX_SHARE_UNDER_SNOW = 1.0, 0.4


def reasons(rules: dict[str, pd.Series]) -> pd.Series:
    """The name of the first rule that holds on each day, and NaN where none does."""
    index = next(iter(rules.values())).index
    names = pd.Series(np.select(list(rules.values()), list(rules), ""), index, dtype="str")
    return names.where(names != "")


def has_gaps(days: pd.DataFrame) -> pd.Series:
    return (days["coverage"] < MIN_COVERAGE) | (days["measured_share"] < MIN_MEASURED_SHARE)


def is_excluded(dates: pd.DatetimeIndex, site: Site) -> pd.Series:
    excluded = pd.Series(False, dates)
    for span in site.exclude:
        excluded.loc[str(span.first) : str(span.last)] = True
    return excluded


def dark_hours(hourly: pd.DataFrame, kwp: float) -> pd.Series:
    """The hours well away from the sun, on days when they hold more than a meter's offset."""
    dates, sun = hourly["date"], hourly["ghi_clear"]
    beside = sum(sun.groupby(dates).shift(hours, fill_value=0) for hours in (-1, 1))
    is_dark = (sun + beside == 0) & (hourly["zenith"] > 96) & hourly["is_resolved"]
    dark_kwh = day_sums(hourly["energy_kwh"] * is_dark, dates)
    return is_dark & dates.map(dark_kwh > MAX_DARK_FULL_LOAD_HOURS * kwp)


def was_off(hourly: pd.DataFrame, energy_kwh: pd.Series, kwp: float) -> pd.Series:
    dates, clear_kwh = hourly["date"], hourly["clear_sky_kwh"]
    day_clear_kwh = day_sums(clear_kwh, dates)
    is_zero = hourly["energy_kwh"] <= MIN_CLEAR_SKY_SHARE * clear_kwh
    off_kwh = day_sums(clear_kwh * (is_zero & (hourly["ghi_clear"] > HIGH_SUN_W_M2)), dates)
    in_part = (off_kwh > MAX_OFF_SHARE * day_clear_kwh) & (
        energy_kwh > DULL_CLEARNESS * (day_clear_kwh - off_kwh)
    )
    all_day = energy_kwh < MIN_CLEAR_SKY_SHARE * day_clear_kwh
    return (all_day | in_part) & (day_clear_kwh > MIN_FULL_LOAD_HOURS * kwp)


def is_above_capacity(hourly: pd.DataFrame, energy_kwh: pd.Series, kwp: float) -> pd.Series:
    """More in an hour than the arrays' rating allows, or more in a day than on a sun tracker."""
    dates = hourly["date"]
    tracker_h = np.sqrt(hourly["ghi_clear"] / 600).clip(upper=1) * duration_h(hourly)
    peak_kwh = hourly["energy_kwh"].where(hourly["is_resolved"]).groupby(dates).max()
    excess = np.fmax(peak_kwh / MAX_HOURLY_SHARE, energy_kwh / (day_sums(tracker_h, dates) + 0.5))
    excess /= kwp
    recent = excess.rolling(f"{CAPACITY_MEMORY_DAYS}D", closed="left")
    usual = recent.quantile(0.85, interpolation="lower").fillna(0)
    return excess > (1.5 * usual).clip(1, MAX_UNDERSTATEMENT)


def is_under_snow(energy_kwh: pd.Series, forecasts: pd.DataFrame) -> pd.Series:
    """Far less than the weather promised, while that weather leaves snow lying."""
    forecasts = forecasts.reindex(energy_kwh.index)
    is_low = energy_kwh < MAX_SHARE_UNDER_SNOW * forecasts["gti_kwh"]
    return is_low & (forecasts["snow_cm"] >= MIN_SNOW_CM)
