"""What else was forecast for a day that is over: by each source alone, and at each lead.

Later days learn from these, and the report compares them. No day's own forecast rests on them.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
from fusion_pipeline.days import as_dates
from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import column_of, floats_of
from fusion_pipeline.hours import micros
from fusion_pipeline.solar.irradiance import components, skies_with
from fusion_pipeline.solar.site_weather import SiteForecasts
from fusion_pipeline.solar.variables import column_name
from fusion_pipeline.solar.weather_models import ghi_by_model
from fusion_pipeline.stages.shared.physics import physics_of_sky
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
    kwh_by_source: dict[str, np.ndarray] = {}
    if _is_over(task).any():
        by_model = {column_name("ghi", model): ghi for model, ghi in ghi_by_model(weather).items()}
        kwh_by_source = _physics_kwh(task, weather, by_model)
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
    hours = task[SOLAR_HOURS]
    from_files = task[RAW_WEATHER]
    dated = from_files if from_files.empty else from_files.dropna(subset="issued_at")
    forecasts = SiteForecasts(task.site, dated, task[FETCHED_WEATHER])
    first, *others = LEAD_COLUMNS.values()
    is_wanted = {}
    ghi = {}
    for lead, name in LEAD_COLUMNS.items():
        as_known = weather if name == first else forecasts.on(hours, _known_at_us(task, lead))
        is_wanted[name] = _is_over(task) & (weather_lead_days(hours, as_known) == lead)
        if is_wanted[name].any():
            ghi[name] = floats_of(components(hours, as_known), "ghi")

    for name, kwh in _physics_kwh(task, weather, ghi).items():
        columns[name] = np.where(is_wanted[name], kwh, np.nan)
    is_alone = np.isnan([columns[name] for name in others]).all(axis=0)
    columns[first][is_alone] = np.nan
    return columns


def _known_at_us(task: Task, lead_days: int) -> np.ndarray:
    """For each day, the last moment that is so many days ahead of it."""
    first_unknown_days = task.days.shifted(1 - lead_days, 1 - lead_days)
    return micros(first_unknown_days.edges(task.site.timezone))[:-1] - 1


def _physics_kwh(
    task: Task, weather: pd.DataFrame, ghi_by_name: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """By day: the physics of each GHI in the air of the day's own `weather`; NaN with a gap."""
    if not ghi_by_name:
        return {}
    hours = task[SOLAR_HOURS]
    suns, skies = skies_with(hours, components(hours, weather), list(ghi_by_name.values()))
    days = Runs(np.arange(len(suns)) // len(hours), column_of(suns, "date"))
    physics_kwh, coverage = physics_of_sky(task.site, suns, skies, days)
    day_kwh = np.where(coverage >= FULL_WEATHER_COVERAGE, days.sum(physics_kwh), np.nan)
    return dict(zip(ghi_by_name, np.split(day_kwh, len(ghi_by_name)), strict=True))


def _is_over(task: Task) -> np.ndarray:
    return task.days.numbers < task.today.toordinal()
