"""The band of a day beyond the roof's usual lead."""

import numpy as np

from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion import leads, outlook
from fusion_pipeline.stages.shared.leads import lead_record
from fusion_pipeline.stages.shared.weather import MIN_WEATHER_COVERAGE
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FORECASTS,
    GTI_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)


def is_beyond_usual_lead(task: Task, days: np.ndarray) -> np.ndarray:
    """For each of these day numbers, whether its forecast was moved toward a typical day."""
    usual_lead_days = task.values(FORECASTS, "usual_lead_days", days)
    return task.values(FORECASTS, "lead_days", days) > usual_lead_days


def at_their_lead(
    task: Task, offsets_kwh: np.ndarray, climate_offsets_kwh: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By day and level: the offsets of the usual lead, made right for each day's own.

    They widen as published, until the roof's errors at that lead take over.
    """
    knows_nothing = _knows_nothing(task)
    beyond = np.flatnonzero(is_beyond_usual_lead(task, task.days.numbers) & ~knows_nothing)
    lead_days = task.values(FORECASTS, "lead_days").astype(int)
    usual_lead_days = task.values(FORECASTS, "usual_lead_days").astype(int)
    as_published = np.where(knows_nothing, 0.0, 1.0)
    for day in beyond:
        as_published[day] = leads.published_boldness(lead_days[day], usual_lead_days[day])
    offsets_kwh = outlook.widened(offsets_kwh, climate_offsets_kwh, levels, as_published)
    if not len(beyond):
        return offsets_kwh

    days_read = task.days_read(FORECASTS)
    bold_kwh = task.values(FORECASTS, "bold_kwh", days_read)
    climate_kwh = task.values(FORECASTS, "climate_kwh", days_read)
    record = lead_record(task, days_read, bold_kwh, climate_kwh)
    level = task.values(ROOF_LEVELS, "level")
    forecast_kwh = task.values(FORECASTS, "free_kwh") / level
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh")
    boldness = task.values(FORECASTS, "boldness")
    for day in beyond:
        past = record.before(task.days.numbers[day], lead_days[day])
        own_kwh = leads.offsets_kwh(past, boldness[day], forecast_kwh[day], clear_kwh[day], levels)
        offsets_kwh[day] += leads.band_trust(past) * (level[day] * own_kwh - offsets_kwh[day])
    return offsets_kwh


def _knows_nothing(task: Task) -> np.ndarray:
    """Whether each day has neither weather nor a ready-made forecast."""
    return (
        (task.values(GTI_FORECASTS, "weather_coverage") < MIN_WEATHER_COVERAGE)
        & task.is_true(GTI_FORECASTS, "is_imputed")
        & task.is_true(AI_FORECASTS, "is_imputed")
    )
