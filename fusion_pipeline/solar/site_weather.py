"""A site's weather, from its files and from the service, and the hours that have none."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.solar.weather import (
    day_ahead_weather,
    without_dead_radiation,
    without_superseded,
)


def site_weather(
    from_files: pd.DataFrame,
    fetched: pd.DataFrame,
    hours: pd.DataFrame,
    known_at_us: np.ndarray | None = None,
) -> pd.DataFrame:
    """As `day_ahead_weather`, from rows of `raw_weather` and of `fetched_weather`.

    In an hour that the owner's files cover, only they count.
    """
    own = day_ahead_weather(from_files, hours, known_at_us)
    if fetched.empty:
        return own
    # Hourly runs leave dozens of issues for each hour. Most are dropped before they are unpacked.
    is_given = fetched.notna()
    is_whole = is_given.loc[:, is_given.any()].all(axis="columns").to_numpy()
    fetched = without_superseded(fetched, is_whole, hours, known_at_us)
    of_service = day_ahead_weather(_one_value_a_row(fetched), hours, known_at_us)
    of_service = without_dead_radiation(of_service, hours)
    if own.empty:
        return of_service
    is_covered = own.notna().any(axis="columns")
    weather = own.combine_first(of_service.mask(is_covered, axis="index"))
    return weather.sort_index(axis="columns").dropna(axis="columns", how="all")


def as_clear_as_their_day(
    values: np.ndarray, under_clear_sky: np.ndarray, has_weather: np.ndarray, days: Runs
) -> np.ndarray:
    """Hourly `values`, where an hour without weather is as clear as the rest of its day.

    They have the unit of `under_clear_sky`. A day without any weather gets zeros.
    """
    clearness = ratio(days.sum(values), days.sum(under_clear_sky * has_weather), 0)
    return np.where(has_weather, values, clearness[days.of_row] * under_clear_sky)


def _one_value_a_row(fetched: pd.DataFrame) -> pd.DataFrame:
    """Fetched weather has a column for each variable. This gives it the form of the files' rows."""
    times = ["issued_at", "period_start", "period_end"]
    variables = fetched.columns.drop(times)
    values = fetched[variables].to_numpy(float)
    row, column = np.nonzero(~np.isnan(values))
    return pd.DataFrame(
        {
            **{name: fetched[name].array[row] for name in times},
            "variable": variables[column],
            "value": values[row, column],
            "file": 0,
        }
    )
