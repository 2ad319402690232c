"""What was produced."""

from fusion_pipeline.quality.rules import MIN_COVERAGE, unusable_reason
from fusion_pipeline.quality.totals import daily_energy, hourly_energy
from fusion_pipeline.stages.ready_made import ready_made
from fusion_pipeline.stages.stage import SAME_DAY, Frames, Stage, Task
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    PRODUCTION_HOURS,
    RAW_FORECASTS,
    RAW_INVERTER_LOGS,
    SOLAR_DAYS,
    SOLAR_HOURS,
)


def compute(task: Task) -> Frames:
    hours = hourly_energy(task[RAW_INVERTER_LOGS], task[SOLAR_HOURS])
    days = daily_energy(hours)

    stated_kwh = ready_made(task, "y_actual").reindex(days.index)
    takes_stated = stated_kwh.notna() & (days["coverage"] < MIN_COVERAGE)
    days["energy_kwh"] = days["energy_kwh"].mask(takes_stated, stated_kwh)
    days["coverage"] = days["coverage"].mask(takes_stated, 1.0)

    days["reason"] = unusable_reason(days.join(task.daily(SOLAR_DAYS)), task.site.kwp)
    days["is_usable"] = days["reason"].isna()
    is_measured = hours["is_resolved"] & (hours["logged_share"] > 0.99)
    return {DAILY_PRODUCTION: days.reset_index(), PRODUCTION_HOURS: hours[is_measured]}


STAGE = Stage(
    tables=(DAILY_PRODUCTION, PRODUCTION_HOURS),
    group="inputs",
    description="Each day's energy from the logs, and whether the day can be learned from.",
    reads=lambda settings: dict.fromkeys(
        (RAW_INVERTER_LOGS, RAW_FORECASTS, SOLAR_DAYS, SOLAR_HOURS), SAME_DAY
    ),
    compute=compute,
)
