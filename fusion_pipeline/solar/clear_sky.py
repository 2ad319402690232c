"""What a site's arrays would receive and give under a clear sky."""

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days
from fusion_pipeline.hours import duration_h
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.solar.pv import simulate


def solar_hours(site: Site, days: Days) -> pd.DataFrame:
    """The local hours of `days`, with the columns of `with_sun`."""
    return with_sun(site, days.hours(site.timezone))


def with_sun(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """`periods` with the sun's position, `clear_sky_kwh` and `clear_sky_gti_kwh_m2`."""
    sun = sun_and_clear_sky(site, periods)
    dated_sun = pd.concat([periods, sun], axis="columns")
    clear_weather = sun.rename(columns=lambda name: name.removesuffix("_clear"))
    output = simulate(site, dated_sun, clear_weather)
    length_h = duration_h(periods)
    clear_sky = {
        "clear_sky_kwh": output["power_kw"].to_numpy() * length_h,
        "clear_sky_gti_kwh_m2": output["poa_global"].to_numpy() * length_h / 1000,
    }
    return pd.concat([dated_sun, pd.DataFrame(clear_sky, periods.index)], axis="columns")
