"""External forecasts and other daily values: from the site's files, or a forecast service."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config.services import SERVICES, Service
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.solar.weather import lead_days_of
from fusion_pipeline.store.schema import FETCHED_FORECASTS, GTI_FORECASTS, RAW_FORECASTS, SOLAR_DAYS
from fusion_pipeline.util.arrays import looked_up
from fusion_pipeline.util.days import day_numbers, day_starts
from fusion_pipeline.util.frames import column_of, floats_of, micros_of
from fusion_pipeline.util.hours import micros

EXTERNAL_TABLES = (RAW_FORECASTS, FETCHED_FORECASTS)
# No day gives more than full power from sunrise to sunset, and for so much longer in twilight.
TWILIGHT_H = 0.5


class ExternalForecast(NamedTuple):
    """By day: a forecast and its lead, NaN without one; and whether one was impossible."""

    kwh: np.ndarray
    lead_days: np.ndarray
    was_impossible: np.ndarray


def from_files(task: Task, column: str, days: np.ndarray) -> np.ndarray:
    """A column of `raw_forecasts` on these day numbers; NaN where no file gives it.

    Where files disagree, the last by name holds.
    """
    rows = task[RAW_FORECASTS]
    values = floats_of(rows, column)
    return _last_of_each_day(rows, values, ~np.isnan(values), days)


def daylight_hours(task: Task, days: np.ndarray) -> np.ndarray:
    """As a forecast file states them, or else as `solar_days` has them."""
    stated_h = from_files(task, "daylight_hours", days)
    return np.where(np.isnan(stated_h), task.values(SOLAR_DAYS, "daylight_hours", days), stated_h)


def from_services(
    task: Task, column: str, services: list[Service], days: np.ndarray
) -> ExternalForecast:
    """The newest `y_ai` or `y_gti` that these services gave for this roof before each day began."""
    rows = task[FETCHED_FORECASTS]
    if rows.empty:
        return _if_possible(task, np.full(len(days), np.nan), 1, days)
    day_began_at = day_starts(pd.DatetimeIndex(rows["date"]), task.site.timezone)
    ahead_us = micros(day_began_at) - micros_of(rows, "issued_at")
    kwh = rows[column].to_numpy(float)
    is_of_this_roof = np.any([_is_of_this_roof(task, service) for service in services], axis=0)
    counts = ~np.isnan(kwh) & (ahead_us > 0) & is_of_this_roof
    lead_days = _last_of_each_day(rows, lead_days_of(ahead_us), counts, days)
    return _if_possible(task, _last_of_each_day(rows, kwh, counts, days), lead_days, days)


def external_forecast(
    task: Task, column: str, days: np.ndarray, weather_lead: np.ndarray
) -> ExternalForecast:
    """`y_ai` or `y_gti` on these day numbers: a file's, or else a service's.

    A service's gives way to weather that is newer by a day.
    """
    filed = _if_possible(task, from_files(task, column, days), 1, days)
    services = [service for service in SERVICES if service.column == column]
    fetched = from_services(task, column, services, days)
    is_served = np.isnan(filed.kwh) & ~(weather_lead < fetched.lead_days)
    return ExternalForecast(
        kwh=np.where(is_served, fetched.kwh, filed.kwh),
        lead_days=np.where(is_served, fetched.lead_days, filed.lead_days),
        was_impossible=filed.was_impossible | (is_served & fetched.was_impossible),
    )


def external_ai_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """The external AI forecast, for a stage that comes after `gti_forecasts`.

    It must have read `weather_lead_days` and `daylight_hours` on these day numbers.
    """
    return external_forecast(
        task, "y_ai", days, task.values(GTI_FORECASTS, "weather_lead_days", days)
    ).kwh


def _if_possible(
    task: Task, kwh: np.ndarray, lead_days: np.ndarray | int, days: np.ndarray
) -> ExternalForecast:
    is_impossible = np.zeros(len(days), bool)
    if not np.isnan(kwh).all():
        # A lower `p_max` or inverter cuts a forecast, and does not prove it wrong.
        full_power_kw = max(task.site.kwp, task.settings.p_max or 0)
        is_impossible = kwh > full_power_kw * (daylight_hours(task, days) + TWILIGHT_H)
    kwh = np.where(is_impossible, np.nan, kwh)
    return ExternalForecast(kwh, np.where(np.isnan(kwh), np.nan, lead_days), is_impossible)


def _is_of_this_roof(task: Task, service: Service) -> np.ndarray:
    """For each fetched row: whether the service is on, and was asked for the present roof."""
    days, day_of_row = np.unique(task.days_read(FETCHED_FORECASTS), return_inverse=True)
    service_class = service.load()
    by_day = [service_class.asked_for(task.site, date.fromordinal(day)) for day in days.tolist()]
    wanted = np.array(by_day, object)[day_of_row]
    asked_for = task[FETCHED_FORECASTS]["asked_for"]
    # Rows of format 2 name no roof. Solcast's are trusted. Forecast.Solar's are sums of UTC days.
    is_trusted = asked_for.isna().to_numpy() & (service.key == "solcast")
    return (wanted != "") & (is_trusted | (asked_for.to_numpy(object, na_value="") == wanted))


def _last_of_each_day(
    rows: pd.DataFrame, values: np.ndarray, counts: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """For each of `days`, the value of its last row that counts."""
    dates = day_numbers(column_of(rows, "date"))
    by_date = np.argsort(dates, kind="stable")
    counted = by_date[counts[by_date]]
    return looked_up(dates[counted], values[counted], days)
