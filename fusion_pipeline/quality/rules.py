"""Which days can be learned from, and why the others cannot."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import Site
from fusion_pipeline.hours import by_day, duration_h
from fusion_pipeline.quality.totals import Track
from fusion_pipeline.stats import count

MIN_LOG_COVERAGE = 0.9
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


def reasons(rules: dict[str, np.ndarray]) -> np.ndarray:
    """The name of the first rule that holds on each day, and None where none does."""
    holds = np.array([*rules.values(), np.ones_like(next(iter(rules.values())))])
    return np.array([*rules, None], object)[holds.argmax(axis=0)]


def has_gaps(coverage: np.ndarray, measured_share: np.ndarray) -> np.ndarray:
    return (coverage < MIN_LOG_COVERAGE) | (measured_share < MIN_MEASURED_SHARE)


def is_excluded(days: np.ndarray, site: Site) -> np.ndarray:
    spans = np.reshape([(x.first.toordinal(), x.last.toordinal()) for x in site.exclude], (-1, 2))
    return np.sum((days[:, None] >= spans[:, 0]) & (days[:, None] <= spans[:, 1]), axis=1) > 0


def dark_hours(track: Track, hours: pd.DataFrame, kwp: float) -> np.ndarray:
    """The hours well away from the sun, on days when they hold more than a meter's offset."""
    days, sun = by_day(hours), hours["ghi_clear"].to_numpy()
    is_near_sun = (sun > 0) | (days.shifted(sun, -1) > 0) | (days.shifted(sun, 1) > 0)
    is_dark = ~is_near_sun & (hours["zenith"].to_numpy() > 96) & track.is_resolved
    return (
        is_dark
        & (days.sum(track.energy_kwh * is_dark) > MAX_DARK_FULL_LOAD_HOURS * kwp)[days.of_row]
    )


def was_off(track: Track, hours: pd.DataFrame, energy_kwh: np.ndarray, kwp: float) -> np.ndarray:
    days, clear_kwh = by_day(hours), hours["clear_sky_kwh"].to_numpy()
    day_clear_kwh, is_zero = (
        days.sum(clear_kwh),
        track.energy_kwh <= MIN_CLEAR_SKY_SHARE * clear_kwh,
    )
    off_kwh = days.sum(clear_kwh * (is_zero & (hours["ghi_clear"].to_numpy() > HIGH_SUN_W_M2)))
    in_part = (off_kwh > MAX_OFF_SHARE * day_clear_kwh) & (
        energy_kwh > DULL_CLEARNESS * (day_clear_kwh - off_kwh)
    )
    all_day = energy_kwh < MIN_CLEAR_SKY_SHARE * day_clear_kwh
    return (all_day | in_part) & (day_clear_kwh > MIN_FULL_LOAD_HOURS * kwp)


def capacity_share(
    track: Track, hours: pd.DataFrame, energy_kwh: np.ndarray, kwp: float
) -> np.ndarray:
    """The larger of two: the best hour against the rating, and the day against a sun tracker's."""
    days = by_day(hours)
    tracker_h = np.minimum(np.sqrt(hours["ghi_clear"].to_numpy() / 600), 1) * duration_h(hours)
    peak_kwh = days.max(np.where(track.is_resolved, track.energy_kwh, np.nan))
    return np.fmax(peak_kwh / MAX_HOURLY_SHARE, energy_kwh / (days.sum(tracker_h) + 0.5)) / kwp


def is_above_capacity(shares: np.ndarray, earlier_shares: np.ndarray) -> np.ndarray:
    """`earlier_shares` are those of the CAPACITY_MEMORY_DAYS before."""
    recent = np.sort(
        sliding_window_view(np.append(earlier_shares, shares[:-1]), CAPACITY_MEMORY_DAYS)
    )
    high = recent[np.arange(len(recent)), (0.85 * (count(recent) - 1)).astype(int)]
    return shares > (1.5 * np.nan_to_num(high)).clip(1, MAX_UNDERSTATEMENT)


def is_under_snow(
    energy_kwh: np.ndarray, gti_kwh: np.ndarray | float, snow_cm: np.ndarray | float
) -> np.ndarray:
    """Far less than the weather promised, while that weather leaves snow lying."""
    return (energy_kwh < MAX_SHARE_UNDER_SNOW * gti_kwh) & (snow_cm >= MIN_SNOW_CM)
