"""The sun and the clear sky."""

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days
from fusion_pipeline.hours import by_day, duration_h
from fusion_pipeline.solar.geometry import daylight_hours, sun_and_clear_sky
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.stages.stage import Frames, Stage, Task
from fusion_pipeline.store.schema import SOLAR_DAYS, SOLAR_HOURS


def solar_hours(site: Site, days: Days) -> pd.DataFrame:
    return with_sun(site, days.hours(site.timezone))


def with_sun(site: Site, hours: pd.DataFrame) -> pd.DataFrame:
    """Any periods, with the sun and what the arrays give under a clear sky."""
    sun = sun_and_clear_sky(site, hours)
    output = simulate(site, sun, sun.rename(columns=lambda name: name.removesuffix("_clear")))
    clear_sky = {
        "clear_sky_kwh": output["power_kw"].to_numpy() * duration_h(hours),
        "clear_sky_gti_kwh_m2": output["poa_global"].to_numpy() * duration_h(hours) / 1000,
    }
    return pd.concat([hours, sun, pd.DataFrame(clear_sky, hours.index)], axis="columns")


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
