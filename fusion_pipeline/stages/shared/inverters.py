"""How many inverters a task can expect in its log."""

import numpy as np

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import column_of
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS
from fusion_pipeline.store.schema import LOGGING_INVERTERS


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
