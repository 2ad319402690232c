"""From a statistic's rows to the intervals of a log.

A row has the rise of a counter since the row before it, which need not be its own period's energy.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import DAY, HOUR, day_starts
from fusion_pipeline.hours import duration_h
from fusion_pipeline.quality.steps import ASLEEP_ZENITH_DEG
from fusion_pipeline.solar.geometry import sun_and_clear_sky

# Five-minute rows that differ from their hour by less than this differ by their rounding.
HOUR_TOLERANCE_KWH = 1e-4

# The thresholds below are set by judgement.

# A smaller fall is an inverter's own use or a rounded reading, and counts as no production.
MAX_JITTER_KWH_PER_KWP = 0.02
# A rise is a jump if full power through its interval, and for so much longer, would not give it.
# A smaller excess may be true energy that was reported late, and is left to the rule for spikes.
JUMP_SLACK_H = 24.0
# If a night's sleep ends in a row that holds more than this, it lasted into the day.
MAX_WAKING_KWH_PER_KWP = 0.3


def finest_rows(hours: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """The `hours`, with five-minute `steps` in place of those that they add up to, and after them.

    An import corrects only the hours, so those are believed where the two disagree.
    """
    if hours.empty:
        return steps
    step_hours = steps["period_start"].dt.floor("h")
    steps_kwh = steps["energy_kwh"].groupby(step_hours).sum().reindex(hours["period_start"])
    differences_kwh = np.abs(hours["energy_kwh"].to_numpy() - steps_kwh.to_numpy())
    is_replaced = differences_kwh < HOUR_TOLERANCE_KWH

    replaces_an_hour = step_hours.isin(hours["period_start"][is_replaced])
    is_after_the_hours = step_hours >= hours["period_end"].iloc[-1]
    rows = pd.concat([hours[~is_replaced], steps[replaces_an_hour | is_after_the_hours]])
    return rows.sort_values("period_start", ignore_index=True)


def as_intervals(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    """The rows, each with the time in which its energy was made. There must be at least one.

    `is_known` says whether the energy can be used. `fault` is "first", "jump", "fall", "dip" or
    "gap", and empty for a row that needs no mention. `rise_kwh` is the energy before any clipping.
    """
    jitter_kwh = MAX_JITTER_KWH_PER_KWP * site.kwp
    rows = _without_dips(rows, jitter_kwh)
    previous_ends = rows["period_end"].shift(1).fillna(rows["period_start"])
    is_after_night = _is_after_night(rows, previous_ends, site)
    starts = previous_ends.copy()
    # The night's sleep held no energy, so the morning's first row leaves yesterday alone.
    starts[is_after_night] = _midnights_before(rows["period_start"][is_after_night], site.timezone)
    intervals = rows.assign(period_start=starts)

    rise_kwh = rows["energy_kwh"].to_numpy()
    length_h = duration_h(intervals)
    # The first row rises from zero to wherever the counter stood.
    is_first = np.arange(len(rows)) == 0
    is_jump = rise_kwh > site.kwp * (length_h + JUMP_SLACK_H)
    is_fall = rise_kwh < -jitter_kwh
    is_after_gap = (previous_ends < rows["period_start"]).to_numpy()
    harmless_kwh = np.where(is_after_night, MAX_WAKING_KWH_PER_KWP * site.kwp, jitter_kwh)
    has_missed_daylight = (rise_kwh > harmless_kwh) | (length_h >= DAY / HOUR)
    faults = {
        "first": is_first & (rise_kwh > site.kwp * length_h),
        "jump": is_jump,
        "fall": is_fall,
        "dip": rows["ends_dip"].to_numpy(),
        "gap": is_after_gap & has_missed_daylight,
    }
    return intervals.assign(
        energy_kwh=rise_kwh.clip(min=0),
        rise_kwh=rise_kwh,
        is_known=~(is_first | is_jump | is_fall),
        fault=np.select(list(faults.values()), list(faults), default=""),
    )


def _without_dips(rows: pd.DataFrame, jitter_kwh: float) -> pd.DataFrame:
    """Merges a fall with the next move of the counter, if that makes up for it; see `ends_dip`."""
    energy_kwh = rows["energy_kwh"].to_numpy(copy=True)
    is_kept = np.ones(len(rows), bool)
    ends_dip = np.zeros(len(rows), bool)
    moves = np.flatnonzero(energy_kwh)
    for position in np.flatnonzero(energy_kwh[moves[:-1]] < -jitter_kwh):
        fall = moves[position]
        recovery = moves[position + 1]
        net_kwh = energy_kwh[fall] + energy_kwh[recovery]
        if net_kwh >= -jitter_kwh:
            is_kept[fall:recovery] = False
            energy_kwh[recovery] = net_kwh
            ends_dip[recovery] = True
    merged = rows.assign(energy_kwh=energy_kwh, ends_dip=ends_dip)
    return merged[is_kept].reset_index(drop=True)


def _is_after_night(rows: pd.DataFrame, previous_ends: pd.Series, site: Site) -> np.ndarray:
    """Whether the rows before each are missing since dusk of the day before."""
    is_after_night = np.zeros(len(rows), bool)
    gaps = np.flatnonzero(previous_ends < rows["period_start"])
    if not len(gaps):
        return is_after_night

    gap_starts = previous_ends.iloc[gaps]
    midnights = _midnights_before(rows["period_start"].iloc[gaps], site.timezone)
    began_last_evening = (gap_starts < midnights) & (gap_starts >= midnights - DAY / 2)
    moments = pd.DataFrame({"period_start": gap_starts, "period_end": gap_starts})
    was_sun_low = sun_and_clear_sky(site, moments)["zenith"] > ASLEEP_ZENITH_DEG
    is_after_night[gaps] = began_last_evening & was_sun_low
    return is_after_night


def _midnights_before(moments: pd.Series, timezone: str) -> pd.Series:
    """When the local day of each moment began."""
    dates = pd.DatetimeIndex(moments).tz_convert(timezone).tz_localize(None).normalize()
    return pd.Series(day_starts(dates, timezone), moments.index)
