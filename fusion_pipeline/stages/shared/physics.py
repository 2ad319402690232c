"""The PV chain on hours with weather."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.config import Site
from fusion_pipeline.hours import by_day, duration_h
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.site_weather import as_clear_as_their_day
from fusion_pipeline.stages.shared.weather import MIN_WEATHER_COVERAGE


def hourly_physics(
    site: Site, hours: pd.DataFrame, weather: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Each hour's kWh, NaN on days with too little weather; and each day's weather coverage."""
    days = by_day(hours)
    sky = components(hours, weather)
    has_weather = ~np.isnan(sky["ghi"].to_numpy())
    ghi_clear = hours["ghi_clear"].to_numpy()
    # In polar night, any weather at all covers the day.
    covered_share = ratio(days.sum(ghi_clear * has_weather), days.sum(ghi_clear), otherwise=1)
    coverage = np.where(days.any(has_weather), covered_share, 0)

    physics_kwh = simulate(site, hours, sky)["power_kw"].to_numpy() * duration_h(hours)
    clear_sky_kwh = hours["clear_sky_kwh"].to_numpy()
    physics_kwh = as_clear_as_their_day(physics_kwh, clear_sky_kwh, has_weather, days)
    has_enough_weather = coverage[days.of_row] >= MIN_WEATHER_COVERAGE
    return np.where(has_enough_weather, physics_kwh, np.nan), coverage
