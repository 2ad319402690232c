"""From one inverter's values to the energy of each interval."""

from typing import Literal

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY, HOUR, day_starts
from fusion_pipeline.hours import duration_h
from fusion_pipeline.readers.counters import counter_intervals
from fusion_pipeline.readers.periods import periods, steps_to_next
from fusion_pipeline.readers.stamps import Stamps

# What a value is. "today" is a counter that starts afresh each day.
Kind = Literal["power", "energy", "counter", "today"]
COUNTER_KINDS = ("counter", "today")
# What a stamp marks: either end of an interval, a reading, or the moment that a value changed.
Role = Literal["period_start", "period_end", "reading", "change"]

# The day on which the clocks go forward has 23 hours.
SHORTEST_DAY = DAY - HOUR
SECOND = pd.Timedelta(seconds=1)

# These three limits are set by judgement.
# A daily row stamped this close to midnight belongs to that midnight, whatever the clocks did.
NEAR_MIDNIGHT = 3 * HOUR
# One of Home Assistant's hourly statistics is stamped this close to a full or half hour,
STATISTIC_TOLERANCE = HOUR / 20
# and is at least this far from the rows on both sides.
MIN_STATISTIC_STEP = 0.9 * HOUR


def is_daily(stamps: Stamps) -> bool:
    """Whether the rows are a day or more apart. A single stamp is daily if it is at midnight."""
    steps = stamps.clock_steps
    if steps.empty:
        return bool((stamps.clock == stamps.clock.dt.normalize()).all())
    return bool(steps.min() >= DAY / 2 and steps.median() >= SHORTEST_DAY)


def daily_dates(stamps: Stamps, timezone: str, role: Role, kind: Kind) -> pd.Series:
    """The day that each row of a daily log sums up, or at whose end its counter was read."""
    clock = stamps.clock
    # A stamp with an offset that is not near midnight may be the site's midnight in another zone.
    time_of_day = clock - clock.dt.normalize()
    is_in_other_zone = stamps.offset.notna() & (time_of_day > NEAR_MIDNIGHT)
    if is_in_other_zone.any():
        site_clock = stamps.utc(timezone).dt.tz_convert(timezone).dt.tz_localize(None)
        clock = clock.mask(is_in_other_zone, site_clock)

    marks_end_of_day = role == "period_end" or (kind == "counter" and role == "reading")
    if marks_end_of_day:
        return (clock - NEAR_MIDNIGHT).dt.normalize()
    return clock.dt.normalize()


def daily_intervals(values: pd.Series, kind: Kind, timezone: str) -> pd.DataFrame:
    """`period_start`, `period_end` and `energy_kwh`, from kW or kWh by ascending date."""
    starts = day_starts(values.index, timezone)
    ends = day_starts(values.index + DAY, timezone)
    if kind == "counter":
        return counter_intervals(values.set_axis(ends), timezone)
    days = pd.DataFrame({"period_start": starts, "period_end": ends})
    return _with_energy(days, values.to_numpy(), kind)


def subdaily_intervals(rows: pd.DataFrame, kind: Kind, role: Role, timezone: str) -> pd.DataFrame:
    """`period_start`, `period_end` and `energy_kwh`, which is NaN where it is not known.

    `rows` has an ascending `stamp`, a `value` in kW or kWh, and perhaps each row's `end`.
    """
    stamps = rows["stamp"]
    values = rows["value"]
    if kind in COUNTER_KINDS:
        if values.count() < 2:
            return _row_periods(rows, "period_start").assign(energy_kwh=np.nan)
        read_at = pd.Index(_reading_times(rows, role))
        return counter_intervals(values.set_axis(read_at), timezone, kind == "today")
    if kind == "power" and role == "reading":
        return _between_power_readings(stamps, values)
    if role == "change":
        return _with_energy(_until_next_change(stamps, values), values, kind)
    # A reading of energy is the energy since the reading before.
    stamped_edge = "period_end" if role == "reading" else role
    return _with_energy(_row_periods(rows, stamped_edge), values, kind)


def _with_energy(spans: pd.DataFrame, values: pd.Series | np.ndarray, kind: Kind) -> pd.DataFrame:
    """`spans` with `energy_kwh`, from each one's mean power in kW or its energy in kWh."""
    energy_kwh = values * duration_h(spans) if kind == "power" else values
    return spans.assign(energy_kwh=energy_kwh)


def _between_power_readings(stamps: pd.Series, power_kw: pd.Series) -> pd.DataFrame:
    """The intervals from each reading to the next, with their energy by the trapezoidal rule."""
    steps = steps_to_next(stamps)
    spans = pd.DataFrame({"period_start": stamps, "period_end": stamps + steps.length})
    mean_kw = (power_kw + power_kw.shift(-1)) / 2
    return _with_energy(spans, mean_kw.mask(steps.is_gap), "power")


def _until_next_change(stamps: pd.Series, values: pd.Series) -> pd.DataFrame:
    """The period for which each value holds, in a log that has a row only when it changes."""
    to_next = -stamps.diff(-1)
    # Zero lasts all night. Any other value that lasts for hours is an outage of the logger.
    holds_until_next = (values == 0) | (to_next <= HOUR)
    lengths = to_next.where(holds_until_next, HOUR)
    # A zero in the last row has no end, and a period must not be empty.
    lengths = lengths.fillna(SECOND)
    return pd.DataFrame({"period_start": stamps, "period_end": stamps + lengths})


def _row_periods(rows: pd.DataFrame, stamped_edge: str) -> pd.DataFrame:
    """The periods as the file gives them or, without its `end`, as the steps imply."""
    if "end" in rows:
        return pd.DataFrame({"period_start": rows["stamp"], "period_end": rows["end"]})
    return periods(rows["stamp"], stamped_edge)


def _reading_times(rows: pd.DataFrame, role: Role) -> pd.Series:
    """When the counter had each row's value."""
    if role == "period_start":
        return _row_periods(rows, role)["period_end"]
    if role == "change":
        return _home_assistant_reading_times(rows["stamp"])
    return rows["stamp"]


def _home_assistant_reading_times(stamps: pd.Series) -> pd.Series:
    """Its older rows are hourly statistics: stamped when the hour starts, and read at its end."""
    hour_starts = stamps.dt.round("30min")
    is_on_the_hour = (stamps - hour_starts).abs() < STATISTIC_TOLERANCE
    is_close_to_next = -stamps.diff(-1) < MIN_STATISTIC_STEP
    is_close_to_previous = stamps.diff() < MIN_STATISTIC_STEP
    is_statistic = is_on_the_hour & ~is_close_to_next & ~is_close_to_previous
    read_at = stamps.mask(is_statistic, hour_starts + HOUR)

    # A statistic that is moved to its hour's end must not overtake the row after it.
    next_read_at = read_at.shift(-1)
    return read_at.mask(read_at >= next_read_at, next_read_at - SECOND)
