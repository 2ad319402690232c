"""The day-ahead hours, moved by the weather that has been issued since."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.arrays import ratio
from fusion_pipeline.engine.task import Task
from fusion_pipeline.solar.site_weather import site_weather
from fusion_pipeline.stages.live_forecasts.grid import Grid
from fusion_pipeline.stages.live_forecasts.past import LEARNED_DAYS, Past
from fusion_pipeline.stages.shared.physics import hourly_physics
from fusion_pipeline.stages.shared.weather import FULL_WEATHER_COVERAGE
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FETCHED_WEATHER,
    FORECASTS,
    GTI_HOURS,
    RAW_WEATHER,
    ROOF_LEVELS,
    SOLAR_HOURS,
)

# By judgement, so many days hold both sun and cloud, and the shade moves little within them.
ROOF_FACTOR_DAYS = 14
# This share of a clear day, at a factor of 1, is the prior. It matters only for a new roof.
PRIOR_CLEAR_DAYS = 0.25


class NewestPhysics(NamedTuple):
    """The task's hours with their `physics_kwh`; and by day, whether the weather covers it."""

    hours: pd.DataFrame
    has_full_weather: np.ndarray


def with_newer_weather_kwh(
    task: Task, hours: Grid, past: Past, newest: NewestPhysics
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
    # A day that had no weather has only a stand-in for a forecast, unless one was ready-made.
    is_stand_in = task.is_true(AI_FORECASTS, "is_imputed")[:, None] & np.isnan(old_kwh)
    return np.select(
        [new_kwh < old_kwh, new_kwh > old_kwh, is_stand_in & ~np.isnan(new_kwh)],
        [dimmed_kwh, np.minimum(brightened_kwh, brightest_kwh), factor * new_kwh],
        default=day_ahead_kwh,
    )


def newest_physics(task: Task, moments_us: np.ndarray) -> NewestPhysics:
    """Of the weather that is known at each day's moment."""
    is_own = task.days_read(SOLAR_HOURS) >= task.days.first.toordinal()
    hours = task[SOLAR_HOURS][is_own].reset_index(drop=True)
    weather = site_weather(task.site, task[RAW_WEATHER], task[FETCHED_WEATHER], hours, moments_us)
    physics_kwh, coverage = hourly_physics(task.site, hours, weather)
    return NewestPhysics(hours.assign(physics_kwh=physics_kwh), coverage >= FULL_WEATHER_COVERAGE)


def _roof_factor(
    task: Task, past: Past, physics_kwh: np.ndarray, clear_kwh: np.ndarray
) -> np.ndarray:
    """By day of the task and hour: the roof's output over its physics at that time of day.

    It is that of the free roof of late, brought to the day's own level and cover. The forecast
    stands in for an hour without a reading.
    """
    days = task.days_with_look_back(LEARNED_DAYS)
    levels = task.values(ROOF_LEVELS, "level", days)[:, None]
    was_free = ~task.is_true(ROOF_LEVELS, "was_covered", days + 1)[:, None]
    measured_kwh = past.curves.measured_kw
    output_kwh = np.where(np.isnan(measured_kwh), past.curves.forecast_kw, measured_kwh)
    is_counted = was_free & ~np.isnan(physics_kwh)

    def recent_sum_kwh(energy_kwh: np.ndarray) -> np.ndarray:
        earlier_kwh = np.where(is_counted, energy_kwh, 0)[LEARNED_DAYS - ROOF_FACTOR_DAYS : -1]
        recent_kwh = sliding_window_view(earlier_kwh, ROOF_FACTOR_DAYS, axis=0).sum(axis=-1)
        return recent_kwh + PRIOR_CLEAR_DAYS * clear_kwh

    free_factor = ratio(recent_sum_kwh(output_kwh / levels), recent_sum_kwh(physics_kwh), 1)
    forecast_kwh = task.values(FORECASTS, "forecast_kwh")
    free_share = ratio(forecast_kwh, task.values(FORECASTS, "free_kwh"), otherwise=1)
    return free_factor * levels[LEARNED_DAYS:] * free_share[:, None]
