"""The sun and the clear sky."""

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days, duration_h
from fusion_pipeline.solar.geometry import daylight_hours, sun_and_clear_sky
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.stages.stage import Frames, Stage, Task
from fusion_pipeline.store.schema import SOLAR_DAYS, SOLAR_HOURS


def solar_hours(site: Site, days: Days) -> pd.DataFrame:
    return with_sun(site, days.hours(site.timezone))


def with_sun(site: Site, hours: pd.DataFrame) -> pd.DataFrame:
    """Any periods, with the sun and what the arrays give under a clear sky."""
    hours = hours.join(sun_and_clear_sky(site, hours))
    clear_sky = pd.DataFrame({name: hours[f"{name}_clear"] for name in ("ghi", "dni", "dhi")})
    output = simulate(site, hours, clear_sky)
    return hours.assign(
        clear_sky_kwh=output["power_kw"] * duration_h(hours),
        clear_sky_gti_kwh_m2=output["poa_global"] * duration_h(hours) / 1000,
    )


def compute(task: Task) -> Frames:
    hours = solar_hours(task.site, task.days)
    days = hours.groupby("date")[["clear_sky_kwh", "clear_sky_gti_kwh_m2"]].sum()
    days["daylight_hours"] = daylight_hours(task.site.latitude, hours)
    return {SOLAR_DAYS: days.reset_index(), SOLAR_HOURS: hours}


STAGE = Stage(
    tables=(SOLAR_DAYS, SOLAR_HOURS),
    group="sources",
    description="Daylight hours, and what the arrays would receive and give under a clear sky.",
    reads=lambda settings: {},
    compute=compute,
)
