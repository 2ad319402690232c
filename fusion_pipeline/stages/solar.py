"""The sun and the clear sky."""

from fusion_pipeline.hours import by_day
from fusion_pipeline.solar.clear_sky import solar_hours
from fusion_pipeline.solar.geometry import daylight_hours
from fusion_pipeline.stages.stage import Frames, Stage, Task
from fusion_pipeline.store.schema import SOLAR_DAYS, SOLAR_HOURS


def compute(task: Task) -> Frames:
    hours = solar_hours(task.site, task.days)
    sums = {
        x: by_day(hours).sum(hours[x].to_numpy()) for x in ("clear_sky_kwh", "clear_sky_gti_kwh_m2")
    }
    days = task.frame(daylight_hours=daylight_hours(task.site.latitude, hours), **sums)
    return {SOLAR_DAYS: days, SOLAR_HOURS: hours}


STAGE = Stage(
    tables=(SOLAR_DAYS, SOLAR_HOURS),
    group="sources",
    description="Daylight hours, and what the arrays would receive and give under a clear sky.",
    reads=lambda settings: {},
    compute=compute,
)
