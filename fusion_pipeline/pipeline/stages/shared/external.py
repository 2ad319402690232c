"""What others forecast, and other daily values: from the site's files, or from a service.

`y_ai` and `y_gti` are the external forecasts, which take the places of Fusion's two own. All others
are outside forecasts, which are pooled with the result. The published method has no pool, and
gives its two places to Solcast and Forecast.Solar.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config.services import Service, services_giving
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.solar.variables import split_name
from fusion_pipeline.solar.weather import lead_days_of
from fusion_pipeline.store.schema import FETCHED_FORECASTS, GTI_FORECASTS, RAW_FORECASTS, SOLAR_DAYS
from fusion_pipeline.util.arrays import looked_up
from fusion_pipeline.util.days import day_numbers, day_starts
from fusion_pipeline.util.frames import column_of, floats_of, micros_of
from fusion_pipeline.util.hours import micros

EXTERNAL_TABLES = (RAW_FORECASTS, FETCHED_FORECASTS)
# No day gives more than full power from sunrise to sunset, and for so much longer in twilight.
TWILIGHT_H = 0.5


class GivenForecast(NamedTuple):
    """By day: a forecast and its lead, NaN without one; and whether one was impossible."""

    kwh: np.ndarray
    lead_days: np.ndarray
    was_impossible: np.ndarray

    def unless(self, is_dropped: np.ndarray) -> "GivenForecast":
        """As if it had not been given on some days."""
        return GivenForecast(
            kwh=np.where(is_dropped, np.nan, self.kwh),
            lead_days=np.where(is_dropped, np.nan, self.lead_days),
            was_impossible=self.was_impossible & ~is_dropped,
        )

    def or_else(self, other: "GivenForecast") -> "GivenForecast":
        """With the other on the days that it lacks."""
        is_lacking = np.isnan(self.kwh)
        return GivenForecast(
            kwh=np.where(is_lacking, other.kwh, self.kwh),
            lead_days=np.where(is_lacking, other.lead_days, self.lead_days),
            was_impossible=self.was_impossible | (is_lacking & other.was_impossible),
        )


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


def external_forecast(
    task: Task, column: str, days: np.ndarray, weather_lead: np.ndarray
) -> GivenForecast:
    """`y_ai` or `y_gti` on these day numbers: a file's or else, as published, a service's.

    A service's gives way to weather that is newer by a day.
    """
    given = _if_possible(task, from_files(task, column, days), 1, days)
    if not task.settings.is_published:
        return given
    by_service = _from_services(task, days)
    for service in services_giving("forecasts"):
        if service.column == column and service.name in by_service:
            fetched = by_service[service.name]
            given = given.or_else(fetched.unless(weather_lead < fetched.lead_days))
    return given


def external_ai_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """The external AI forecast, for a stage that comes after `gti_forecasts`.

    It must have read `weather_lead_days` and `daylight_hours` on these day numbers.
    """
    return external_forecast(
        task, "y_ai", days, task.values(GTI_FORECASTS, "weather_lead_days", days)
    ).kwh


def outside_forecasts(task: Task) -> dict[str, GivenForecast]:
    """By forecaster, in the order of their names: the forecasts of the task's days.

    A column that is named after a service, such as `y__solcast`, is that service's. So a file can
    bring the history that a service does not give.
    """
    days = task.days.numbers
    by_name = _from_services(task, days)
    rows = task[RAW_FORECASTS]
    service_names = {service.key: service.name for service in services_giving("forecasts")}
    for column, is_own in _rows_by_forecaster(rows).items():
        kwh = _last_of_each_day(rows, floats_of(rows, "forecast_kwh"), is_own, days)
        filed = _if_possible(task, kwh, 1, days)
        name = service_names.get(split_name(column)[1], column)
        by_name[name] = filed.or_else(by_name[name]) if name in by_name else filed
    return dict(sorted(by_name.items()))


def freshest(
    by_name: dict[str, GivenForecast], weather_lead: np.ndarray
) -> dict[str, GivenForecast]:
    """Each forecast gives way to the weather if that is newer by a day, or else to newer others."""
    if not by_name:
        return {}
    shortest_lead = np.fmin.reduce([given.lead_days for given in by_name.values()])
    wanted_lead = np.where(np.isnan(weather_lead), shortest_lead, weather_lead)
    return {name: given.unless(wanted_lead < given.lead_days) for name, given in by_name.items()}


def _from_services(task: Task, days: np.ndarray) -> dict[str, GivenForecast]:
    """By forecaster: the newest that was fetched for this roof before each day began."""
    rows = task[FETCHED_FORECASTS]
    if rows.empty:
        return {}
    day_began_at = day_starts(pd.DatetimeIndex(rows["date"]), task.site.timezone)
    ahead_us = micros(day_began_at) - micros_of(rows, "issued_at")
    by_service = [_is_of_this_roof(task, service) for service in services_giving("forecasts")]
    counts = (ahead_us > 0) & np.any(by_service, axis=0)

    by_name = {}
    for name, is_own in _rows_by_forecaster(rows).items():
        kwh = _last_of_each_day(rows, floats_of(rows, "forecast_kwh"), is_own & counts, days)
        lead_days = _last_of_each_day(rows, lead_days_of(ahead_us), is_own & counts, days)
        by_name[name] = _if_possible(task, kwh, lead_days, days)
    return by_name


def _rows_by_forecaster(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each forecaster, which of the rows are its own."""
    if rows.empty:
        return {}
    names = rows["forecaster"].to_numpy(object, na_value="")
    return {name: names == name for name in sorted(set(names)) if name}


def _if_possible(
    task: Task, kwh: np.ndarray, lead_days: np.ndarray | int, days: np.ndarray
) -> GivenForecast:
    is_impossible = np.zeros(len(days), bool)
    if not np.isnan(kwh).all():
        # A lower `p_max` or inverter cuts a forecast, and does not prove it wrong.
        full_power_kw = max(task.site.kwp, task.settings.p_max or 0)
        most_kwh = full_power_kw * (daylight_hours(task, days) + TWILIGHT_H)
        is_impossible = (kwh < 0) | (kwh > most_kwh)
    kwh = np.where(is_impossible, np.nan, kwh)
    return GivenForecast(kwh, np.where(np.isnan(kwh), np.nan, lead_days), is_impossible)


def _is_of_this_roof(task: Task, service: Service) -> np.ndarray:
    """For each fetched row: whether the service is on, and was asked for the present roof."""
    days, day_of_row = np.unique(task.days_read(FETCHED_FORECASTS), return_inverse=True)
    service_class = service.load()
    by_day = [service_class.asked_for(task.site, date.fromordinal(day)) for day in days.tolist()]
    wanted = np.array(by_day, object)[day_of_row]
    asked_for = task[FETCHED_FORECASTS]["asked_for"]
    # Rows of format 2 name no roof. Solcast's are trusted. Forecast.Solar's are sums of UTC days.
    is_its_own = (task[FETCHED_FORECASTS]["forecaster"] == service.name).to_numpy()
    is_trusted = asked_for.isna().to_numpy() & is_its_own & (service.key == "solcast")
    return (wanted != "") & (is_trusted | (asked_for.to_numpy(object, na_value="") == wanted))


def _last_of_each_day(
    rows: pd.DataFrame, values: np.ndarray, counts: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """For each of `days`, the value of its last row that counts."""
    dates = day_numbers(column_of(rows, "date"))
    by_date = np.argsort(dates, kind="stable")
    counted = by_date[counts[by_date]]
    return looked_up(dates[counted], values[counted], days)
