"""What a site's arrays would receive and give under a clear sky."""

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days
from fusion_pipeline.frames import column_of, float_frame, floats_of
from fusion_pipeline.hours import duration_h
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.variables import IRRADIANCES


def solar_hours(site: Site, days: Days) -> pd.DataFrame:
    """The local hours of `days`, with the columns of `with_sun`."""
    return with_sun(site, days.hours(site.timezone))


def with_sun(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """`periods` with the sun's position, `clear_sky_kwh` and `clear_sky_gti_kwh_m2`."""
    sun = sun_and_clear_sky(site, periods)
    dated_sun = pd.concat([periods, sun], axis="columns")
    clear_weather = {name: floats_of(sun, f"{name}_clear") for name in IRRADIANCES}
    output = simulate(site, dated_sun, float_frame(clear_weather, periods.index))
    length_h = duration_h(periods)
    dated_sun["clear_sky_kwh"] = column_of(output, "power_kw") * length_h
    dated_sun["clear_sky_gti_kwh_m2"] = column_of(output, "poa_global") * length_h / 1000
    return dated_sun
