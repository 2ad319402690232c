"""The PV chain on hours with weather."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.config import Site
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day, duration_h
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.site_weather import as_clear_as_their_day
from fusion_pipeline.stages.shared.weather import MIN_WEATHER_COVERAGE


def hourly_physics(
    site: Site, hours: pd.DataFrame, weather: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Each hour's kWh, NaN on days with too little weather; and each day's weather coverage."""
    return physics_of_sky(site, hours, components(hours, weather), by_day(hours))


def physics_of_sky(
    site: Site, hours: pd.DataFrame, sky: pd.DataFrame, days: Runs
) -> tuple[np.ndarray, np.ndarray]:
    """The same of the `components` of a sky, whose hours fall into these `days`."""
    has_weather = ~np.isnan(column_of(sky, "ghi"))
    ghi_clear = column_of(hours, "ghi_clear")
    # In polar night, any weather at all covers the day.
    covered_share = ratio(days.sum(ghi_clear * has_weather), days.sum(ghi_clear), otherwise=1)
    coverage = np.where(days.any(has_weather), covered_share, 0)

    physics_kwh = column_of(simulate(site, hours, sky), "power_kw") * duration_h(hours)
    clear_sky_kwh = column_of(hours, "clear_sky_kwh")
    physics_kwh = as_clear_as_their_day(physics_kwh, clear_sky_kwh, has_weather, days)
    has_enough_weather = coverage[days.of_row] >= MIN_WEATHER_COVERAGE
    return np.where(has_enough_weather, physics_kwh, np.nan), coverage
