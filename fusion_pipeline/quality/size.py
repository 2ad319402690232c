"""Whether a log fits its site's stated size. Either may be off, by a typing error or a unit.

The rules take one site's days in order, with the columns of `daily_production` and the
`forecast_clearness`, which is NaN without weather.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from pvlib.solarposition import declination_cooper69

from fusion_pipeline.config import Site
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.problems import Problem, day_in_words

# The thresholds are by judgement. `python -m benchmarks problems` counts what they raise.

# A roof has worked once a day has had this clearness. Clear days lie near 1.
WORKING_CLEARNESS = 0.35
# One that has not is smaller than stated, after so many days that were forecast to be bright, or
# so many of any kind. Below the least clearness, which no clouds explain, a few days are enough.
BRIGHT_CLEARNESS = 0.6
MIN_BRIGHT_DAYS = 5
MIN_ANY_DAYS = 60
LEAST_CLEARNESS = 0.03
MIN_SUSPECT_DAYS = 3
# Under a lower noon sun, shade and misstated angles may leave a sound roof this clearness.
HIGH_NOON_ELEVATION_DEG = 25
LOW_SUN_CLEARNESS = 0.15
# A log is too high if MIN_SUSPECT_DAYS in a stretch of so many are above what the size can give.
HIGH_STRETCH_DAYS = 7
# So many days in a row look like a unit that is 1000 times too large, if their best one then fits.
MIN_LOW_UNIT_DAYS = 7
FITTING_CLEARNESS_RANGE = (0.5, 1.5)
# Unlike the sun, a dead inverter's standby reading varies by less than this factor.
MIN_SPREAD = 1.15
UNIT_FACTOR = 1000
# A log that is off by more than this is likely off by UNIT_FACTOR.
LEAST_UNIT_FACTOR = 300
# The days with these reasons do not show what the roof can give.
_SAY_NOTHING = ("excluded", "unfinished", "gaps_in_daylight", "snow")


def size_mismatch(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if some days give far more or far less than the stated arrays can."""
    is_too_high = _is_too_high(days)
    if is_too_high.any():
        return _too_high(days[is_too_high], site)
    is_undersized = _is_smaller_than_stated(days, site)
    if is_undersized.any():
        return _too_small(days[is_undersized], site)
    is_too_low = _has_too_large_a_unit(days)
    if is_too_low.any():
        return _wrong_unit(days[is_too_low], "low")
    return None


def is_logged_too_low(days: pd.DataFrame, site: Site) -> np.ndarray:
    """Whether each day is low through a wrong size or unit, which is no fault of the roof."""
    return _is_smaller_than_stated(days, site) | _has_too_large_a_unit(days)


def _is_too_high(days: pd.DataFrame) -> np.ndarray:
    """Lone days are left to the rules for usable days."""
    shares = days["capacity_share"].to_numpy(float)
    judged = np.flatnonzero((shares > 0) & (days["reason"] != "excluded").to_numpy())
    is_above = shares[judged] > 1
    is_too_high = np.zeros(len(days), bool)
    if is_above.all():
        is_too_high[judged] = True
    elif is_above.any():
        padded = np.pad(is_above, HIGH_STRETCH_DAYS - 1)
        is_dense = sliding_window_view(padded, HIGH_STRETCH_DAYS).sum(axis=1) >= MIN_SUSPECT_DAYS
        is_in_a_stretch = sliding_window_view(is_dense, HIGH_STRETCH_DAYS).any(axis=1)
        is_too_high[judged] = is_above & is_in_a_stretch
    return is_too_high


def _is_smaller_than_stated(days: pd.DataFrame, site: Site) -> np.ndarray:
    """All days since the last array was added, if the roof has given a little but never much."""
    added_on = max(array.first_day for array in site.arrays)
    is_since_added = days["date"].to_numpy().astype("datetime64[D]") >= np.datetime64(added_on)
    clearness = days["clearness"].to_numpy(float)
    is_judged = is_since_added & _shows_output(days)
    best_clearness = clearness[is_judged].max(initial=0)
    if best_clearness >= WORKING_CLEARNESS:
        return np.zeros(len(days), bool)

    is_beyond_clouds = best_clearness < LEAST_CLEARNESS and is_judged.sum() >= MIN_SUSPECT_DAYS
    if best_clearness >= LOW_SUN_CLEARNESS:
        is_judged &= _noon_elevation_deg(days["date"], site) >= HIGH_NOON_ELEVATION_DEG
    is_bright = is_judged & (days["forecast_clearness"].to_numpy(float) > BRIGHT_CLEARNESS)
    has_had_its_chance = is_bright.sum() >= MIN_BRIGHT_DAYS or is_judged.sum() >= MIN_ANY_DAYS
    return is_since_added & ~np.isnan(clearness) & (is_beyond_clouds or has_had_its_chance)


def _noon_elevation_deg(dates: pd.Series, site: Site) -> np.ndarray:
    declination_deg = np.degrees(declination_cooper69(dates.dt.day_of_year.to_numpy()))
    return 90 - np.abs(site.latitude - declination_deg)


def _has_too_large_a_unit(days: pd.DataFrame) -> np.ndarray:
    """The days in each long run that would be ordinary at UNIT_FACTOR times their size."""
    clearness = days["clearness"].to_numpy(float)
    logged = np.flatnonzero(~np.isnan(clearness) & ~days["reason"].isin(_SAY_NOTHING).to_numpy())
    corrected = UNIT_FACTOR * clearness[logged]
    lowest, highest = FITTING_CLEARNESS_RANGE
    is_tiny = (corrected > 0) & (corrected < highest)
    has_wrong_unit = np.zeros(len(days), bool)
    if is_tiny.sum() < MIN_LOW_UNIT_DAYS:
        return has_wrong_unit

    runs = Groups(is_tiny)
    # A day's total follows the length of the day even on standby, but its peak does not.
    output = days["peak_kw"].fillna(days["energy_kwh"]).to_numpy(float)[logged]
    is_long = np.bincount(runs.of_row) >= MIN_LOW_UNIT_DAYS
    varies = runs.max(output) > -MIN_SPREAD * runs.max(-output)
    fits = runs.max(corrected) > lowest
    has_wrong_unit[logged] = is_tiny & (is_long & varies & fits)[runs.of_row]
    return has_wrong_unit


def _shows_output(days: pd.DataFrame) -> np.ndarray:
    return (days["clearness"].to_numpy(float) > 0) & ~days["reason"].isin(_SAY_NOTHING).to_numpy()


def _too_high(days: pd.DataFrame, site: Site) -> Problem:
    factor = np.fmax(days["clearness"], days["capacity_share"]).quantile(0.9)
    if factor > LEAST_UNIT_FACTOR:
        return _wrong_unit(days, "high")
    stated_kwp = _stated_kwp(days, site)
    message = (
        f"{_which_days(days)}, the log is higher than {stated_kwp:g} kWp can give, and fits about "
        f"{_rounded(factor * stated_kwp)} kWp. Correct `kwp` in fusion.toml, or enter the panels "
        "that were added. If the log is wrong, check its unit with `fusion inspect`."
    )
    return Problem("size_mismatch", message, since=days["date"].iloc[0].date())


def _too_small(days: pd.DataFrame, site: Site) -> Problem:
    best_clearness = days["clearness"].max()
    stated_kwp = _stated_kwp(days, site)
    is_by_a_unit = best_clearness < 1 / LEAST_UNIT_FACTOR
    hint = f" It looks too low by a factor of {UNIT_FACTOR}, as with W for kW." * int(is_by_a_unit)
    message = (
        f"The stated size is {stated_kwp:g} kWp, but the log's best days fit about "
        f"{_rounded(best_clearness * stated_kwp)} kWp.{hint} Correct `kwp` in fusion.toml. If that "
        "is right, check the log's unit with `fusion inspect`, and the array's angles."
    )
    return Problem("size_mismatch", message, since=days["date"].iloc[0].date())


def _wrong_unit(days: pd.DataFrame, direction: str) -> Problem:
    message = (
        f"{_which_days(days)}, the log looks too {direction} by a factor of {UNIT_FACTOR}, so "
        "nothing is learned from it. Give the file its `unit` in fusion.toml, or list those days "
        "in `exclude`. If all days are off, check `kwp` too."
    )
    return Problem("size_mismatch", message, since=days["date"].iloc[0].date())


def _which_days(days: pd.DataFrame) -> str:
    count = "1 day" if len(days) == 1 else f"{len(days)} days"
    return f"On {count}, the last being {day_in_words(days['date'].iloc[-1])}"


def _stated_kwp(days: pd.DataFrame, site: Site) -> float:
    return sum(array.kwp for array in site.arrays_on(days["date"].iloc[-1].date()))


def _rounded(kwp: float) -> str:
    """Two significant digits, and no exponent."""
    return np.format_float_positional(kwp, precision=2, fractional=False, trim="-")
