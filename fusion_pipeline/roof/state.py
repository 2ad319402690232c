"""Follows a roof from day to day: its performance index, and snow or an outage on it.

A day's state is what is known as it begins, so the verdict on a day stands in the next day's state.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.roof.obstruction import Obstruction, after_the_day, overnight
from fusion_pipeline.roof.performance import (
    MIN_SKY,
    REACH_DAYS,
    WINDOW_DAYS,
    Evidence,
    Performance,
    Window,
    reconsidered,
    update_performance,
)
from fusion_pipeline.util.arrays import looked_up, quantile, windows_before

# Weather models differ in what they give for a clear day. That is taken to be a high quantile of
# so many days' forecasts, and no less than MIN_CLEAR_FORECAST of the clear sky. By judgement.
SKY_DAYS = 60
CLEAR_FORECAST_LEVEL = 0.9
MIN_CLEAR_FORECAST = 0.75
# Without weather, this quantile of the logged days stands for a clear one. By judgement.
LOGGED_CLEAR_LEVEL = 0.75
# From this chance of an obstruction on, a day says nothing about the performance. By judgement.
DOUBTFUL_OBSTRUCTION_CHANCE = 0.1
# A change point is flagged for so many days. By then the model has been fitted to the changed roof.
FLAGGED_DAYS = 30
# A return to the former index is less news.
FLAGGED_DAYS_AFTER_RETURN = 7


class LogDays(NamedTuple):
    """Consecutive days. Only those that are `is_logged` have evidence."""

    numbers: np.ndarray
    evidence: Evidence
    sky: np.ndarray
    daylight_h: np.ndarray
    is_logged: np.ndarray
    # Whether it had weather or an external forecast. Otherwise its `sky` is only a stand-in.
    has_forecast: np.ndarray
    # Whether the day can show a change point, unless the roof was obstructed.
    is_informative: np.ndarray
    # Whether its share is that of an external forecast, and not of the clear sky.
    is_external: np.ndarray
    is_snow_lying: np.ndarray
    # What falls or melts between the sunshine of the day before and the day's own.
    snow_change_cm: np.ndarray


class RoofState(NamedTuple):
    """What is known as a day begins. `was_covered` says whether the day before was obstructed."""

    performance: Performance = Performance()
    obstruction: Obstruction = Obstruction()
    was_covered: bool = False

    def flags(self, day: int, has_snow: bool) -> str:
        """Those of `roof_flags` on this day number. Without snow, an obstruction is an outage."""
        has_returned = self.performance.level == self.performance.former_level
        flagged_days = FLAGGED_DAYS_AFTER_RETURN if has_returned else FLAGGED_DAYS
        raised = {
            "roof_changed": day - self.performance.since <= flagged_days,
            "not_producing": not has_snow and self.obstruction.cover_chance > 0.5,
            "snow": has_snow and self.obstruction.cover_chance >= DOUBTFUL_OBSTRUCTION_CHANCE,
        }
        return " ".join(flag for flag in raised if raised[flag])


def forecast_sky(known_days: np.ndarray, clearness: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each of `days`: its forecast `clearness` over that of a clear day, from MIN_SKY to 1."""
    recent = windows_before(known_days, clearness, days + 1, SKY_DAYS, SKY_DAYS)
    of_a_clear_day = np.fmax(quantile(recent, CLEAR_FORECAST_LEVEL), MIN_CLEAR_FORECAST)
    return np.nan_to_num(looked_up(known_days, clearness, days) / of_a_clear_day).clip(MIN_SKY, 1)


def follow_roof(
    state: RoofState,
    days: LogDays,
    indexes: np.ndarray,
    was_obstructed: np.ndarray,
    is_restated: bool = False,
) -> list[RoofState]:
    """Carries the state through the days, by each one's production and the next one's snow.

    Args:
        state: That of the day before the first wanted one.
        days: The REACH_DAYS before the first wanted day, and then the wanted days.
        indexes: For each of `days`, the performance index that an earlier run gave it, if any.
        was_obstructed: For each of `days`, whether an earlier run found it obstructed.
        is_restated: Whether `state` was found against another clear sky than that of `days`.

    Returns:
        The state of each wanted day.
    """
    indexes = indexes.copy()
    is_informative = days.is_informative & ~was_obstructed
    is_unobstructed = days.is_logged & ~was_obstructed
    states = []
    known: dict[tuple[int, float], np.ndarray] = {}

    def window_before(today: int) -> Window:
        kept = _in_window(days, is_informative, today)
        evidence = days.evidence.on(kept)
        return Window(days.numbers[kept], evidence, indexes[kept], days.daylight_h[kept], known)

    if is_restated:
        window = window_before(REACH_DAYS - 1)
        performance = reconsidered(state.performance, window, days.numbers[REACH_DAYS])
        state = state._replace(performance=performance)
    for today in range(REACH_DAYS, len(days.numbers)):
        yesterday = today - 1
        performance, evening, _ = state
        if days.is_logged[yesterday]:
            evening = _obstruction_after(state, days, yesterday, is_unobstructed)
        was_covered = evening.cover_chance >= DOUBTFUL_OBSTRUCTION_CHANCE
        is_unobstructed[yesterday] = days.is_logged[yesterday] and not was_covered
        is_informative[yesterday] = days.is_informative[yesterday] and not was_covered
        if is_informative[yesterday]:
            indexes[yesterday] = performance.level
            performance = update_performance(performance, window_before(today))
        indexes[yesterday] = performance.level

        coming = overnight(evening, days.snow_change_cm[today], days.is_snow_lying[today])
        state = RoofState(performance, coming, was_covered)
        states.append(state)
    return states


def _obstruction_after(
    state: RoofState, days: LogDays, day: int, is_unobstructed: np.ndarray
) -> Obstruction:
    # Until a day has shown it, the roof is taken to be as it is stated.
    clear_share = state.performance.level * np.nan_to_num(state.performance.clear_share, nan=1.0)
    if not days.has_forecast[day]:
        clear_share = _logged_clear_share(days, day, is_unobstructed) or clear_share
    evidence = days.evidence.on(slice(day, day + 1))
    return after_the_day(
        state.obstruction, evidence, clear_share, days.sky[day], days.is_snow_lying[day]
    )


def _logged_clear_share(days: LogDays, day: int, is_unobstructed: np.ndarray) -> float | None:
    """The share of the better days before `day`, if there are any.

    Without weather the performance is not followed. Measured against the stated size, a dull day
    of an overstated roof would then pass for an outage.
    """
    in_reach = np.arange(day + 1 - REACH_DAYS, day)
    earlier = in_reach[is_unobstructed[in_reach] & ~days.is_external[in_reach]][-WINDOW_DAYS:]
    if not len(earlier):
        return None
    return float(quantile(days.evidence.share[earlier], LOGGED_CLEAR_LEVEL))


def _in_window(days: LogDays, is_informative: np.ndarray, today: int) -> np.ndarray:
    """The positions of the last informative days that were measured against the same model."""
    in_reach = np.arange(max(today - REACH_DAYS, 0), today)
    is_alike = days.is_external[in_reach] == days.is_external[today - 1]
    return in_reach[is_informative[in_reach] & is_alike][-WINDOW_DAYS:]
