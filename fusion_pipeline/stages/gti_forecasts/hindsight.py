"""What else was forecast for a day that is over: by each source alone, and at each lead.

Later days learn from these, and the report compares them. No day's own forecast rests on them.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.days import as_dates
from fusion_pipeline.engine.task import Task
from fusion_pipeline.hours import by_day, micros
from fusion_pipeline.solar.irradiance import components, split_for
from fusion_pipeline.solar.site_weather import site_weather
from fusion_pipeline.solar.variables import column_name
from fusion_pipeline.solar.weather_models import ghi_by_model
from fusion_pipeline.stages.shared.physics import hourly_physics
from fusion_pipeline.stages.shared.ready_made import from_service
from fusion_pipeline.stages.shared.weather import FULL_WEATHER_COVERAGE, weather_lead_days
from fusion_pipeline.store.schema import (
    FETCHED_WEATHER,
    LEAD_COLUMNS,
    RAW_WEATHER,
    SERVICE_COLUMNS,
    SOLAR_HOURS,
)


def source_rows(task: Task, weather: pd.DataFrame) -> pd.DataFrame:
    """The rows of `source_forecasts`."""
    kwh_by_source = {}
    if _is_over(task).any():
        sky = components(task[SOLAR_HOURS], weather)
        for model, ghi in ghi_by_model(weather).items():
            kwh_by_source[column_name("ghi", model)] = _physics_kwh(task, sky, ghi)
        for service, column in SERVICE_COLUMNS.items():
            fetched = from_service(task, column, task.days.numbers)
            kwh_by_source[service] = np.where(fetched.lead_days == 1, fetched.kwh, np.nan)

    table_kwh = np.reshape(list(kwh_by_source.values()), (-1, len(task.days))).T
    day, source = np.nonzero(~np.isnan(table_kwh) & _is_over(task)[:, None])
    return pd.DataFrame(
        {
            "date": as_dates(task.days.numbers[day]),
            "source": np.array(list(kwh_by_source), object)[source],
            "source_kwh": table_kwh[day, source],
        }
    )


def lead_columns(task: Task, weather: pd.DataFrame) -> dict[str, np.ndarray]:
    """The LEAD_COLUMNS of `gti_forecasts`. Each is NaN where no weather is of just that lead.

    The first lead serves only to compare the others with, so it is NaN where it is alone.
    """
    columns = {name: np.full(len(task.days), np.nan) for name in LEAD_COLUMNS.values()}
    has_issues = len(task[FETCHED_WEATHER]) or task[RAW_WEATHER]["issued_at"].notna().any()
    if not has_issues or not _is_over(task).any():
        return columns
    sky = components(task[SOLAR_HOURS], weather)
    first, *others = LEAD_COLUMNS.values()
    for lead, name in LEAD_COLUMNS.items():
        as_known = weather if name == first else _weather_at_lead(task, lead)
        is_wanted = _is_over(task) & (weather_lead_days(task[SOLAR_HOURS], as_known) == lead)
        if is_wanted.any():
            ghi = components(task[SOLAR_HOURS], as_known)["ghi"].to_numpy()
            columns[name] = np.where(is_wanted, _physics_kwh(task, sky, ghi), np.nan)
    is_alone = np.isnan([columns[name] for name in others]).all(axis=0)
    columns[first][is_alone] = np.nan
    return columns


def _weather_at_lead(task: Task, lead_days: int) -> pd.DataFrame:
    """Each day's weather, as it was known so many days ahead."""
    first_unknown_days = task.days.shifted(1 - lead_days, 1 - lead_days)
    known_at_us = micros(first_unknown_days.edges(task.site.timezone)[:-1].to_series()) - 1
    dated = task[RAW_WEATHER].dropna(subset="issued_at")
    return site_weather(task.site, dated, task[FETCHED_WEATHER], task[SOLAR_HOURS], known_at_us)


def _physics_kwh(task: Task, sky: pd.DataFrame, ghi: np.ndarray) -> np.ndarray:
    """By day: the physics of this GHI in the air of the day's own `sky`; NaN with a gap."""
    hours = task[SOLAR_HOURS]
    other_sky = sky.assign(**split_for(hours, ghi, sky))
    physics_kwh, coverage = hourly_physics(task.site, hours, other_sky)
    return np.where(coverage >= FULL_WEATHER_COVERAGE, by_day(hours).sum(physics_kwh), np.nan)


def _is_over(task: Task) -> np.ndarray:
    return task.days.numbers < task.today.toordinal()
