"""Reads the earlier days' forecasts and production for `forecast/leads.py`, and applies it."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.forecast import leads, persistence
from fusion_pipeline.forecast.leads import RECORD_DAYS, LeadHistory, LeadRecord
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.shared.blending import valid_kwh
from fusion_pipeline.pipeline.stages.shared.roof import training_clearness
from fusion_pipeline.pipeline.stages.shared.weather import MIN_WEATHER_COVERAGE
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FORECASTS,
    GTI_FORECASTS,
    LEAD_COLUMNS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)
from fusion_pipeline.util.arrays import ratio


class Shrinkage(NamedTuple):
    """By day, as columns of `forecasts`. `bold_kwh` is the raw forecast, `boldness` its weight."""

    bold_kwh: np.ndarray
    climate_kwh: np.ndarray
    usual_lead_days: np.ndarray
    boldness: np.ndarray

    @classmethod
    def unshrunk(cls, kwh: np.ndarray) -> "Shrinkage":
        """For a method that knows nothing of leads."""
        ones = np.ones(len(kwh))
        return cls(bold_kwh=kwh, climate_kwh=kwh, usual_lead_days=ones, boldness=ones)


def shrinkage(task: Task, raw_kwh: np.ndarray) -> Shrinkage:
    """Up to the usual lead a forecast is not shrunk, since the model has learned at that lead.

    A day without weather has no skill at any lead, and gets what the roof has lately given.
    """
    earlier_days = task.days_before(RECORD_DAYS)
    days = task.days_with_look_back(RECORD_DAYS)
    all_raw_kwh = np.append(task.values(FORECASTS, "bold_kwh", earlier_days), raw_kwh)
    actual_kwh = valid_kwh(task, days)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    typical_kwh = clear_kwh[RECORD_DAYS:] * leads.typical_clearness(
        days, ratio(actual_kwh, clear_kwh), ratio(all_raw_kwh, clear_kwh), task.days.numbers
    )
    climate_kwh = np.where(np.isnan(typical_kwh), raw_kwh, typical_kwh)

    all_lead_days = task.values(GTI_FORECASTS, "lead_days", days)
    valid_lead_days = np.where(np.isnan(actual_kwh), np.nan, all_lead_days)
    usual_lead_days = leads.usual_leads(days, valid_lead_days, task.days.numbers)
    lead_days = all_lead_days[RECORD_DAYS:].astype(int)
    raw_weight = np.ones(len(raw_kwh))
    beyond = np.flatnonzero(lead_days > usual_lead_days)
    if len(beyond):
        earlier_climate_kwh = task.values(FORECASTS, "climate_kwh", earlier_days)
        record = _lead_record(task, days, all_raw_kwh, np.append(earlier_climate_kwh, climate_kwh))
        for day in beyond:
            number = task.days.numbers[day]
            raw_weight[day] = record.raw_weight(number, lead_days[day], usual_lead_days[day])

    lacks_weather = is_by_persistence(task)
    if lacks_weather.any():
        climate_kwh = np.where(lacks_weather, _persistence_kwh(task), climate_kwh)
        raw_weight[lacks_weather] = 0
    return Shrinkage(raw_kwh, climate_kwh, usual_lead_days, raw_weight)


def _persistence_kwh(task: Task) -> np.ndarray:
    """By day, normalised. Until there is a log to follow, it is the stand-in for the physics."""
    days = task.days_with_look_back(persistence.REACH_DAYS)
    clearness = persistence.recent_clearness(
        days, training_clearness(task, days), task.days.numbers
    )
    by_log_kwh = clearness * task.values(SOLAR_DAYS, "clear_sky_kwh")
    return np.where(np.isnan(by_log_kwh), task.values(GTI_FORECASTS, "gti_kwh"), by_log_kwh)


def is_beyond_usual_lead(task: Task, days: np.ndarray) -> np.ndarray:
    """For each of these day numbers, whether its forecast was shrunk toward climatology."""
    usual_lead_days = task.values(FORECASTS, "usual_lead_days", days)
    return task.values(FORECASTS, "lead_days", days) > usual_lead_days


def at_their_lead(
    task: Task, offsets_kwh: np.ndarray, climate_offsets_kwh: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By day and level: the offsets of the usual lead, made right for each day's own.

    They widen as published, until the roof's errors at that lead take over.
    """
    beyond = np.flatnonzero(is_beyond_usual_lead(task, task.days.numbers))
    lead_days = task.values(FORECASTS, "lead_days").astype(int)
    usual_lead_days = task.values(FORECASTS, "usual_lead_days").astype(int)
    as_published = np.ones(len(task.days))
    for day in beyond:
        as_published[day] = leads.published_raw_weight(lead_days[day], usual_lead_days[day])
    offsets_kwh = leads.widened(offsets_kwh, climate_offsets_kwh, levels, as_published)
    if not len(beyond):
        return offsets_kwh

    days_read = task.days_read(FORECASTS)
    raw_kwh = task.values(FORECASTS, "bold_kwh", days_read)
    climate_kwh = task.values(FORECASTS, "climate_kwh", days_read)
    record = _lead_record(task, days_read, raw_kwh, climate_kwh)
    index = task.values(ROOF_LEVELS, "level")
    forecast_kwh = task.values(FORECASTS, "free_kwh") / index
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh")
    weight = task.values(FORECASTS, "boldness")
    for day in beyond:
        past = record.before(task.days.numbers[day], lead_days[day])
        own_kwh = leads.offsets_kwh(past, weight[day], forecast_kwh[day], clear_kwh[day], levels)
        offsets_kwh[day] += leads.band_trust(past) * (index[day] * own_kwh - offsets_kwh[day])
    return offsets_kwh


def is_by_persistence(task: Task) -> np.ndarray:
    """Whether each day follows the log, for want of both weather and an external forecast.

    The published method has its own stand-ins for those.
    """
    return (
        (task.values(GTI_FORECASTS, "weather_coverage") < MIN_WEATHER_COVERAGE)
        & task.is_true(GTI_FORECASTS, "is_imputed")
        & task.is_true(AI_FORECASTS, "is_imputed")
        & (not task.settings.is_published)
    )


def _lead_record(
    task: Task, days: np.ndarray, raw_kwh: np.ndarray, climate_kwh: np.ndarray
) -> LeadRecord:
    """Of the valid days among these day numbers, whose raw and typical energies are given."""
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    of_all = LeadHistory(valid_kwh(task, days), raw_kwh, climate_kwh, clear_kwh)
    is_kept = ~np.isnan(of_all).any(axis=0) & (clear_kwh > 0)
    days = days[is_kept]
    by_lead_kwh = [task.values(GTI_FORECASTS, name, days) for name in LEAD_COLUMNS.values()]
    return LeadRecord(
        days=days,
        own=LeadHistory(*(values[is_kept] for values in of_all)),
        own_lead_days=task.values(GTI_FORECASTS, "lead_days", days),
        physics_kwh=np.column_stack(by_lead_kwh),
    )
