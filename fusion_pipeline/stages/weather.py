"""A site's weather, from its files and from the service."""

import pandas as pd

from fusion_pipeline.solar.weather import day_ahead_weather, without_dead_radiation
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_WEATHER

WEATHER_TABLES = (RAW_WEATHER, FETCHED_WEATHER)


def hourly_weather(task: Task, hours: pd.DataFrame) -> pd.DataFrame:
    """In an hour that the owner's files cover, only they count."""
    own = day_ahead_weather(task[RAW_WEATHER], hours)
    if task[FETCHED_WEATHER].empty:
        return own
    rows = task[FETCHED_WEATHER].melt(["issued_at", "period_start", "period_end"]).dropna()
    fetched = without_dead_radiation(day_ahead_weather(rows.assign(file=""), hours), hours)
    weather = own.combine_first(fetched.mask(own.notna().any(axis="columns"), axis="index"))
    return weather.sort_index(axis="columns").dropna(axis="columns", how="all")
