"""A task's hourly weather, and the physics forecast of the days that have enough of it."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.variables import LEAD, variable_of
from fusion_pipeline.solar.weather import as_clear_as_their_day, site_weather
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_WEATHER, SOLAR_HOURS, Table
from fusion_pipeline.util.arrays import Groups, ratio
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day, duration_h

# Both are shares of a day's clear-sky sunshine, set by judgement. With weather for less than the
# first, a day is flagged as imputed. With less than the second, it counts as having none.
FULL_WEATHER_COVERAGE = 0.98
MIN_WEATHER_COVERAGE = 0.5


def weather_views(lead_count: int = 1) -> tuple[Table, ...]:
    """What `hourly_weather` needs, with the fetched issues of so many leads."""
    return (RAW_WEATHER, FETCHED_WEATHER.newest(lead_count), SOLAR_HOURS)


def hourly_weather(task: Task) -> pd.DataFrame:
    """A row for each of the task's `solar_hours`, with a column for each variable that is known."""
    return site_weather(task.site, task[RAW_WEATHER], task[FETCHED_WEATHER], task[SOLAR_HOURS])


def weather_lead_days(hours: pd.DataFrame, weather: pd.DataFrame) -> np.ndarray:
    """By day: the lead of its oldest weather in daylight; NaN if it has none."""
    is_daylight = column_of(hours, "ghi_clear") > 0
    return by_day(hours).max(np.where(is_daylight, variable_of(weather, LEAD), np.nan))


def physics_of_sky(
    site: Site, hours: pd.DataFrame, sky: pd.DataFrame, days: Groups
) -> tuple[np.ndarray, np.ndarray]:
    """Each hour's kWh, NaN on days with too little weather; and each day's weather coverage.

    `sky` has the `components` of the hours, which fall into these `days`.
    """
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
