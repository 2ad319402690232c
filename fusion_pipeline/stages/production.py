"""What was produced."""

from fusion_pipeline.quality.assessment import LOOK_BACK_DAYS, assess
from fusion_pipeline.stages.ready_made import from_files
from fusion_pipeline.stages.stage import SAME_DAY, Frames, Stage, Task, through_the_day
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    PRODUCTION_HOURS,
    RAW_FORECASTS,
    RAW_INVERTER_LOGS,
    SOLAR_HOURS,
)


def compute(task: Task) -> Frames:
    days, hours = assess(
        task[RAW_INVERTER_LOGS],
        task[SOLAR_HOURS],
        task.site,
        from_files(task, "y_actual"),
        task.daily(GTI_FORECASTS),
    )
    return {DAILY_PRODUCTION: days.reset_index(), PRODUCTION_HOURS: hours}


STAGE = Stage(
    tables=(DAILY_PRODUCTION, PRODUCTION_HOURS),
    group="inputs",
    description="Each day's energy from the logs, and whether the day can be learned from.",
    reads=lambda settings: {
        **dict.fromkeys(
            (RAW_INVERTER_LOGS, RAW_FORECASTS, SOLAR_HOURS), through_the_day(LOOK_BACK_DAYS)
        ),
        GTI_FORECASTS: SAME_DAY,
    },
    compute=compute,
)
