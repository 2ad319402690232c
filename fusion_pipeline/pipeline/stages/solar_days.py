"""`solar_days`: the sun and the clear sky."""

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.pipeline.engine.stage import SAME_DAY, Reads, Result, Stage, Task
from fusion_pipeline.pipeline.stages.shared.geometry import GEOMETRY_VIEW, geometries_on
from fusion_pipeline.solar.geometry import daylight_hours
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.store.schema import SOLAR_DAYS, SOLAR_HOURS
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day


def reads(settings: FusionSettings) -> Reads:
    """The roof's learned angles and shade. The sun follows from the site and the calendar."""
    return SAME_DAY.of(GEOMETRY_VIEW)


def compute(task: Task) -> Result:
    """The sun in each hour, and each day's sums."""
    hours = solar_hours(task.site, task.days, geometries_on(task, task.days.numbers))
    days = by_day(hours)
    day_rows = task.day_rows(
        daylight_hours=daylight_hours(task.site.latitude, hours),
        clear_sky_kwh=days.sum(column_of(hours, "clear_sky_kwh")),
        clear_sky_gti_kwh_m2=days.sum(column_of(hours, "clear_sky_gti_kwh_m2")),
        unshaded_kwh=days.sum(column_of(hours, "unshaded_kwh")),
    )
    return Result({SOLAR_DAYS: day_rows, SOLAR_HOURS: hours})


STAGE = Stage(
    tables=(SOLAR_DAYS, SOLAR_HOURS),
    group="sources",
    description="Daylight hours, and what the arrays would receive and give under a clear sky.",
    reads=reads,
    compute=compute,
)
