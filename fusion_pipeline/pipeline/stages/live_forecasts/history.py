"""What the roof has given: the hours of earlier days, and today's quarter hours so far."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.forecast.intraday import Curves, Examples, examples_of
from fusion_pipeline.forecast.quarters import clipped_kw, hourly_mean, smooth_kw
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.shared.blending import has_imputed_input
from fusion_pipeline.pipeline.stages.shared.roof import (
    available_by_hour_kwh,
    earlier_inverters,
    is_unobstructed,
)
from fusion_pipeline.quality import assessment
from fusion_pipeline.quality.curtailment import Curtailment
from fusion_pipeline.quality.latest_readings import measured_steps
from fusion_pipeline.quality.totals import HourlyLog
from fusion_pipeline.store.schema import FORECASTS, HOURLY_FORECASTS, RAW_INVERTER_LOGS, SOLAR_HOURS
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import QUARTERS_PER_HOUR, Days, day_numbers
from fusion_pipeline.util.frames import column_of, micros_of
from fusion_pipeline.util.hours import HOUR_US, by_day, duration_h, micros, values_by_hour

QUARTER_H = 1 / QUARTERS_PER_HOUR
# On the eight sites of docs/accuracy.md, 30 or 90 days did slightly worse.
LEARNED_DAYS = 60


class PeriodGrid:
    """Lays `periods` out with a row for each of `days`, which has room for the longest day."""

    def __init__(self, periods: pd.DataFrame, days: Days, steps_per_hour: int) -> None:
        self.periods = periods
        self._shape = (len(days), assessment.MAX_HOURS_IN_A_DAY * steps_per_hour)
        self._rows = day_numbers(column_of(periods, "date")) - days.first.toordinal()
        self._columns = by_day(periods).positions()

    def matrix(self, values: np.ndarray | pd.Series, absent: float = 0) -> np.ndarray:
        """A value for each period, laid out by day and step."""
        matrix = np.full(self._shape, absent, float)
        matrix[self._rows, self._columns] = values
        return matrix

    def matrix_of(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """A column of a table with the same periods, or with some of them; NaN for the others."""
        return self.matrix(values_by_hour(rows, column, self.periods), absent=np.nan)

    def flat(self, matrix: np.ndarray) -> np.ndarray:
        """The reverse of `matrix`."""
        return matrix[self._rows, self._columns]


class HourlyHistory(NamedTuple):
    """The day-ahead hours of some days, with their P10 and P90. Not all days have readings."""

    curves: Curves
    p10_kw: np.ndarray
    p90_kw: np.ndarray
    examples: Examples

    def before(self, position: int) -> "HourlyHistory":
        """The LEARNED_DAYS before the task's day at this position."""
        days = slice(position, position + LEARNED_DAYS)
        examples = Examples(self.examples.terms[days], self.examples.errors[days])
        return HourlyHistory(
            self.curves.of_days(days), self.p10_kw[days], self.p90_kw[days], examples
        )


def read_past(task: Task, hours: PeriodGrid, counts_imputed: bool = False) -> HourlyHistory:
    """The days of `hours`, which begin LEARNED_DAYS before the task's.

    If it `counts_imputed`, the days that lacked weather have their readings too.
    """
    days = task.days_with_look_back(LEARNED_DAYS)
    is_counted = is_unobstructed(task, days) & (counts_imputed | ~has_imputed_input(task, days))
    measured_kw = hours.matrix(available_by_hour_kwh(task, hours.periods), absent=np.nan)
    curves = Curves(
        forecast_kw=np.nan_to_num(hours.matrix_of(task[HOURLY_FORECASTS], "forecast_kwh")),
        clear_kw=np.nan_to_num(hours.matrix_of(task[SOLAR_HOURS], "clear_sky_kwh")),
        measured_kw=np.where(is_counted[:, None], measured_kw, np.nan),
        step_h=1,
    )
    return HourlyHistory(
        curves=curves,
        p10_kw=hours.matrix_of(task[HOURLY_FORECASTS], "p10_kwh"),
        p90_kw=hours.matrix_of(task[HOURLY_FORECASTS], "p90_kwh"),
        examples=examples_of(curves),
    )


def readings_so_far(task: Task, quarters: pd.DataFrame, moments_us: np.ndarray) -> HourlyLog:
    """The energy in `quarters`, or other steps with the sun, to each day's moment; NaN if unknown.

    A day on which the log cannot be right, by its size or its clock, has no readings at all.
    """
    site = task.site
    days = by_day(quarters)
    log = _known_rows(task, moments_us)
    measured = measured_steps(log, quarters, site, earlier_inverters(task))
    is_past = micros_of(quarters, "period_end") <= moments_us[days.of_row]
    measured = measured._replace(energy_kwh=np.where(is_past, measured.energy_kwh, np.nan))

    most_kw = assessment.MAX_UNDERSTATEMENT * assessment.MAX_HOURLY_KWH_PER_KWP * site.kwp
    is_too_high = measured.energy_kwh > most_kw * duration_h(quarters)
    is_wrong = days.any(is_too_high | assessment.dark_hours(measured, quarters, site.kwp))
    return measured._replace(
        energy_kwh=np.where(is_wrong[days.of_row], np.nan, measured.energy_kwh)
    )


def with_smooth_hours(
    task: Task, quarters: PeriodGrid, read_kw: np.ndarray, shape_kw: np.ndarray
) -> np.ndarray:
    """The readings by day and quarter, with the hours that were logged whole made continuous.

    Such a reading does not say how its hour went, so it is shared out like a forecast.
    """
    log_ends_us = np.sort(micros_of(task[RAW_INVERTER_LOGS], "period_end"))
    starts_us = quarters.matrix(micros_of(quarters.periods, "period_start"))[:, ::QUARTERS_PER_HOUR]
    ended_by_start = log_ends_us.searchsorted(starts_us, side="right")
    ended_before_end = log_ends_us.searchsorted(starts_us + HOUR_US, side="left")
    whole_hours_kwh = np.where(ended_before_end == ended_by_start, hourly_mean(read_kw), np.nan)
    limit_kw = task.values(FORECASTS, "max_kw")[:, None]
    shared_out_kw = clipped_kw(smooth_kw(whole_hours_kwh, shape_kw), limit_kw)
    return np.where(np.isnan(shared_out_kw), read_kw, shared_out_kw)


def without_curtailed(
    read_kw: np.ndarray, forecast_kw: np.ndarray, clear_kw: np.ndarray
) -> np.ndarray:
    """The readings by day and quarter, with NaN in the hours that may have been curtailed.

    Those say nothing of the sky, and so must not lower the rest of the day.
    """
    day_count, quarter_count = read_kw.shape
    hours = Groups(np.arange(read_kw.size) // QUARTERS_PER_HOUR)
    days = Groups(np.arange(day_count).repeat(quarter_count // QUARTERS_PER_HOUR))

    def while_read(power_kw: np.ndarray) -> np.ndarray:
        return hours.mean(np.where(np.isnan(read_kw), np.nan, power_kw).ravel())

    curtailment = Curtailment(
        while_read(read_kw), while_read(forecast_kw), while_read(clear_kw), days
    )
    is_curtailed = curtailment.may_be_curtailed[hours.of_row].reshape(read_kw.shape)
    return np.where(is_curtailed, np.nan, read_kw)


def _known_rows(task: Task, moments_us: np.ndarray) -> pd.DataFrame:
    """The logged intervals that had ended by the moment of the day that they end in."""
    log = task[RAW_INVERTER_LOGS]
    starts_us = micros_of(log, "period_start")
    ends_us = micros_of(log, "period_end")
    day_starts_us = micros(task.days.edges(task.site.timezone))[:-1]
    day = np.searchsorted(day_starts_us, ends_us) - 1
    # In a replay, an interval that reaches back past the moment before would leak into that day.
    reaches_back = (day > 0) & (starts_us < moments_us[day - 1])
    return log[(ends_us <= moments_us[day]) & ~reaches_back]
