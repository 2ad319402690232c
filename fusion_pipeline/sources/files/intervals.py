"""From one inverter's power, energy or counter readings to the energy of each interval.

A counter may dip and come back, start afresh each night, or restart by day.
"""

from typing import Literal

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.stamps import Stamps, periods, steps_to_next
from fusion_pipeline.util.days import DAY, HOUR, day_starts
from fusion_pipeline.util.hours import duration_h

# What a value is. "today" is a counter that starts afresh each day.
Kind = Literal["power", "energy", "counter", "today"]
COUNTER_KINDS = ("counter", "today")
# What a stamp marks: either end of an interval, a reading, or the moment that a value changed.
Role = Literal["period_start", "period_end", "reading", "change"]

# These three limits are set by judgement.
# A fall of less than this share is jitter, or a rounded reading beside an exact one.
SMALL_FALL_SHARE = 0.1
# A rise this many times the usual one cannot be one step's production.
JUMP_FACTOR = 10
# A counter that takes longer than this to regain its level has not dipped but started afresh.
LONGEST_DIP = np.timedelta64(7, "D")


def counter_intervals(
    readings_kwh: pd.Series, timezone: str, is_named_daily: bool = False
) -> pd.DataFrame:
    """The energy between a counter's readings, without its outliers and dips.

    The rules and their limits are by judgement, and need no knowledge of the roof's size.

    Args:
        readings_kwh: The counter's state, by ascending times in UTC.
        timezone: That of the midnights at which a daily counter starts afresh.
        is_named_daily: Whether the column's name or its vendor says that it does.

    Returns:
        `period_start`, `period_end` and `energy_kwh`, which is NaN across a restart by day.
    """
    readings_kwh = _without_halfway_readings(readings_kwh.dropna())
    readings_kwh = _with_unseen_resets(readings_kwh, timezone, is_named_daily)
    dates = _dates_of(readings_kwh, timezone)
    is_true = _true_readings(readings_kwh, dates.to_numpy())

    kwh = readings_kwh[is_true].reset_index(drop=True)
    rises_kwh = kwh.diff()
    ends = pd.Series(readings_kwh.index[is_true])
    starts = ends.shift(1)
    midnights = pd.Series(day_starts(dates[is_true], timezone))

    # After a reset in the night, the reading is the energy since the reset. After a restart by day,
    # the energy of the step up to the restart is not known.
    has_fallen = rises_kwh < 0
    has_halved = kwh <= kwh.shift(1) / 2
    was_idle = rises_kwh.shift(1) == 0
    is_idle_reset = has_fallen & has_halved & was_idle
    is_midnight_reset = has_fallen & (starts < midnights) & (midnights < ends)
    since_reset_kwh = kwh.where(is_idle_reset | is_midnight_reset)

    # A long step across a reset at midnight holds only the new day's energy.
    begins_at_midnight = is_midnight_reset & (ends - starts > HOUR)
    intervals = pd.DataFrame(
        {
            "period_start": starts.mask(begins_at_midnight, midnights),
            "period_end": ends,
            "energy_kwh": rises_kwh.mask(has_fallen, since_reset_kwh),
        }
    )
    # The first reading ends no interval.
    return intervals.iloc[1:]


def _dates_of(readings_kwh: pd.Series, timezone: str) -> pd.DatetimeIndex:
    return readings_kwh.index.tz_convert(timezone).tz_localize(None).normalize()


def _without_halfway_readings(readings_kwh: pd.Series) -> pd.Series:
    """A mean over the moment of a reset lies between the old count and zero, and is no reading.

    So a reading that has just fallen counts only if another follows that falls no further.
    """
    has_fallen = readings_kwh.diff() < 0
    is_soon_followed = readings_kwh.index.to_series().diff(-1) >= -HOUR
    falls_further = readings_kwh.shift(-1) < (1 - SMALL_FALL_SHARE) * readings_kwh
    is_halfway = (has_fallen & is_soon_followed & falls_further).to_numpy(copy=True)
    if has_fallen.tail(1).any() and readings_kwh.iloc[-1] > 0:
        is_halfway[-1] = readings_kwh.index[-1] - readings_kwh.index[-2] <= HOUR
    return readings_kwh[~is_halfway]


def _with_unseen_resets(readings_kwh: pd.Series, timezone: str, is_named_daily: bool) -> pd.Series:
    """The readings, and a zero at each midnight at which a daily counter's reset does not show.

    After a dull day, the first reading of a morning may be about as high as the evening's last.
    """
    kwh = readings_kwh.to_numpy()
    dates = _dates_of(readings_kwh, timezone)
    is_long_step = np.diff(readings_kwh.index.to_numpy("datetime64[us]")) > HOUR
    mornings = 1 + np.flatnonzero(is_long_step & (dates[1:] > dates[:-1]) & (np.diff(kwh) != 0))
    fall_count = (kwh[mornings] < kwh[mornings - 1]).sum()
    if not is_named_daily and 2 * fall_count < len(mornings):
        return readings_kwh

    is_hidden = (kwh[mornings] > kwh[mornings - 1] / 2) & (kwh[mornings] <= _jump_kwh(kwh))
    midnights = day_starts(dates[mornings[is_hidden]], timezone).difference(readings_kwh.index)
    if midnights.empty:
        return readings_kwh
    return pd.concat([readings_kwh, pd.Series(0.0, midnights)]).sort_index()


def _true_readings(readings_kwh: pd.Series, dates: np.ndarray) -> np.ndarray:
    """False for a single high outlier, and for a dip after which the counter goes on as before."""
    kwh = readings_kwh.to_numpy()
    times = readings_kwh.index.to_numpy("datetime64[us]")
    rises_kwh = np.diff(kwh)
    jump_kwh = _jump_kwh(kwh)

    is_true = np.ones(len(kwh), bool)
    is_true[: _readings_asleep(kwh, jump_kwh)] = False
    # A fall is the position of a reading that is lower than the one before it.
    falls = np.flatnonzero(rises_kwh < 0) + 1
    for fall in falls.tolist():
        if not is_true[fall - 1]:
            continue
        follows_outlier = fall > 1 and is_true[fall - 2] and 0 < kwh[fall - 2] <= kwh[fall]
        if follows_outlier:
            is_true[fall - 1] = False
            continue
        recovery = _recovery(kwh, times, fall)
        if recovery is not None and _is_dip(kwh, dates, fall, recovery, jump_kwh):
            is_true[fall:recovery] = False
    return is_true


def _jump_kwh(kwh: np.ndarray) -> float:
    """The most that one step can produce; zero for a counter that never rises."""
    # The way back from a false zero is no rise.
    rises_kwh = np.diff(kwh[kwh > 0])
    gains_kwh = rises_kwh[rises_kwh > 0]
    if len(gains_kwh) == 0:
        return 0
    return JUMP_FACTOR * np.median(gains_kwh)


def _readings_asleep(kwh: np.ndarray, jump_kwh: float) -> int:
    """How many readings a lifetime counter gives as zero before its logger first wakes up."""
    is_awake = kwh > 0
    if not is_awake.any():
        return 0
    first_awake = int(is_awake.argmax())
    counts_up_from_zero = kwh[first_awake] <= JUMP_FACTOR * jump_kwh
    return 0 if counts_up_from_zero else first_awake


def _recovery(kwh: np.ndarray, times: np.ndarray, fall: int) -> int | None:
    """The position at which the counter regains its level from before a fall, if it soon does."""
    stop = np.searchsorted(times, times[fall] + LONGEST_DIP)
    is_recovered = kwh[fall:stop] >= kwh[fall - 1]
    if not is_recovered.any():
        return None
    return fall + int(is_recovered.argmax())


def _is_dip(kwh: np.ndarray, dates: np.ndarray, fall: int, recovery: int, jump_kwh: float) -> bool:
    """Whether the readings from `fall` until `recovery` are false, and not a new count."""
    level_kwh = kwh[fall - 1]
    is_small = kwh[fall:recovery].min() > (1 - SMALL_FALL_SHARE) * level_kwh
    if is_small:
        return True

    comes_back_at_once = kwh[recovery - 1] <= kwh[fall]
    # After a dull day, a daily counter may pass its old level in one step. So the fall must also
    # interrupt a count: one that has risen on the day of the recovery, or is too high for one step.
    first_of_day = np.searchsorted(dates, dates[recovery])
    rose_that_day = kwh[first_of_day:fall].min(initial=np.inf) < level_kwh
    is_mid_count = rose_that_day or level_kwh > jump_kwh
    return comes_back_at_once and is_mid_count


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
