"""A task's weather, and how much of it a day needs."""

import numpy as np
import pandas as pd

from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day
from fusion_pipeline.solar.site_weather import site_weather
from fusion_pipeline.solar.variables import LEAD, variable_of
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_WEATHER, SOLAR_HOURS, Table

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
