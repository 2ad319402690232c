"""Updates the day-ahead forecast by the weather that has been issued since, in quarter hours.

The fallback day, which follows the horizon, has no day-ahead forecast. It starts as a copy of the
day before, and is then updated by its own weather like any other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.forecast.bands import spreads_by_sky
from fusion_pipeline.forecast.quarters import (
    clipped_kw,
    hourly_mean,
    in_order_kw,
    interpolated_shares,
    smooth_kw,
)
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.live_forecasts.history import (
    LEARNED_DAYS,
    QUARTER_H,
    HourlyHistory,
    PeriodGrid,
)
from fusion_pipeline.pipeline.stages.shared.geometry import geometries_on
from fusion_pipeline.pipeline.stages.shared.weather import FULL_WEATHER_COVERAGE, physics_of_sky
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.solar.weather import DAY_US, SiteForecasts
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FETCHED_WEATHER,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    GTI_HOURS,
    HOURLY_FORECASTS,
    RAW_WEATHER,
    ROOF_LEVELS,
    SOLAR_HOURS,
    Table,
)
from fusion_pipeline.util.arrays import looked_up, ratio
from fusion_pipeline.util.days import Days, as_dates
from fusion_pipeline.util.frames import floats_of, micros_of
from fusion_pipeline.util.hours import by_day
from fusion_pipeline.util.quantiles import NAMED_LEVELS

# By judgement, so many days hold both sun and cloud, and the shade moves little within them.
ROOF_FACTOR_DAYS = 14
# This share of a clear day, at a factor of 1, is the prior. It matters only for a new roof.
PRIOR_CLEAR_DAYS = 0.25
# These are a day's quantiles, in the order of the last axis that holds them.
DAY_QUANTILES = ("lower_kwh", *NAMED_LEVELS, "upper_kwh")
# This is about what `solar.pv` gives a pitched roof in diffuse light, over its rating and the GHI.
OVERCAST_PERFORMANCE_RATIO = 0.8
STANDARD_W_M2 = 1000
# The sides of a band, as the first axis of its gains.
DOWN = 0
UP = 1
_COPIED_TABLES = (ROOF_LEVELS, AI_FORECASTS, FORECASTS, FORECAST_UNCERTAINTY)


class NewestPhysics(NamedTuple):
    """The task's hours with their `physics_kwh`; and by day, whether the weather covers it.

    The skies are the `components` of those hours: as they are known now, and were a day ahead.
    """

    hours: pd.DataFrame
    has_full_weather: np.ndarray
    sky: pd.DataFrame
    day_ahead_sky: pd.DataFrame


def _with_newer_weather_kwh(
    task: Task, hours: PeriodGrid, past: HourlyHistory, newest: NewestPhysics
) -> np.ndarray:
    """By day of the task and hour. Where the weather is as it was, so is the forecast.

    The day-ahead hours know the roof, so only the change in the physics is applied to them. Less
    light takes its share away. More light adds what the roof makes of it, since a dull hour's
    forecast says little about a bright one.
    """
    own_days = slice(LEARNED_DAYS, None)
    all_old_kwh = hours.matrix_of(task[GTI_HOURS], "physics_kwh")
    day_ahead_kwh = past.curves.forecast_kw[own_days]
    old_kwh = all_old_kwh[own_days]
    new_kwh = hours.matrix_of(newest.hours, "physics_kwh")[own_days]
    clear_kwh = past.curves.clear_kw[own_days]
    factor = _roof_factor(task, past, all_old_kwh, clear_kwh)

    dimmed_kwh = day_ahead_kwh * ratio(new_kwh, old_kwh)
    brightened_kwh = day_ahead_kwh + factor * (new_kwh - old_kwh)
    brightest_kwh = np.maximum(factor * np.maximum(new_kwh, clear_kwh), day_ahead_kwh)
    # A day that had no weather has only a stand-in for a forecast, unless one was external.
    is_stand_in = task.is_true(AI_FORECASTS, "is_imputed")[:, None] & np.isnan(old_kwh)
    updated_kwh = np.select(
        [new_kwh < old_kwh, new_kwh > old_kwh, is_stand_in & ~np.isnan(new_kwh)],
        [dimmed_kwh, np.minimum(brightened_kwh, brightest_kwh), factor * new_kwh],
        default=day_ahead_kwh,
    )
    change_kwh = updated_kwh - day_ahead_kwh
    return updated_kwh - _foreseen_share(task, np.nansum(change_kwh, axis=1))[:, None] * change_kwh


def _foreseen_share(task: Task, change_kwh: np.ndarray) -> np.ndarray:
    """By day: how much of this change the outside forecasts have made already.

    If they knew of the clouds before the weather did, those must not be taken off twice.
    """
    by_outside_kwh = task.values(FORECASTS, "forecast_kwh") - task.values(FORECASTS, "own_kwh")
    share = ratio(np.sign(change_kwh) * by_outside_kwh, np.abs(change_kwh))
    return np.nan_to_num(share).clip(0, 1)


def newest_physics(task: Task, moments_us: np.ndarray) -> NewestPhysics:
    """Of the weather that is known at each day's moment."""
    is_own = task.days_read(SOLAR_HOURS) >= task.days.first.toordinal()
    hours = task[SOLAR_HOURS][is_own].reset_index(drop=True)
    forecasts = SiteForecasts(task.site, task[RAW_WEATHER], task[FETCHED_WEATHER])
    sky = components(hours, forecasts.on(hours, moments_us))
    physics_kwh, coverage = physics_of_sky(task.site, hours, sky, by_day(hours))
    return NewestPhysics(
        hours=hours.assign(physics_kwh=physics_kwh),
        has_full_weather=coverage >= FULL_WEATHER_COVERAGE,
        sky=sky,
        day_ahead_sky=components(hours, forecasts.on(hours)),
    )


def _roof_factor(
    task: Task, past: HourlyHistory, physics_kwh: np.ndarray, clear_kwh: np.ndarray
) -> np.ndarray:
    """By day of the task and hour: the roof's output over its physics at that time of day.

    It is that of the recent unobstructed days, brought to the day's own state. The forecast
    stands in for an hour without a reading.
    """
    days = task.days_with_look_back(LEARNED_DAYS)
    indexes = task.values(ROOF_LEVELS, "level", days)[:, None]
    was_unobstructed = ~task.is_true(ROOF_LEVELS, "was_covered", days + 1)[:, None]
    measured_kwh = past.curves.measured_kw
    output_kwh = np.where(np.isnan(measured_kwh), past.curves.forecast_kw, measured_kwh)
    is_counted = was_unobstructed & ~np.isnan(physics_kwh)

    def recent_sum_kwh(energy_kwh: np.ndarray) -> np.ndarray:
        earlier_kwh = np.where(is_counted, energy_kwh, 0)[LEARNED_DAYS - ROOF_FACTOR_DAYS : -1]
        recent_kwh = sliding_window_view(earlier_kwh, ROOF_FACTOR_DAYS, axis=0).sum(axis=-1)
        return recent_kwh + PRIOR_CLEAR_DAYS * clear_kwh

    unobstructed_factor = ratio(
        recent_sum_kwh(output_kwh / indexes), recent_sum_kwh(physics_kwh), 1
    )
    forecast_kwh = task.values(FORECASTS, "forecast_kwh")
    state_share = ratio(forecast_kwh, task.values(FORECASTS, "free_kwh"), otherwise=1)
    return unobstructed_factor * indexes[LEARNED_DAYS:] * state_share[:, None]


class UpdatedForecast(NamedTuple):
    """Before any reading. Arrays are by day, in kW also by quarter; quantiles add a last axis."""

    day_ahead_kw: np.ndarray
    forecast_kw: np.ndarray
    quantiles_kw: np.ndarray
    clear_kw: np.ndarray
    shape_kw: np.ndarray
    ceiling_kw: np.ndarray
    total_kwh: np.ndarray
    max_kwh: np.ndarray
    day_quantiles_kwh: np.ndarray

    def of_day(self, position: int) -> "UpdatedForecast":
        """The same without the axis of the days."""
        return UpdatedForecast(*(values[position] for values in self))


def updated_forecast(
    task: Task, hours: PeriodGrid, quarters: PeriodGrid, past: HourlyHistory, newest: NewestPhysics
) -> UpdatedForecast:
    """Where no newer weather is known, it has the very numbers of the day-ahead tables."""

    def stored_kwh(column: str) -> np.ndarray:
        return hours.matrix_of(task[HOURLY_FORECASTS], column)[LEARNED_DAYS:]

    clear_kw = quarters.matrix(quarters.periods["clear_sky_kwh"]) / QUARTER_H
    is_in_day = quarters.matrix(np.ones(len(quarters.periods)))
    limit_kw = task.values(FORECASTS, "max_kw")[:, None]

    def as_quarters_kw(hourly_kwh: np.ndarray, shape_kw: np.ndarray) -> np.ndarray:
        return np.where(is_in_day, clipped_kw(smooth_kw(hourly_kwh, shape_kw), limit_kw), 0)

    old_hours_kwh = stored_kwh("forecast_kwh")

    def within_limit_kwh(hourly_kwh: np.ndarray) -> np.ndarray:
        return np.minimum(hourly_kwh, np.maximum(limit_kw, old_hours_kwh))

    new_hours_kwh = within_limit_kwh(_with_newer_weather_kwh(task, hours, past, newest))
    old_kwh = task.values(FORECASTS, "forecast_kwh")
    new_kwh = (old_kwh + np.nansum(new_hours_kwh - old_hours_kwh, axis=1)).clip(0)
    gains = _spread_gains(old_kwh, new_kwh, past.curves.clear_kw[LEARNED_DAYS:].sum(axis=1))

    day_quantiles_kwh = [
        _moved(task.values(FORECAST_UNCERTAINTY, name), old_kwh, new_kwh, gains)
        for name in DAY_QUANTILES
    ]
    quantiles_kwh = [
        _moved(stored_kwh(name), old_hours_kwh, new_hours_kwh, gains[..., None])
        for name in NAMED_LEVELS
    ]
    shape_kw = _shape_kw(task, quarters, newest.hours, newest.sky)
    day_ahead_shape_kw = _shape_kw(task, quarters, newest.hours, newest.day_ahead_sky)
    curves_kwh = np.array([new_hours_kwh, *map(within_limit_kwh, quantiles_kwh)])
    forecast_kw, *quantiles_kw = as_quarters_kw(curves_kwh, shape_kw)
    most_kwh = np.maximum(task.values(FORECASTS, "max_kwh"), new_kwh)
    return UpdatedForecast(
        day_ahead_kw=as_quarters_kw(old_hours_kwh, day_ahead_shape_kw),
        forecast_kw=forecast_kw,
        quantiles_kw=np.stack(in_order_kw(*quantiles_kw), axis=-1),
        clear_kw=clear_kw,
        shape_kw=shape_kw,
        ceiling_kw=np.maximum(limit_kw * (clear_kw > 0), forecast_kw),
        total_kwh=new_kwh,
        max_kwh=most_kwh,
        day_quantiles_kwh=np.minimum(np.stack(day_quantiles_kwh, axis=-1), most_kwh[:, None]),
    )


def _shape_kw(
    task: Task, quarters: PeriodGrid, hours: pd.DataFrame, sky: pd.DataFrame
) -> np.ndarray:
    """By day and quarter: a mix of the roof's clear sky and of an overcast one with the same GHI.

    Only a beam shows the roof's bearing and the edges of its shade. So the clear sky counts by the
    beam's part in the light of the hourly `sky`, and in full on a day without weather.
    """

    def by_quarter(column: str) -> np.ndarray:
        return quarters.matrix(floats_of(quarters.periods, column))

    ghi_clear = by_quarter("ghi_clear")
    clear_dni_per_ghi = ratio(hourly_mean(by_quarter("dni_clear")), hourly_mean(ghi_clear))
    hour_grid = PeriodGrid(hours, task.days, steps_per_hour=1)
    dni_per_ghi = hour_grid.matrix(ratio(floats_of(sky, "dni"), floats_of(sky, "ghi")))
    clear_share = interpolated_shares(ratio(dni_per_ghi, clear_dni_per_ghi).clip(max=1))
    clear_kw = by_quarter("clear_sky_kwh") / QUARTER_H
    overcast_kw = OVERCAST_PERFORMANCE_RATIO * task.site.kwp * ghi_clear / STANDARD_W_M2
    return clear_share * clear_kw + (1 - clear_share) * overcast_kw


def _spread_gains(old_kwh: np.ndarray, new_kwh: np.ndarray, clear_kwh: np.ndarray) -> np.ndarray:
    """By side and day: how much further the band reaches down, and up, under the new sky."""
    old_spreads_kwh = np.array(spreads_by_sky(old_kwh, ratio(old_kwh, clear_kwh)))
    new_spreads_kwh = np.array(spreads_by_sky(new_kwh, ratio(new_kwh, clear_kwh)))
    return ratio(new_spreads_kwh, old_spreads_kwh, otherwise=1)


def _moved(
    quantile_kwh: np.ndarray, old_kwh: np.ndarray, new_kwh: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """A quantile that has followed its forecast from `old_kwh` to `new_kwh`."""
    offset_kwh = quantile_kwh - old_kwh
    gain = np.where(offset_kwh < 0, gains[DOWN], gains[UP])
    # Written as a change, so that not a digit moves where nothing has changed.
    return (quantile_kwh + (new_kwh - old_kwh) + (gain - 1) * offset_kwh).clip(0)


def with_fallback_day(task: Task) -> Task:
    """The task, with stand-ins for the day-ahead rows of its last day."""
    day = Days(task.days.last, task.days.last)
    hours = solar_hours(task.site, day, geometries_on(task, day.numbers - 1))
    hourly_kwh = _a_day_earlier_kwh(task, HOURLY_FORECASTS, hours)
    hourly_kwh["forecast_kwh"] = np.nan_to_num(hourly_kwh["forecast_kwh"])
    stand_ins = {
        SOLAR_HOURS: _with_hours(task, SOLAR_HOURS, hours, {}),
        GTI_HOURS: _with_hours(task, GTI_HOURS, hours, _a_day_earlier_kwh(task, GTI_HOURS, hours)),
        HOURLY_FORECASTS: _with_hours(task, HOURLY_FORECASTS, hours, hourly_kwh),
        **{table: _with_copied_day(task, table) for table in _COPIED_TABLES},
    }
    forecasts = stand_ins[FORECASTS]
    fallback = forecasts.index[-1]
    forecasts.at[fallback, "forecast_kwh"] = hourly_kwh["forecast_kwh"].sum()
    forecasts.at[fallback, "own_kwh"] = np.nan
    forecasts.at[fallback, "lead_days"] += 1
    forecasts.at[fallback, "flags"] = "ai_imputed"
    return replace(task, frames={**task.frames, **stand_ins})


def _earlier_count(task: Task, table: Table) -> int:
    """The rows before the fallback day. A longer horizon may have left some of that day behind."""
    return int(task.days_read(table).searchsorted(task.days.last.toordinal()))


def _with_copied_day(task: Task, table: Table) -> pd.DataFrame:
    count = _earlier_count(task, table)
    days = task.days_read(table)
    positions = np.append(np.arange(count), np.flatnonzero(days == task.days.last.toordinal() - 1))
    rows = task[table].take(positions)
    rows.index = pd.RangeIndex(len(rows))
    rows["date"] = as_dates(days[positions] + (rows.index >= count))
    return rows


def _a_day_earlier_kwh(task: Task, table: Table, hours: pd.DataFrame) -> dict[str, np.ndarray]:
    """Going by the time and not by the clock keeps the sun in place when the clocks change."""
    rows = task[table]
    is_day_before = task.days_read(table) == task.days.last.toordinal() - 1
    starts_us = micros_of(rows, "period_start")[is_day_before]
    wanted_us = micros_of(hours, "period_start") - DAY_US
    return {
        name: looked_up(starts_us, floats_of(rows, name)[is_day_before], wanted_us)
        for name in rows
        if name.endswith("_kwh")
    }


def _with_hours(
    task: Task, table: Table, hours: pd.DataFrame, values: dict[str, np.ndarray]
) -> pd.DataFrame:
    """The table's earlier rows, and then `hours` with these `values`."""
    rows = task[table]
    fallback = {name: values[name] if name in values else hours[name].array for name in rows}
    earlier = rows[: _earlier_count(task, table)]
    return pd.concat([earlier, pd.DataFrame(fallback, copy=False)], ignore_index=True)
