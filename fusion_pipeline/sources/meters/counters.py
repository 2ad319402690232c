"""From a counter's readings to its rises, without the readings that are false.

A counter may show yesterday's total again, read zero while its logger sleeps, give an outlier,
dip and come back, or start afresh.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.sources.meters.faults import Findings
from fusion_pipeline.sources.meters.habits import Habits, Readings
from fusion_pipeline.sources.meters.pauses import LONG_STEP_H, Rises
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import HOURS_PER_DAY
from fusion_pipeline.util.hours import HOUR_US, as_moments

# A counter that takes longer than this to regain its level has not dipped but started afresh.
LONGEST_DIP_US = 7 * HOURS_PER_DAY * HOUR_US
# Jitter is made up for within this time. What an inverter uses in a night is not.
JITTER_WINDOW = "1h"
# The difference of two large readings is not exact beyond so many decimals of a kWh.
KWH_DECIMALS = 9


def true_rises(
    readings: Readings, habits: Habits, midnights_us: np.ndarray, findings: Findings
) -> Rises:
    """The rises between the true readings. One across a restart is not known."""
    is_reset = np.zeros(len(readings.kwh), bool)
    if habits.resets_nightly:
        readings, is_reset = _from_zero_each_day(readings, midnights_us, findings)
    is_true = ~_is_false_zero(readings, habits)
    if not is_true.all():
        findings.add_habit("reads zero at times, which is passed over")
    is_true[is_true] = _is_in_line(readings.where(is_true), is_reset[is_true], habits)

    true = readings.where(is_true)
    steps_kwh = np.diff(true.kwh)
    ends_in_reset = is_reset[is_true][1:]
    has_fallen = (steps_kwh < -habits.jitter_kwh) & ~ends_in_reset
    rises = Rises(true.times_us, _without_jitter(true, steps_kwh, has_fallen | ends_in_reset))
    # A log that stops by day does not know what was counted before the reset.
    has_stopped = ends_in_reset & (rises.length_h > LONG_STEP_H) & (not habits.reports_changes)
    rises.kwh[has_fallen | has_stopped] = np.nan

    _report_false_readings(readings, is_true, rises, habits, findings)
    was_idle = np.append(0, steps_kwh[:-1]) <= habits.jitter_kwh
    is_idle_reset = has_fallen & was_idle & (true.kwh[1:] <= true.kwh[:-1] / 2)
    if is_idle_reset.any() and not habits.resets_nightly:
        findings.add_habit("starts afresh at times")
    rises.report("fall", has_fallen & ~is_idle_reset, findings, -steps_kwh)
    return rises


def _from_zero_each_day(
    readings: Readings, midnights_us: np.ndarray, findings: Findings
) -> tuple[Readings, np.ndarray]:
    """A daily counter without yesterday's totals, and with a zero at each midnight.

    The reset itself may not show, as after a dull day. The second result marks those zeros.
    """
    is_stale = readings.repeats_yesterday()
    days = Groups(readings.day)
    if (is_stale & (days.positions() > 0)).any():
        findings.add_habit("shows yesterday's total again, which is passed over")
    is_reset_day = np.append(False, ~_counts_on(readings.kwh, is_stale, days))
    is_stale &= is_reset_day[days.of_row]
    # A counter that shows nothing else all day has counted nothing.
    has_stood_still = ~days.any(~is_stale)[days.of_row]
    counted_kwh = np.where(is_stale, 0, readings.kwh)

    reset_days = readings.day[days.starts][is_reset_day]
    is_replaced = np.isin(readings.times_us, midnights_us[reset_days])
    kept = readings._replace(kwh=counted_kwh).where((~is_stale | has_stood_still) & ~is_replaced)

    at = np.searchsorted(kept.times_us, midnights_us[reset_days])
    with_zeros = Readings(
        times_us=np.insert(kept.times_us, at, midnights_us[reset_days]),
        kwh=np.insert(kept.kwh, at, 0),
        day=np.insert(kept.day, at, reset_days),
    )
    return with_zeros, np.insert(np.zeros(len(kept.kwh), bool), at, True)


def _counts_on(kwh: np.ndarray, is_stale: np.ndarray, days: Groups) -> np.ndarray:
    """For each day but the first, whether it goes on with a count from the evening before.

    A portal that resets at midnight in UTC does so before dusk in an American summer.
    """
    last_kwh = kwh[days.starts[1:] - 1]
    was_reset = (last_kwh > 0) & (last_kwh < days.max(kwh * ~is_stale)[:-1] / 2)
    first_new = -days.max(np.where(is_stale, np.nan, -np.arange(len(kwh))))[1:]
    first_new_kwh = kwh[np.where(np.isnan(first_new), days.starts[1:], first_new).astype(int)]
    return was_reset & (first_new_kwh >= last_kwh)


def _is_false_zero(readings: Readings, habits: Habits) -> np.ndarray:
    """Whether each is a zero amid a count that no single day could reach."""
    positive = np.flatnonzero(readings.kwh > 0)
    if habits.resets_nightly or not len(positive):
        return np.zeros(len(readings.kwh), bool)
    following = np.searchsorted(positive, np.arange(len(readings.kwh))).clip(max=len(positive) - 1)
    is_high = readings.kwh[positive[following]] > HOURS_PER_DAY * habits.max_kw
    return (readings.kwh == 0) & is_high


def _is_in_line(readings: Readings, is_reset: np.ndarray, habits: Habits) -> np.ndarray:
    """False for the readings of an outlier or a dip, after which the count goes on as before."""
    kwh = readings.kwh
    is_true = np.ones(len(kwh), bool)
    # A fall is the position of a reading that is lower than the one before it.
    falls = 1 + np.flatnonzero((np.diff(kwh) < -habits.jitter_kwh) & ~is_reset[1:])
    count_edges = np.concatenate([[0], np.flatnonzero(is_reset), [len(kwh)]])
    count_of_fall = np.searchsorted(count_edges, falls, side="right")
    horizons = np.searchsorted(readings.times_us, readings.times_us[falls] + LONGEST_DIP_US)

    # The readings before this one are judged, and from it on they rise until the next fall.
    settled = 0
    for fall, count, horizon in zip(falls.tolist(), count_of_fall, horizons, strict=True):
        if fall <= settled:
            continue
        settled = max(settled, count_edges[count - 1])
        level_kwh = kwh[fall] + habits.jitter_kwh
        outlier = settled + np.searchsorted(kwh[settled:fall], level_kwh, "right")
        if settled < outlier < fall and kwh[outlier] == kwh[fall - 1]:
            is_true[outlier:fall] = False
            settled = fall
        else:
            settled = fall + _dip_length(kwh[fall - 1 : min(horizon, count_edges[count])])
            is_true[fall:settled] = False
    return is_true


def _dip_length(kwh: np.ndarray) -> int:
    """How many readings after the first are a dip, from which the counter is back in one step.

    It is zero for a counter that has started afresh, and regains its level slowly or never.
    """
    recovery = 1 + int((kwh[1:] >= kwh[0]).argmax())
    is_back_at_once = kwh[recovery] - kwh[recovery - 1] >= kwh[0] - kwh[1]
    return recovery - 1 if kwh[recovery] >= kwh[0] and is_back_at_once else 0


def _without_jitter(readings: Readings, steps_kwh: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """The steps, in which a small fall is zero, and the way back from it is no production."""
    steps_kwh = np.where(restarts, 0, steps_kwh)
    if (steps_kwh < 0).any():
        count_kwh = pd.Series(np.append(0, steps_kwh.cumsum()), as_moments(readings.times_us))
        steps_kwh = np.diff(count_kwh.rolling(JITTER_WINDOW, closed="both").max()).clip(min=0)
    return steps_kwh.round(KWH_DECIMALS)


def _report_false_readings(
    readings: Readings, is_true: np.ndarray, rises: Rises, habits: Habits, findings: Findings
) -> None:
    """Those that hide some of a day's course are faults."""
    true = np.flatnonzero(is_true)
    matters = (np.diff(true) > 1) & (rises.kwh > habits.negligible_kwh)
    is_low = readings.kwh[true[:-1] + 1] < readings.kwh[true[:-1]]
    rises.report("dip", matters & is_low, findings)
    rises.report("outlier", matters & ~is_low, findings)
