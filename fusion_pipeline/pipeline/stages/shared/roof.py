"""Reads the roof's state and its production for a task.

Models learn from normalised production, which is divided by the roof's performance index. So the
days before a change point stay useful after it.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS
from fusion_pipeline.roof.obstruction import RoofScenarios
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    LOGGING_INVERTERS,
    PRODUCTION_HOURS,
    ROOF_LEVELS,
    SOLAR_DAYS,
    Table,
)
from fusion_pipeline.util.arrays import looked_up, ratio
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import values_by_hour

HOURS_VIEW = PRODUCTION_HOURS.only("energy_kwh", "held_back_kwh")
SCENARIO_COLUMNS = ("rival_level", "covered_share", "cover_chance")


def production_view(*more_columns: str) -> Table:
    """What this module reads of `daily_production`, and any more columns."""
    return DAILY_PRODUCTION.only("energy_kwh", "held_back_kwh", "is_usable", *more_columns)


def levels_view(*more_columns: str) -> Table:
    """What `training_index` reads of `roof_levels`, through the day after; and any more columns."""
    return ROOF_LEVELS.only("level", "rival_chance", "was_covered", *more_columns)


def available_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """The available energy on these day numbers: what was produced, plus what was curtailed."""
    held_back_kwh = task.values(DAILY_PRODUCTION, "held_back_kwh", days)
    return task.values(DAILY_PRODUCTION, "energy_kwh", days) + held_back_kwh


def available_by_hour_kwh(task: Task, hours: pd.DataFrame) -> np.ndarray:
    """The same for each of `hours`; NaN where it is not measured. It reads HOURS_VIEW."""
    rows = task[PRODUCTION_HOURS]
    return values_by_hour(rows, "energy_kwh", hours) + values_by_hour(rows, "held_back_kwh", hours)


def is_unobstructed(task: Task, days: np.ndarray) -> np.ndarray:
    """Whether each of these day numbers is usable, and had neither snow nor an outage."""
    is_usable = task.is_true(DAILY_PRODUCTION, "is_usable", days)
    return is_usable & ~task.is_true(ROOF_LEVELS, "was_covered", days + 1)


def training_index(task: Task, days: np.ndarray) -> np.ndarray:
    """The performance index on these day numbers, as it was known once each was over.

    It is NaN on a day not to be trained on: one that is unusable or obstructed, or on which a
    change point is likely.
    """
    is_in_doubt = task.values(ROOF_LEVELS, "rival_chance", days + 1) > 0.5
    index = task.values(ROOF_LEVELS, "level", days + 1)
    return np.where(is_unobstructed(task, days) & ~is_in_doubt, index, np.nan)


def training_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """The available energy, normalised; NaN on a day that is not to be trained on."""
    return available_kwh(task, days) / training_index(task, days)


def training_clearness(task: Task, days: np.ndarray) -> np.ndarray:
    """The same as a share of the clear sky. It must have read `clear_sky_kwh` too."""
    return ratio(training_kwh(task, days), task.values(SOLAR_DAYS, "clear_sky_kwh", days))


def roof_flags(task: Task, *names: str) -> list[list[str]]:
    """For each of the task's days, those of these flags that it has in `roof_flags`."""
    of_days = task[ROOF_LEVELS]["roof_flags"].tolist()[-len(task.days) :]
    return [[name for name in names if name in flags.split()] for flags in of_days]


def roof_scenarios(task: Task) -> RoofScenarios:
    """Those of the task's days. It must have read the SCENARIO_COLUMNS too."""
    return RoofScenarios.of(
        candidate_factor=task.values(ROOF_LEVELS, "rival_level")
        / task.values(ROOF_LEVELS, "level"),
        candidate_chance=task.values(ROOF_LEVELS, "rival_chance"),
        covered_share=task.values(ROOF_LEVELS, "covered_share"),
        cover_chance=task.values(ROOF_LEVELS, "cover_chance"),
    )


def earlier_inverters(task: Task) -> dict[str, np.ndarray]:
    """For each `naming`: how many inverters logged on each of the days before the task."""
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
