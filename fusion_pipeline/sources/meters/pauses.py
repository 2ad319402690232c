"""When the energy of each of a counter's rises was made.

A counter may stand still while the roof works: its last digit is coarse, a vendor's cloud updates
it now and then, or it has frozen. Its next rise then belongs to the whole pause. Such readings are
dropped, so that the interval ends only when the rise was seen, and no replay learns of it earlier.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.quality.intervals import MIN_STUCK_H, MIN_STUCK_ROWS, SAME_POWER_TOLERANCE
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H
from fusion_pipeline.solar.geometry import hours_of_sun
from fusion_pipeline.sources.meters.faults import Findings
from fusion_pipeline.sources.meters.habits import Habits
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.sources.meters.steps import GAP_FACTOR
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import HOURS_PER_DAY
from fusion_pipeline.util.hours import HOUR_US

# A longer step or pause no longer shows in which hour the energy came.
LONG_STEP_H = MAX_HOURLY_INTERVAL_H
# Under a lower sun, many inverters sleep.
AWAKE_ELEVATION_DEG = 5.0
# A counter that reports only changes may fall silent so long before that.
SILENT_DUSK_H = 0.5
# An inverter that wakes up late has less than so many hours of full power in its first reading.
MIN_GAP_H = 0.25
# A counter has truly stopped once it takes so much longer than for its last rise.
MAX_PAUSE_GROWTH = 1.5
# Rises of up to so many last digits are equal by rounding, and not because a value is stuck.
MAX_EQUAL_DIGITS = 10
# A dull day gives less than so many hours of full power, and so many may follow each other.
DULL_DAY_H = 0.2
MAX_DULL_DAYS = 2


class Rises(NamedTuple):
    """The energy from each of `edges_us` to the next, and NaN where it is not known."""

    edges_us: np.ndarray
    kwh: np.ndarray

    @property
    def starts_us(self) -> np.ndarray:
        return self.edges_us[:-1]

    @property
    def ends_us(self) -> np.ndarray:
        return self.edges_us[1:]

    @property
    def length_h(self) -> np.ndarray:
        return np.diff(self.edges_us) / HOUR_US

    def pauses(self, *keys: np.ndarray) -> Groups:
        """Each rise, with the steps before it in which the counter stood still."""
        is_unknown = np.isnan(self.kwh)
        follows_a_move = np.append(True, self.kwh[:-1] != 0)
        return Groups(np.cumsum(follows_a_move | is_unknown), *keys)

    def joined(self, joins_previous: np.ndarray) -> "Rises":
        """The rises, with each of these added to the one before it."""
        firsts = np.flatnonzero(np.append(True, ~joins_previous[1:]))
        edges_us = np.append(self.edges_us[firsts], self.edges_us[-1])
        return Rises(edges_us, np.add.reduceat(self.kwh, firsts))

    def report(
        self, kind: str, is_case: np.ndarray, findings: Findings, kwh: np.ndarray | None = None
    ) -> None:
        """Adds these steps to the findings, with their own energy unless `kwh` has another."""
        kwh = self.kwh if kwh is None else kwh
        findings.add_fault(kind, self.starts_us[is_case], self.ends_us[is_case], kwh[is_case])


def in_their_time(
    rises: Rises, habits: Habits, midnights_us: np.ndarray, roof: Roof | None, findings: Findings
) -> Rises:
    """The rises, each over the time in which it was made. One that no roof gives is not known."""
    rises = _with_jumps_judged(rises, habits, roof, findings)
    rises = _parted_at_night(rises, habits, midnights_us, roof)
    rises = _without_uncounted_days(rises, habits, midnights_us)
    rises = _with_pauses_joined(rises, habits, midnights_us)
    rises = _with_late_readings_joined(rises, habits)
    return _with_equal_rises_joined(rises, habits, midnights_us)


def _sunlit_h(roof: Roof | None, starts_us: np.ndarray, ends_us: np.ndarray) -> np.ndarray:
    """For how long an inverter was awake between these times. Without a place, all the while."""
    if roof is None:
        return (ends_us - starts_us) / HOUR_US
    return hours_of_sun(roof.latitude, roof.longitude, starts_us, ends_us, AWAKE_ELEVATION_DEG)


def _with_jumps_judged(
    rises: Rises, habits: Habits, roof: Roof | None, findings: Findings
) -> Rises:
    """A rise that is too large for its step belongs to the pause before it, or else is left out."""
    pauses = rises.pauses()
    pause_starts_us = rises.starts_us[pauses.starts][pauses.of_row]
    pause_h = (rises.ends_us - pause_starts_us) / HOUR_US
    is_long_pause = (pauses.positions() > 0) & (pause_h > LONG_STEP_H)
    catches_up = is_long_pause & (rises.kwh > habits.most_kwh(habits.high_kw, rises.length_h))
    pause_h[catches_up] = _sunlit_h(roof, pause_starts_us[catches_up], rises.ends_us[catches_up])
    is_jump = rises.kwh > habits.most_kwh(habits.max_kw, pause_h)
    catches_up &= ~is_jump

    is_long_step = rises.length_h > max(LONG_STEP_H, GAP_FACTOR * np.median(rises.length_h))
    holds_daylight = rises.kwh > max(MIN_GAP_H * habits.max_kw, habits.negligible_kwh)
    rises.report("gap", is_long_step & holds_daylight & ~is_jump & ~catches_up, findings)
    rises.report("jump", is_jump, findings)
    findings.add_fault(
        "freeze", pause_starts_us[catches_up], rises.ends_us[catches_up], rises.kwh[catches_up]
    )
    known = rises._replace(kwh=np.where(is_jump, np.nan, rises.kwh))
    return known.joined(pauses.any(catches_up)[pauses.of_row] & (pauses.positions() > 0))


def _parted_at_night(
    rises: Rises, habits: Habits, midnights_us: np.ndarray, roof: Roof | None
) -> Rises:
    """Parts each long step across midnight, if it is sure on which day its energy was made."""
    first_midnight = np.searchsorted(midnights_us, rises.starts_us, side="right")
    last_midnight = np.searchsorted(midnights_us, rises.ends_us) - 1
    steps = np.flatnonzero((first_midnight <= last_midnight) & (rises.length_h > LONG_STEP_H))
    starts_us, ends_us, kwh = rises.starts_us[steps], rises.ends_us[steps], rises.kwh[steps]
    first_us = midnights_us[first_midnight[steps]]
    last_us = midnights_us[last_midnight[steps]]

    sunlit_h = _sunlit_h(roof, starts_us, ends_us)
    is_possible = kwh <= habits.most_kwh(habits.max_kw, sunlit_h)
    dusk_h = SILENT_DUSK_H * habits.reports_changes
    was_dark_before = _sunlit_h(roof, starts_us, last_us) <= dusk_h
    was_dark_after = _sunlit_h(roof, first_us, ends_us) == 0
    is_of_last_day = (kwh <= habits.negligible_kwh) | (is_possible & was_dark_before)
    is_of_first_day = ~is_of_last_day & is_possible & was_dark_after

    # A dark evening stays without a row, so that a morning's reading does not change yesterday.
    before_kwh = np.where(is_of_first_day, kwh, np.where(was_dark_before, np.nan, 0))
    after_kwh = np.where(is_of_first_day, 0, kwh)
    is_parted = is_of_first_day | is_of_last_day
    parted = steps[is_parted]
    all_kwh = rises.kwh.copy()
    all_kwh[parted] = before_kwh[is_parted]
    cuts_us = np.where(is_of_first_day, first_us, last_us)[is_parted]
    return Rises(
        np.insert(rises.edges_us, parted + 1, cuts_us),
        np.insert(all_kwh, parted + 1, after_kwh[is_parted]),
    )


def _day_of(rises: Rises, midnights_us: np.ndarray) -> np.ndarray:
    """A key that the rises within one day share. A long one across midnight has its own."""
    day = np.searchsorted(midnights_us, rises.starts_us, side="right")
    is_across = rises.ends_us > midnights_us[day]
    return 2 * day + is_across


def _without_uncounted_days(rises: Rises, habits: Habits, midnights_us: np.ndarray) -> Rises:
    """A dull day may not move the last digit. That is no outage until it has lasted for days."""
    if habits.resolution_kwh <= DULL_DAY_H * habits.max_kw:
        return rises
    days = Groups(np.searchsorted(midnights_us, rises.starts_us, side="right"))
    is_still = days.sum(rises.kwh) == 0
    is_unknown = is_still & (Groups(is_still).positions() < MAX_DULL_DAYS)
    return rises._replace(kwh=np.where(is_unknown[days.of_row], np.nan, rises.kwh))


def _with_pauses_joined(rises: Rises, habits: Habits, midnights_us: np.ndarray) -> Rises:
    """A pause belongs to the rise that ends it, if it is short or the counter is coarse.

    Otherwise its zeros would show a roof that has gone dark.
    """
    day = _day_of(rises, midnights_us)
    pauses = rises.pauses(day)
    pause_h = pauses.sum(rises.length_h)
    is_short = pause_h <= LONG_STEP_H
    has_ended = pauses.any(rises.kwh > 0)
    joins_previous = (has_ended & (is_short | habits.is_coarse))[pauses.of_row]
    joins_previous[pauses.starts] = False

    follows_a_rise = np.roll(has_ended, 1) & (np.diff(day[pauses.starts], prepend=-1) == 0)
    is_trailing = pauses.any(rises.kwh == 0) & ~has_ended & follows_a_rise
    # A counter is not known to have stopped until its pause has lasted longer than usual.
    usual_h = np.minimum(MAX_PAUSE_GROWTH * np.roll(pause_h, 1), LONG_STEP_H) * follows_a_rise
    if is_trailing[-1] and pause_h[-1] <= usual_h[-1]:
        is_trailing[-1] = False
        rises = rises._replace(kwh=np.where(pauses.of_row == len(pauses) - 1, np.nan, rises.kwh))
    # The zeros until then become one interval, so that no replay sees the first of them alone.
    waited_h = (rises.ends_us - rises.starts_us[pauses.starts][pauses.of_row]) / HOUR_US
    joins_previous |= (waited_h <= usual_h[pauses.of_row]) & (pauses.positions() > 0)
    # After its last step of a day, a coarse counter hides what the evening gives.
    joins_previous |= is_trailing[pauses.of_row] & habits.is_coarse
    return rises.joined(joins_previous)


def _with_late_readings_joined(rises: Rises, habits: Habits) -> Rises:
    """Drops each reading from which the counter would have to rise faster than it can."""
    excess_kwh = rises.kwh - habits.max_kw * rises.length_h
    # Nothing reaches back across a step that is not known.
    excess_kwh[np.isnan(excess_kwh)] = -HOURS_PER_DAY * habits.max_kw
    running_kwh = np.append(0, excess_kwh.cumsum())
    highest_later_kwh = np.maximum.accumulate(running_kwh[::-1])[::-1]
    is_late = (highest_later_kwh > running_kwh)[:-1]
    return rises.joined(is_late & ~np.isnan(rises.kwh + np.roll(rises.kwh, 1)))


def _with_equal_rises_joined(rises: Rises, habits: Habits, midnights_us: np.ndarray) -> Rises:
    """Hours of rises that are equal by rounding show only their total."""
    power_kw = rises.kwh / rises.length_h
    is_equal = np.abs(np.diff(power_kw, prepend=np.nan)) <= SAME_POWER_TOLERANCE * power_kw
    plateaus = Groups(np.cumsum(~is_equal), _day_of(rises, midnights_us))
    is_long = plateaus.sum(rises.length_h) >= MIN_STUCK_H - 1 / HOUR_US
    is_long &= np.bincount(plateaus.of_row) >= MIN_STUCK_ROWS
    is_rounded = (rises.kwh > 0) & (rises.kwh <= MAX_EQUAL_DIGITS * habits.resolution_kwh)
    return rises.joined(is_long[plateaus.of_row] & is_rounded & (plateaus.positions() > 0))
