"""The further off a day is, the more its forecast moves toward a typical day."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import looked_up, ratio, windows_before
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion import leads
from fusion_pipeline.fusion.outlook import CLIMATE_DAYS
from fusion_pipeline.stages.shared.blending import valid_kwh
from fusion_pipeline.stages.shared.leads import RECORD_DAYS, LeadRecord, lead_record
from fusion_pipeline.stats import count, median, quantile
from fusion_pipeline.store.schema import FORECASTS, GTI_FORECASTS, SOLAR_DAYS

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
