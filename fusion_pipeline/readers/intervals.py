"""From one inverter's readings to the energy of each interval."""

from typing import Literal

import pandas as pd

from fusion_pipeline.days import DAY, HOUR, day_starts
from fusion_pipeline.hours import duration_h
from fusion_pipeline.readers.counters import counter_intervals
from fusion_pipeline.readers.periods import periods, steps_to_next
from fusion_pipeline.readers.stamps import Stamps

# "today" is a counter that starts afresh each day.
Kind = Literal["power", "energy", "counter", "today"]
# What a stamp marks: either end of an interval, a reading, or the moment that a value changed.
Role = Literal["period_start", "period_end", "reading", "change"]

# A daily row stamped this close to midnight belongs to that midnight, whatever the clocks did.
NEAR_MIDNIGHT = 3 * HOUR


def is_daily(stamps: Stamps) -> bool:
    clock = stamps.clock.drop_duplicates().sort_values()
    steps = clock.diff().dropna()
    if steps.empty:
        return bool((clock == clock.dt.normalize()).all())
    return bool(steps.min() >= DAY / 2 and steps.median() >= DAY - HOUR)


def daily_dates(stamps: Stamps, timezone: str, role: Role, kind: Kind) -> pd.Series:
    """The day that each row of a daily log sums up, or at whose end its counter was read."""
    clock = stamps.clock
    is_elsewhere = stamps.offset.notna() & (clock - clock.dt.normalize() > NEAR_MIDNIGHT)
    if is_elsewhere.any():
        local = stamps.utc(timezone).dt.tz_convert(timezone).dt.tz_localize(None)
        clock = clock.mask(is_elsewhere, local)
    if role == "period_end" or (kind == "counter" and role == "reading"):
        return (clock - NEAR_MIDNIGHT).dt.normalize()
    return clock.dt.normalize()


def daily_intervals(values: pd.Series, kind: Kind, timezone: str) -> pd.DataFrame:
    """`values` are in kW or kWh, by ascending date."""
    starts, ends = (day_starts(values.index + x * DAY, timezone) for x in (0, 1))
    if kind == "counter":
        return counter_intervals(values.set_axis(ends), timezone)
    rows = pd.DataFrame({"period_start": starts, "period_end": ends})
    return rows.assign(energy_kwh=values.to_numpy() * (duration_h(rows) if kind == "power" else 1))


def intervals(rows: pd.DataFrame, kind: Kind, role: Role, timezone: str) -> pd.DataFrame:
    """`rows` has an ascending `stamp`, a `value` in kW or kWh, and perhaps each row's `end`."""
    stamps, values = rows["stamp"], rows["value"]
    if kind in ("counter", "today") and values.count() > 1:
        return counter_intervals(values.set_axis(pd.Index(_read_at(rows, role))), timezone)
    if kind in ("counter", "today"):
        return _periods(rows, "period_start").assign(energy_kwh=float("nan"))
    if kind == "power" and role == "reading":
        step, is_gap = steps_to_next(stamps)
        spans = pd.DataFrame({"period_start": stamps, "period_end": stamps + step})
        values = ((values + values.shift(-1)) / 2).mask(is_gap)
    elif role == "change":
        # Zero lasts all night. Any other value that lasts for hours is an outage of the logger.
        step = -stamps.diff(-1)
        step = step.where((values == 0) | (step <= HOUR), HOUR).fillna(pd.Timedelta(seconds=1))
        spans = pd.DataFrame({"period_start": stamps, "period_end": stamps + step})
    else:
        spans = _periods(rows, "period_end" if role == "reading" else role)
    return spans.assign(energy_kwh=values * (duration_h(spans) if kind == "power" else 1))


def _periods(rows: pd.DataFrame, role: str) -> pd.DataFrame:
    if "end" in rows:
        return pd.DataFrame({"period_start": rows["stamp"], "period_end": rows["end"]})
    return periods(rows["stamp"], role)


def _read_at(rows: pd.DataFrame, role: Role) -> pd.Series:
    stamps = rows["stamp"]
    if role == "period_start":
        return _periods(rows, role)["period_end"]
    if role != "change":
        return stamps
    # Home Assistant's older rows are hourly: stamped when the hour starts, and read at its end.
    hour = stamps.dt.round("30min")
    is_statistic = ((stamps - hour).abs() < HOUR / 20) & ~(-stamps.diff(-1) < 0.9 * HOUR)
    is_statistic &= ~(stamps.diff() < 0.9 * HOUR)
    read_at = stamps.mask(is_statistic, hour + HOUR)
    return read_at.mask(read_at >= read_at.shift(-1), read_at.shift(-1) - pd.Timedelta(seconds=1))
