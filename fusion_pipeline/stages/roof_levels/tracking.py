"""Walks through a task's days, and carries the roof's state from each morning to the next."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.engine.task import Task
from fusion_pipeline.roof import cover, steps
from fusion_pipeline.roof.cover import Cover
from fusion_pipeline.roof.steps import Level, Window
from fusion_pipeline.stages.roof_levels.log_days import LogDays, log_days
from fusion_pipeline.store.schema import ROOF_LEVELS

# From this chance of a cover on, a day says nothing about the free roof. By judgement.
DOUBTFUL_COVER_CHANCE = 0.1


class Morning(NamedTuple):
    """What is known of the roof as a day begins."""

    level: Level = Level()
    cover: Cover = Cover()
    was_covered: bool = False

    def as_row(self) -> dict[str, float]:
        return self.level._asdict() | self.cover._asdict() | {"was_covered": self.was_covered}


def mornings(task: Task) -> list[Morning]:
    """One for each of the task's days."""
    days = log_days(task, steps.REACH_DAYS)
    # A day's verdict stands in the row of the morning after it. The loop replaces those of its own.
    levels = task.values(ROOF_LEVELS, "level", days.numbers + 1)
    is_telling = days.is_telling & ~task.is_true(ROOF_LEVELS, "was_covered", days.numbers + 1)

    morning = _last_stored(task)
    found = []
    known: dict[tuple[int, float], np.ndarray] = {}
    for today in range(steps.REACH_DAYS, len(days.numbers)):
        yesterday = today - 1
        level = morning.level
        evening = morning.cover
        if days.is_logged[yesterday]:
            evening = _cover_after(morning, days, yesterday)
        was_covered = evening.cover_chance >= DOUBTFUL_COVER_CHANCE
        is_telling[yesterday] = days.is_telling[yesterday] and not was_covered
        if is_telling[yesterday]:
            levels[yesterday] = level.level
            kept = _in_window(days, is_telling, today)
            evidence = days.evidence.on(kept)
            window = Window(
                days.numbers[kept], evidence, levels[kept], days.daylight_h[kept], known
            )
            level = steps.followed(level, window)
        levels[yesterday] = level.level

        coming = cover.overnight(evening, days.snow_change_cm[today], days.is_snow_lying[today])
        morning = Morning(level, coming, was_covered)
        found.append(morning)
    return found


def _cover_after(morning: Morning, days: LogDays, day: int) -> Cover:
    # Until a day has shown it, the roof is taken to be as it is stated.
    clear_share = morning.level.level * np.nan_to_num(morning.level.clear_share, nan=1.0)
    evidence = days.evidence.on(slice(day, day + 1))
    return cover.after_the_day(
        morning.cover, evidence, clear_share, days.sky[day], days.is_snow_lying[day]
    )


def _in_window(days: LogDays, is_telling: np.ndarray, today: int) -> np.ndarray:
    """The positions of the last telling days that were measured against the same model."""
    in_reach = np.arange(today - steps.REACH_DAYS, today)
    is_alike = days.is_ready_made[in_reach] == days.is_ready_made[today - 1]
    return in_reach[is_telling[in_reach] & is_alike][-steps.WINDOW_DAYS :]


def _last_stored(task: Task) -> Morning:
    """The morning of the day before the task's first."""
    day_before = task.days_before(1)
    if day_before not in task.days_read(ROOF_LEVELS):
        return Morning()

    def stored(names: tuple[str, ...]) -> list[float]:
        return [task.values(ROOF_LEVELS, name, day_before).item() for name in names]

    return Morning(Level(*stored(Level._fields)), Cover(*stored(Cover._fields)))
