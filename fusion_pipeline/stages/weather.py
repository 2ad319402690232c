"""A site's weather, from its files and from the service."""

import numpy as np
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
    fetched = without_dead_radiation(
        day_ahead_weather(_one_value_a_row(task[FETCHED_WEATHER]), hours), hours
    )
    if own.empty:
        return fetched
    weather = own.combine_first(fetched.mask(own.notna().any(axis="columns"), axis="index"))
    return weather.sort_index(axis="columns").dropna(axis="columns", how="all")


def _one_value_a_row(fetched: pd.DataFrame) -> pd.DataFrame:
    times = ["issued_at", "period_start", "period_end"]
    names = fetched.columns.drop(times)
    values = fetched[names].to_numpy(float)
    row, column = np.nonzero(~np.isnan(values))
    columns = {name: fetched[name].array[row] for name in times}
    return pd.DataFrame(
        columns | {"variable": names[column], "value": values[row, column], "file": 0}
    )
