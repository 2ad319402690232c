"""Which days can be learned from, and why the others cannot."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import Site
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day, duration_h
from fusion_pipeline.quality.totals import DailyEnergy
from fusion_pipeline.quality.tracks import Track
from fusion_pipeline.stats import count

# The thresholds of this module are set by judgement.

# A log must cover these shares of a day's sunshine, with and without its bridged gaps.
MIN_LOG_COVERAGE = 0.9
MIN_MEASURED_SHARE = 0.4

# Civil twilight ends when the sun is 6° below the horizon.
DARK_ZENITH_DEG = 96.0
# A meter's offset adds up to less than this in a night.
MAX_DARK_FULL_LOAD_HOURS = 0.05

# Under the thickest cloud a working roof still gives more than this share of a clear day.
MIN_CLEAR_SKY_SHARE = 0.002
# On a day with fewer clear-sky full-load hours, an inverter may never wake up.
MIN_FULL_LOAD_HOURS = 0.5
# Hours at zero under a high sun are an outage, if they are much of a day that was not dull.
OUTAGE_SUN_W_M2 = 200.0
MAX_OFF_SHARE = 0.15
DULL_CLEARNESS = 0.25

# No hour gives more than this.
MAX_HOURLY_KWH_PER_KWP = 1.3
# No day gives more than a sun tracker, with some slack. A tracker's output is taken to rise with
# the square root of the clear-sky GHI, up to its rating.
TRACKER_FULL_LOAD_W_M2 = 600.0
TRACKER_SLACK_H = 0.5
# A site's stated size may be too low. So the limit rises to a margin above a high quantile of
# what the roof gave in the days before, but no further than a few times the stated size.
CAPACITY_MEMORY_DAYS = 30
CAPACITY_LEVEL = 0.85
CAPACITY_MARGIN = 1.5
MAX_UNDERSTATEMENT = 3.0

# A log that has exceeded the stated inverters by this factor, on so many days, is of the DC side
# or of other inverters.
INVERTER_TOLERANCE = 1.03
MIN_DAYS_ABOVE_INVERTER = 3

# A roof is covered if this much snow lies, and it gives under this share of the physics forecast.
MIN_SNOW_CM = 1.0
MAX_SHARE_UNDER_SNOW = 0.4


def reasons(rules: dict[str, np.ndarray]) -> np.ndarray:
    """The name of the first rule that holds on each day, and None where none does."""
    names = np.array(list(rules), object)
    holds = np.array(list(rules.values()))
    first_names = names[holds.argmax(axis=0)]
    first_names[~holds.any(axis=0)] = None
    return first_names


def has_gaps(logged: DailyEnergy) -> np.ndarray:
    """Whether the log covers too little of each day's sunshine."""
    return (logged.coverage < MIN_LOG_COVERAGE) | (logged.measured_share < MIN_MEASURED_SHARE)


def is_excluded(days: np.ndarray, site: Site) -> np.ndarray:
    """Whether each of these day numbers is in the site's `exclude`."""
    is_in_a_span = np.zeros(len(days), bool)
    for span in site.exclude:
        is_in_a_span |= (days >= span.first.toordinal()) & (days <= span.last.toordinal())
    return is_in_a_span


def dark_hours(track: Track, hours: pd.DataFrame, kwp: float) -> np.ndarray:
    """Whether each hour is dark, on a day whose dark hours hold more than a meter's offset."""
    days = by_day(hours)
    ghi_clear = column_of(hours, "ghi_clear")
    has_sun_before = days.shifted(ghi_clear, -1) > 0
    has_sun_after = days.shifted(ghi_clear, 1) > 0
    is_near_sun = has_sun_before | (ghi_clear > 0) | has_sun_after
    is_past_twilight = column_of(hours, "zenith") > DARK_ZENITH_DEG
    is_dark = is_past_twilight & ~is_near_sun & track.is_resolved
    has_dark_output = days.sum(track.energy_kwh * is_dark) > MAX_DARK_FULL_LOAD_HOURS * kwp
    return is_dark & has_dark_output[days.of_row]


def was_off(track: Track, hours: pd.DataFrame, energy_kwh: np.ndarray, site: Site) -> np.ndarray:
    """Whether the inverter was off on each day, for all of it or for much of it.

    At a curtailed site, hours at zero are held back, as under negative prices.
    """
    days = by_day(hours)
    clear_kwh = column_of(hours, "clear_sky_kwh")
    day_clear_kwh = days.sum(clear_kwh)
    was_off_all_day = energy_kwh < MIN_CLEAR_SKY_SHARE * day_clear_kwh

    is_zero = track.energy_kwh <= MIN_CLEAR_SKY_SHARE * clear_kwh
    is_off = is_zero & (column_of(hours, "ghi_clear") > OUTAGE_SUN_W_M2)
    missed_clear_kwh = days.sum(clear_kwh * is_off)
    has_missed_much = missed_clear_kwh > MAX_OFF_SHARE * day_clear_kwh
    is_otherwise_bright = energy_kwh > DULL_CLEARNESS * (day_clear_kwh - missed_clear_kwh)
    was_off_in_part = has_missed_much & is_otherwise_bright & (not site.curtailed)

    has_sun_to_wake = day_clear_kwh > MIN_FULL_LOAD_HOURS * site.kwp
    return (was_off_all_day | was_off_in_part) & has_sun_to_wake


def capacity_share(
    track: Track, hours: pd.DataFrame, energy_kwh: np.ndarray, kwp: float
) -> np.ndarray:
    """The share of the stated kWp that it takes to give each day's best hour, and its total."""
    days = by_day(hours)
    peak_kwh = days.max(np.where(track.is_resolved, track.energy_kwh, np.nan))
    kwp_for_peak = peak_kwh / MAX_HOURLY_KWH_PER_KWP

    tracker_load = np.minimum(np.sqrt(column_of(hours, "ghi_clear") / TRACKER_FULL_LOAD_W_M2), 1)
    tracker_full_load_h = days.sum(tracker_load * duration_h(hours))
    kwp_for_total = energy_kwh / (tracker_full_load_h + TRACKER_SLACK_H)
    return np.fmax(kwp_for_peak, kwp_for_total) / kwp


def is_above_capacity(shares: np.ndarray, earlier_shares: np.ndarray) -> np.ndarray:
    """Whether each day's capacity share is more than the site can give.

    `earlier_shares` are those of the CAPACITY_MEMORY_DAYS before the first day.
    """
    past_shares = np.append(earlier_shares, shares[:-1])
    recent_shares = np.sort(sliding_window_view(past_shares, CAPACITY_MEMORY_DAYS))
    # The rank is rounded down, so that a lone outlier among few days does not lift the limit.
    high_rank = (CAPACITY_LEVEL * (count(recent_shares) - 1)).astype(int)
    high_share = recent_shares[np.arange(len(recent_shares)), high_rank]
    limit = CAPACITY_MARGIN * np.nan_to_num(high_share)
    return shares > limit.clip(1, MAX_UNDERSTATEMENT)


def is_under_snow(
    energy_kwh: np.ndarray, gti_kwh: np.ndarray | float, snow_cm: np.ndarray | float
) -> np.ndarray:
    """Whether each day gave far less than its weather promised, while snow was lying."""
    return (energy_kwh < MAX_SHARE_UNDER_SNOW * gti_kwh) & (snow_cm >= MIN_SNOW_CM)
