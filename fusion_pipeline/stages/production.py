"""What was produced."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.days import as_dates, day_numbers
from fusion_pipeline.quality.assessment import Context, assess
from fusion_pipeline.quality.rules import CAPACITY_MEMORY_DAYS
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS
from fusion_pipeline.stages.ready_made import from_files
from fusion_pipeline.stages.stage import SAME_DAY, Frames, Stage, Task, days_before
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    LOGGING_INVERTERS,
    PRODUCTION_HOURS,
    RAW_FORECASTS,
    RAW_INVERTER_LOGS,
    SOLAR_HOURS,
)


def compute(task: Task) -> Frames:
    context = Context(
        from_files(task, "y_actual"),
        task.values(GTI_FORECASTS, "gti_kwh"),
        task.values(GTI_FORECASTS, "snow_cm"),
        task.before(DAILY_PRODUCTION, "capacity_share", CAPACITY_MEMORY_DAYS),
        _earlier_inverters(task),
    )
    days, hours, inverters = assess(task[RAW_INVERTER_LOGS], task[SOLAR_HOURS], task.site, context)
    # One inverter is always expected, so only more need to be remembered.
    counts = np.reshape(list(inverters.values()), (-1, len(task.days)))
    naming, day = np.nonzero(counts > 1)
    several = {
        "date": as_dates(task.days.numbers[day]),
        "naming": np.array(list(inverters), object)[naming],
        "inverters": counts[naming, day],
    }
    return {
        DAILY_PRODUCTION: days,
        PRODUCTION_HOURS: hours,
        LOGGING_INVERTERS: pd.DataFrame(several),
    }


def _earlier_inverters(task: Task) -> dict[str, np.ndarray]:
    rows, before = (
        task[LOGGING_INVERTERS],
        task.days.first.toordinal() + np.arange(-INVERTER_MEMORY_DAYS, 0),
    )
    days, namings, counts = (
        day_numbers(rows["date"]),
        rows["naming"].to_numpy(),
        rows["inverters"].to_numpy(),
    )
    return {
        x: np.nan_to_num(looked_up(days[namings == x], counts[namings == x], before))
        for x in set(namings)
    }


STAGE = Stage(
    tables=(DAILY_PRODUCTION, PRODUCTION_HOURS, LOGGING_INVERTERS),
    group="inputs",
    description="Each day's energy from the logs, and whether the day can be learned from.",
    reads=lambda settings: {
        **dict.fromkeys((RAW_INVERTER_LOGS, RAW_FORECASTS, SOLAR_HOURS), SAME_DAY),
        GTI_FORECASTS.only("gti_kwh", "snow_cm"): SAME_DAY,
        DAILY_PRODUCTION.only("capacity_share"): days_before(CAPACITY_MEMORY_DAYS),
        LOGGING_INVERTERS: days_before(INVERTER_MEMORY_DAYS),
    },
    compute=compute,
)
