"""What the stages know of the roof's level, and of the production that it makes comparable.

They learn from the roof at a level of 1, so the days before a step stay useful after it.

How many inverters a task can expect in its log.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS
from fusion_pipeline.roof.obstruction import Prospects
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    LOGGING_INVERTERS,
    PRODUCTION_HOURS,
    ROOF_LEVELS,
    Table,
)
from fusion_pipeline.util.arrays import looked_up
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import values_by_hour

HOURS_VIEW = PRODUCTION_HOURS.only("energy_kwh", "held_back_kwh")
PROSPECT_COLUMNS = ("rival_level", "covered_share", "cover_chance")


def production_view(*more_columns: str) -> Table:
    """What this module reads of `daily_production`, and any more columns."""
    return DAILY_PRODUCTION.only("energy_kwh", "held_back_kwh", "is_usable", *more_columns)


def levels_view(*more_columns: str) -> Table:
    """What `taught_level` reads of `roof_levels`, through the day after; and any more columns."""
    return ROOF_LEVELS.only("level", "rival_chance", "was_covered", *more_columns)


def potential_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """What was produced on these day numbers, and what was held back."""
    held_back_kwh = task.values(DAILY_PRODUCTION, "held_back_kwh", days)
    return task.values(DAILY_PRODUCTION, "energy_kwh", days) + held_back_kwh


def potential_by_hour_kwh(task: Task, hours: pd.DataFrame) -> np.ndarray:
    """The same for each of `hours`; NaN where it is not measured. It reads HOURS_VIEW."""
    rows = task[PRODUCTION_HOURS]
    return values_by_hour(rows, "energy_kwh", hours) + values_by_hour(rows, "held_back_kwh", hours)


def is_free(task: Task, days: np.ndarray) -> np.ndarray:
    """Whether each of these day numbers is usable, and its roof was not covered."""
    is_usable = task.is_true(DAILY_PRODUCTION, "is_usable", days)
    return is_usable & ~task.is_true(ROOF_LEVELS, "was_covered", days + 1)


def training_index(task: Task, days: np.ndarray) -> np.ndarray:
    """The roof's level on these day numbers, as the next morning saw it.

    It is NaN on a day that teaches nothing: one that is not free, or on which a step is likely.
    """
    is_in_doubt = task.values(ROOF_LEVELS, "rival_chance", days + 1) > 0.5
    level = task.values(ROOF_LEVELS, "level", days + 1)
    return np.where(is_free(task, days) & ~is_in_doubt, level, np.nan)


def taught_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """What the roof could have given at a level of 1; NaN on a day that teaches nothing."""
    return potential_kwh(task, days) / training_index(task, days)


def roof_flags(task: Task, *names: str) -> list[list[str]]:
    """For each of the task's days, those of these flags that it has in `roof_flags`."""
    of_days = task[ROOF_LEVELS]["roof_flags"].tolist()[-len(task.days) :]
    return [[name for name in names if name in flags.split()] for flags in of_days]


def prospects(task: Task) -> Prospects:
    """Those of the task's days. It must have read the PROSPECT_COLUMNS too."""
    rival_level = task.values(ROOF_LEVELS, "rival_level")
    return Prospects.of(
        rival_factor=rival_level / task.values(ROOF_LEVELS, "level"),
        rival_chance=task.values(ROOF_LEVELS, "rival_chance"),
        covered_share=task.values(ROOF_LEVELS, "covered_share"),
        cover_chance=task.values(ROOF_LEVELS, "cover_chance"),
    )


def earlier_inverters(task: Task) -> dict[str, np.ndarray]:
    """By naming: how many inverters logged on each of the days before the task."""
    rows = task[LOGGING_INVERTERS]
    dates = task.days_read(LOGGING_INVERTERS)
    namings = column_of(rows, "naming")
    counts = column_of(rows, "inverters")
    earlier_days = task.days_before(INVERTER_MEMORY_DAYS)

    by_naming = {}
    for naming in set(namings):
        is_own = namings == naming
        by_naming[naming] = np.nan_to_num(looked_up(dates[is_own], counts[is_own], earlier_days))
    return by_naming
