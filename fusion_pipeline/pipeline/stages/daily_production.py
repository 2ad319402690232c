"""`daily_production`: what was produced, and whether it can be learned from."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
)
from fusion_pipeline.pipeline.stages.shared.external import from_files
from fusion_pipeline.pipeline.stages.shared.roof import earlier_inverters
from fusion_pipeline.quality.assessment import CAPACITY_MEMORY_DAYS, Context, assess
from fusion_pipeline.quality.copies import COPY_MEMORY_DAYS, Repeats
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS
from fusion_pipeline.solar.pv import inverter_limit_kw
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    GTI_HOURS,
    LOGGING_INVERTERS,
    PRODUCTION_HOURS,
    RAW_FORECASTS,
    RAW_INVERTER_LOGS,
    SOLAR_HOURS,
)
from fusion_pipeline.util.days import as_dates
from fusion_pipeline.util.hours import values_by_hour


def reads(settings: FusionSettings) -> Reads:
    """The day's log and weather, and what earlier days showed of the roof and its log."""
    return combined(
        SAME_DAY.of(
            RAW_INVERTER_LOGS,
            RAW_FORECASTS,
            SOLAR_HOURS,
            GTI_FORECASTS.only("gti_kwh", "snow_cm"),
            GTI_HOURS.only("physics_kwh"),
        ),
        days_before(max(CAPACITY_MEMORY_DAYS, COPY_MEMORY_DAYS)).of(
            DAILY_PRODUCTION.only("capacity_share", *Repeats._fields)
        ),
        days_before(INVERTER_MEMORY_DAYS).of(LOGGING_INVERTERS),
    )


def compute(task: Task) -> Result:
    """Each day's energy and usability, the measured hours, and the inverters that logged."""
    hours = task[SOLAR_HOURS]
    earlier_days = task.days_before(CAPACITY_MEMORY_DAYS)
    context = Context(
        stated_kwh=from_files(task, "y_actual", task.days.numbers),
        gti_kwh=task.values(GTI_FORECASTS, "gti_kwh"),
        snow_cm=task.values(GTI_FORECASTS, "snow_cm"),
        physics_kwh=values_by_hour(task[GTI_HOURS], "physics_kwh", hours),
        inverter_kw=inverter_limit_kw(task.site, hours),
        capacity_shares=task.values(DAILY_PRODUCTION, "capacity_share", earlier_days),
        inverters=earlier_inverters(task),
        repeats=_earlier_repeats(task),
        today=task.today,
    )
    assessment = assess(task[RAW_INVERTER_LOGS], hours, task.site, context)
    return Result(
        {
            DAILY_PRODUCTION: assessment.days,
            PRODUCTION_HOURS: assessment.hours,
            LOGGING_INVERTERS: _inverter_rows(task, assessment.inverters),
        }
    )


def _earlier_repeats(task: Task) -> Repeats:
    days = task.days_before(COPY_MEMORY_DAYS)
    return Repeats(
        checksum_kwh=task.values(DAILY_PRODUCTION, "checksum_kwh", days),
        is_copy=task.is_true(DAILY_PRODUCTION, "is_copy", days),
    )


def _inverter_rows(task: Task, counts_by_naming: dict[str, np.ndarray]) -> pd.DataFrame:
    """One inverter is always expected, so only the days with more need to be remembered."""
    namings = np.array(list(counts_by_naming), object)
    counts = np.reshape(list(counts_by_naming.values()), (len(namings), len(task.days)))
    naming, day = np.nonzero(counts > 1)
    return pd.DataFrame(
        {
            "date": as_dates(task.days.numbers[day]),
            "naming": namings[naming],
            "inverters": counts[naming, day],
        }
    )


STAGE = Stage(
    tables=(DAILY_PRODUCTION, PRODUCTION_HOURS, LOGGING_INVERTERS),
    group="inputs",
    description="Each day's energy from the logs, and whether the day can be learned from.",
    reads=reads,
    compute=compute,
)
