"""The energy between a counter's readings."""

import numpy as np
import pandas as pd

from fusion_pipeline.util.days import HOUR, day_starts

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
