"""The roof's record at each lead: what its valid days gave, and what would have been forecast.

The further off a day is, the more its forecast moves toward a typical day.

The band of a day beyond the roof's usual lead.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.forecast import leads
from fusion_pipeline.forecast import leads as outlook
from fusion_pipeline.forecast.leads import CLIMATE_DAYS, LeadHistory
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.shared.blending import valid_kwh
from fusion_pipeline.pipeline.stages.shared.weather import MIN_WEATHER_COVERAGE
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FORECASTS,
    GTI_FORECASTS,
    LEAD_COLUMNS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)
from fusion_pipeline.util.arrays import count, looked_up, median, quantile, ratio, windows_before

# A year holds every season.
RECORD_DAYS = 365


class LeadRecord(NamedTuple):
    """Valid days at a level of 1. `own` has the forecast that each had at its `own_lead_days`.

    `physics_kwh` is by day and by lead from 1.
    """

    days: np.ndarray
    own: LeadHistory
    own_lead_days: np.ndarray
    physics_kwh: np.ndarray

    def before(self, day: int, lead_days: int) -> LeadHistory:
        """Those of the RECORD_DAYS before `day` that have a forecast at this lead.

        The model is not run on old weather. A day's own forecast is moved by the difference in the
        physics, as far as the forecasts have followed the physics on these days.
        """
        rows = slice(*np.searchsorted(self.days, [day - RECORD_DAYS, day]))
        own = LeadHistory(*(values[rows] for values in self.own))
        own_lead_days = self.own_lead_days[rows]
        own_physics_kwh = self._physics_kwh(rows, own_lead_days)
        physics_kwh = self._physics_kwh(rows, np.full_like(own_lead_days, lead_days))
        slope = _slope(own_physics_kwh / own.clear_kwh, own.bold_kwh / own.clear_kwh)
        moved_kwh = np.maximum(own.bold_kwh + slope * (physics_kwh - own_physics_kwh), 0)
        bold_kwh = np.where(own_lead_days == lead_days, own.bold_kwh, moved_kwh)
        return LeadHistory(
            *(values[~np.isnan(bold_kwh)] for values in own._replace(bold_kwh=bold_kwh))
        )

    def _physics_kwh(self, rows: slice, lead_days: np.ndarray) -> np.ndarray:
        is_of_lead = np.array(list(LEAD_COLUMNS)) == lead_days[:, None]
        return np.fmax.reduce(np.where(is_of_lead, self.physics_kwh[rows], np.nan), axis=1)


def lead_record(
    task: Task, days: np.ndarray, bold_kwh: np.ndarray, climate_kwh: np.ndarray
) -> LeadRecord:
    """Of the valid ones among these day numbers, which have these columns of `forecasts`."""
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    of_all = LeadHistory(valid_kwh(task, days), bold_kwh, climate_kwh, clear_kwh)
    is_kept = ~np.isnan(of_all).any(axis=0) & (clear_kwh > 0)
    days = days[is_kept]
    by_lead_kwh = [task.values(GTI_FORECASTS, name, days) for name in LEAD_COLUMNS.values()]
    return LeadRecord(
        days=days,
        own=LeadHistory(*(values[is_kept] for values in of_all)),
        own_lead_days=task.values(GTI_FORECASTS, "lead_days", days),
        physics_kwh=np.column_stack(by_lead_kwh),
    )


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    """Of the least-squares line through the known points; 1 if they give none."""
    is_known = ~np.isnan(x)
    if not is_known.any():
        return 1
    deviations = x[is_known] - x[is_known].mean()
    return float(ratio((deviations * y[is_known]).sum(), (deviations**2).sum(), otherwise=1))


# The usual lead is the shortest that this share of the valid days reach. By judgement.
USUAL_LEAD_SHARE = 0.1
# With fewer days of production, earlier forecasts help to say what is typical. By judgement.
MIN_TAUGHT_DAYS = 10
# The last days lag behind the season, so those that followed a year ago count too. That took 0.3 to
# 0.4 points off the error of a typical day, on four sites of docs/accuracy.md with years of days.
COMING_DAYS = 30


class ByLead(NamedTuple):
    """By day of the task, the columns of `forecasts` of these names."""

    bold_kwh: np.ndarray
    climate_kwh: np.ndarray
    usual_lead_days: np.ndarray
    boldness: np.ndarray

    @classmethod
    def unmoved(cls, kwh: np.ndarray) -> "ByLead":
        """For a method that knows nothing of leads."""
        ones = np.ones(len(kwh))
        return cls(bold_kwh=kwh, climate_kwh=kwh, usual_lead_days=ones, boldness=ones)

    @property
    def moved_kwh(self) -> np.ndarray:
        return leads.moved_kwh(self.bold_kwh, self.climate_kwh, self.boldness)


def toward_climate(task: Task, bold_kwh: np.ndarray) -> ByLead:
    """Up to the usual lead a forecast stays as it is, since the model has learned at that lead."""
    earlier_days = task.days_before(RECORD_DAYS)
    days = task.days_with_look_back(RECORD_DAYS)
    all_bold_kwh = np.append(task.values(FORECASTS, "bold_kwh", earlier_days), bold_kwh)
    typical_kwh = _typical_kwh(task, days, all_bold_kwh)
    climate_kwh = np.where(np.isnan(typical_kwh), bold_kwh, typical_kwh)

    lead_days = task.values(GTI_FORECASTS, "lead_days").astype(int)
    usual_lead_days = _usual_lead_days(task, days)
    boldness = np.ones(len(bold_kwh))
    beyond = np.flatnonzero(lead_days > usual_lead_days)
    if len(beyond):
        earlier_climate_kwh = task.values(FORECASTS, "climate_kwh", earlier_days)
        record = lead_record(task, days, all_bold_kwh, np.append(earlier_climate_kwh, climate_kwh))
        for day in beyond:
            number = task.days.numbers[day]
            boldness[day] = _boldness(record, number, lead_days[day], usual_lead_days[day])
    return ByLead(bold_kwh, climate_kwh, usual_lead_days, boldness)


def _boldness(record: LeadRecord, day: int, lead_days: int, usual_lead_days: int) -> float:
    error_share = leads.own_error_share(record.before(day, usual_lead_days), usual_lead_days)
    prior = leads.prior_boldness(lead_days, usual_lead_days, error_share)
    return leads.learned_boldness(record.before(day, lead_days), prior)


def _typical_kwh(task: Task, days: np.ndarray, bold_kwh: np.ndarray) -> np.ndarray:
    """By day of the task: the clear sky times the season's median clearness; NaN at first."""
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    actual_kwh = valid_kwh(task, days)
    actual = ratio(actual_kwh, clear_kwh)
    days_a_year_ago = task.days.numbers[:, None] - RECORD_DAYS + np.arange(COMING_DAYS)
    a_year_ago = looked_up(days, actual, days_a_year_ago)
    taught = np.hstack([_recent(task, days, actual, CLIMATE_DAYS), a_year_ago])
    best_guess_kwh = np.where(np.isnan(actual_kwh), bold_kwh, actual_kwh)
    guessed = _recent(task, days, ratio(best_guess_kwh, clear_kwh), CLIMATE_DAYS)
    clearness = np.where(count(taught) >= MIN_TAUGHT_DAYS, median(taught), median(guessed))
    return clearness * task.values(SOLAR_DAYS, "clear_sky_kwh")


def _usual_lead_days(task: Task, days: np.ndarray) -> np.ndarray:
    """By day of the task. It is 1 until a day has been learned from."""
    is_valid = ~np.isnan(valid_kwh(task, days))
    lead_days = np.where(is_valid, task.values(GTI_FORECASTS, "lead_days", days), np.nan)
    usual = quantile(_recent(task, days, lead_days, RECORD_DAYS), USUAL_LEAD_SHARE)
    return np.nan_to_num(usual, nan=1).astype(int)


def _recent(task: Task, days: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """For each of the task's days, the last `size` known values of the year before it."""
    is_known = ~np.isnan(values)
    return windows_before(days[is_known], values[is_known], task.days.numbers, size, RECORD_DAYS)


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
