"""Whether values are a counter's or each row's own, by how they rise and fall."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.days import HOUR
from fusion_pipeline.readers.intervals import COUNTER_KINDS, Kind
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.names import says_power
from fusion_pipeline.readers.outputs import Output
from fusion_pipeline.readers.units import POWER_UNITS
from fusion_pipeline.readers.vendors import OWN_NAME

# All of these limits are set by judgement, for the reason given with each.
# Of the changes from row to row, about half are falls in interval values, and few in a counter.
# One that runs back with the standby draw falls often, but by a small share of what it rises.
COUNTER_FALL_SHARE = 0.2
INTERVAL_FALL_SHARE = 0.3
# From day to day, a counter falls only to start afresh, below this share of where it was.
RESET_SHARE = 0.15
DAILY_SOFT_FALL_SHARE = 0.1
# Interval values rise all morning too, so few falls prove a counter only if the log goes on for so
# long after its first change, or into the evening.
MIN_COUNTER_CHANGES = 8
MIN_COUNTER_SPAN = 24 * HOUR
EVENING_HOUR = 20
# A daily counter may start afresh a little before midnight.
RESET_HOUR = 23
# Only a lifetime counter stays above this many times its usual change.
LIFETIME_FACTOR = 100
# With so many different changes, the values know better than a header. Days rise by chance too.
CERTAIN_CHANGES = 8
CERTAIN_DAILY_CHANGES = 20
# A larger value is a logger's mark for an error, and would overflow the sums.
MAX_VALUE = 1e15
# Some meters count output as negative. Standby draw is negative too, but not mostly by day.
NEGATIVE_FACTOR = 20
DAYTIME_HOURS = (8, 17)
DAYTIME_SHARE = 0.7


class Course(NamedTuple):
    """What the values show. Both `is_counter` and `is_level` are false if they leave it open."""

    is_counter: bool
    is_level: bool
    is_certain: bool


def with_kind_by_values(
    output: Output, values: np.ndarray, log: LogTable
) -> tuple[Output, list[Kind]]:
    """The output without what its values disprove, and the kinds that it may be of."""
    course = _course(values, log)
    hints = log.table.file.hints
    is_owner_s_word = hints.match and (hints.kind or hints.unit in POWER_UNITS)
    if course.is_certain and not is_owner_s_word:
        output = _without_disproved(output, course, log.is_daily)
    if output.kind:
        return output, [output.kind]
    if course.is_counter:
        return output, ["counter"]

    # A unit of power would have settled the kind already, so a unit here is one of energy.
    is_energy = output.unit is not None or log.is_daily
    # A Home Assistant sensor whose state goes up and down shows power.
    is_power = says_power(output.column.name) or log.vendor.role == "change"
    if is_power and not is_energy:
        return output, ["power"]
    kinds: list[Kind] = ["energy"] if is_energy else ["power", "energy"]
    return output, kinds if course.is_level else [*kinds, "counter"]


def as_output(values: np.ndarray, log: LogTable) -> np.ndarray:
    """The values of the log's rows without those that no meter gives, and with output's sign."""
    values = np.where(np.abs(values) < MAX_VALUE, values, np.nan)
    values[np.abs(values) < 1 / MAX_VALUE] = 0
    is_negative = values < 0
    negative_sum = -values[is_negative].sum()
    if negative_sum <= NEGATIVE_FACTOR * values[values > 0].sum():
        return values
    if log.is_daily:
        return values if log.vendor.name == OWN_NAME else -values
    is_by_day = log.stamps.clock.dt.hour.between(*DAYTIME_HOURS).to_numpy()
    is_output = -values[is_negative & is_by_day].sum() > DAYTIME_SHARE * negative_sum
    return -values if is_output else values


def _without_disproved(output: Output, course: Course, is_daily: bool) -> Output:
    if course.is_counter and output.kind == "power":
        return output.described_as(unit=None, kind=None)
    # With one row a day, "today" is that day's energy.
    is_said_to_count = output.kind == "counter" if is_daily else output.kind in COUNTER_KINDS
    is_disproved = course.is_level if is_said_to_count else course.is_counter
    return output.described_as(output.unit, kind=None) if is_disproved else output


def _is_lifetime(values: np.ndarray) -> bool:
    changes = np.abs(np.diff(values))
    return bool(changes.any() and values.min() > LIFETIME_FACTOR * np.median(changes[changes > 0]))


def _course(values: np.ndarray, log: LogTable) -> Course:
    readings = pd.Series(values, log.stamps.clock).dropna().sort_index(kind="stable")
    # A lifetime counter reads zero while its logger sleeps or stumbles.
    if _is_lifetime(readings[readings > 0].to_numpy()):
        readings = readings[readings != 0]
    values = readings.to_numpy()
    steps = np.diff(values)
    moves = np.flatnonzero(steps)
    if len(moves) == 0:
        return Course(is_counter=False, is_level=not values.any(), is_certain=False)

    changes = steps[moves]
    is_fall = changes < 0
    soft_fall_share = (is_fall & (values[moves + 1] > RESET_SHARE * values[moves])).mean()
    needed_changes = CERTAIN_DAILY_CHANGES if log.is_daily else CERTAIN_CHANGES
    is_varied = len(np.unique(changes.round(6))) >= needed_changes
    falls_rarely = is_fall.mean() < COUNTER_FALL_SHARE
    if _is_lifetime(values):
        falls_little = -changes[is_fall].sum() < COUNTER_FALL_SHARE * changes[~is_fall].sum()
        is_counter = bool(falls_rarely or falls_little)
        return Course(is_counter, is_level=False, is_certain=is_counter and is_varied)

    falls_by_day = log.is_daily and soft_fall_share >= DAILY_SOFT_FALL_SHARE
    if is_fall.mean() >= INTERVAL_FALL_SHARE or falls_by_day:
        is_certain = bool(is_varied and soft_fall_share >= COUNTER_FALL_SHARE)
        return Course(is_counter=False, is_level=True, is_certain=is_certain)
    if not falls_rarely or len(moves) < MIN_COUNTER_CHANGES:
        return Course(is_counter=False, is_level=False, is_certain=False)

    # The power of an inverter that trips at noon looks like a counter too, but ends its day low.
    ends_high = _ends_its_days_high(readings)
    is_long = readings.index[-1] - readings.index[moves[0]] > MIN_COUNTER_SPAN
    is_counter = is_long or (ends_high and _ends_in_the_evening(log))
    return Course(is_counter, is_level=False, is_certain=is_counter and is_varied and ends_high)


def _ends_its_days_high(readings: pd.Series) -> bool:
    before_resets = readings[readings.index.hour < RESET_HOUR]
    days = before_resets.groupby(before_resets.index.normalize())
    highs = days.max()
    does_end_high = (days.last() >= (1 - RESET_SHARE) * highs)[highs > 0]
    return 2 * does_end_high.sum() > len(does_end_high)


def _ends_in_the_evening(log: LogTable) -> bool:
    return bool(log.utc.max().tz_convert(log.table.file.timezone).hour >= EVENING_HOUR)
