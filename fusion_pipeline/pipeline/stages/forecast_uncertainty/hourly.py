"""`hourly_forecasts`: each day's forecast shared out among its hours, and their quantiles.

This file chooses the hours' spreads. `forecast/hourly_bands.py` calibrates them.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.forecast import hourly_bands
from fusion_pipeline.forecast.hourly_bands import RawBands
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Result,
    Task,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.blending import has_imputed_input
from fusion_pipeline.pipeline.stages.shared.roof import (
    HOURS_VIEW,
    available_by_hour_kwh,
    is_unobstructed,
)
from fusion_pipeline.roof.limits import energy_limit_kwh, shared_out
from fusion_pipeline.store.schema import (
    AI_HOURS,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    GTI_HOURS,
    HOURLY_FORECASTS,
    SOLAR_HOURS,
)
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import (
    by_day,
    duration_h,
    periods_with,
    values_by_day,
    values_by_hour,
)
from fusion_pipeline.util.quantiles import NAMED_LEVELS

HOURLY_READS = combined(
    SAME_DAY.of(GTI_HOURS, AI_HOURS),
    # A day's factors follow from those of the day before, and from how its hours turned out.
    through_the_day(1).of(SOLAR_HOURS.only("period_end", "zenith", "clear_sky_kwh")),
    days_before(1).of(
        FORECAST_UNCERTAINTY.only("hourly_factors"),
        HOURLY_FORECASTS.only("forecast_kwh", "p10_kwh", "p90_kwh"),
        HOURS_VIEW,
    ),
)


def with_hourly_curve(task: Task, day_rows: pd.DataFrame) -> Result:
    """The rows of `forecast_uncertainty` with their `hourly_factors`, and those of their hours.

    The hours' forecasts add up to the day's, and their quantiles do not. None exceeds the limit.
    """
    first_row = task.days_read(SOLAR_HOURS).searchsorted(task.days.first.toordinal())
    hours_before = task[SOLAR_HOURS].iloc[:first_row]
    hours = task[SOLAR_HOURS].iloc[first_row:]
    day = task.days_read(SOLAR_HOURS)[first_row:]
    days = by_day(hours)
    shape, is_shaped_by_model = _shape(task, hours)
    limit_kwh = energy_limit_kwh(task.values(FORECASTS, "max_kw", day), duration_h(hours))
    forecast_kwh = shared_out(task.values(FORECASTS, "forecast_kwh"), shape, limit_kwh, days)
    ceiling_kwh = np.maximum(limit_kwh, forecast_kwh)

    raw = _raw_bands(task, day_rows, hours, shape, is_shaped_by_model, ceiling_kwh)
    actual_kwh = _counted_kwh(task, hours, forecast_kwh)
    first_factors = _first_factors(task, hours_before)
    (p10_kwh, p90_kwh), factors = hourly_bands.calibrated(raw, actual_kwh, days, first_factors)
    hour_rows = periods_with(
        hours,
        np.ones(len(hours), bool),
        forecast_kwh=forecast_kwh,
        lead_days=values_by_day(day_rows, "lead_days", day),
        p10_kwh=p10_kwh,
        p50_kwh=np.minimum(raw.p50_kwh, ceiling_kwh),
        p90_kwh=p90_kwh,
    )
    day_rows = day_rows.assign(hourly_factors=[of_day.ravel().tolist() for of_day in factors])
    return Result({FORECAST_UNCERTAINTY: day_rows, HOURLY_FORECASTS: hour_rows})


def _raw_bands(
    task: Task,
    day_rows: pd.DataFrame,
    hours: pd.DataFrame,
    shape: np.ndarray,
    is_shaped_by_model: np.ndarray,
    limit_kwh: np.ndarray,
) -> RawBands:
    """From the model's own quantiles where it has some, and otherwise from the day's."""
    days = by_day(hours)
    day = day_numbers(column_of(hours, "date"))
    shape_sum = days.total(shape)
    energy_shares = shape / shape_sum
    gain = task.values(FORECASTS, "forecast_kwh", day) / shape_sum
    model_p10_kwh, model_p50_kwh, model_p90_kwh = (
        gain * values_by_hour(task[AI_HOURS], name, hours) for name in NAMED_LEVELS
    )
    day_p10_kwh, day_p50_kwh, day_p90_kwh = (
        values_by_day(day_rows, name, day) for name in NAMED_LEVELS
    )
    has_own = is_shaped_by_model & ~np.isnan(model_p50_kwh)
    shares = hourly_bands.spread_shares(energy_shares, days)
    return RawBands(
        p50_kwh=np.where(has_own, model_p50_kwh, energy_shares * day_p50_kwh),
        spread_down_kwh=np.where(
            has_own, model_p50_kwh - model_p10_kwh, shares * (day_p50_kwh - day_p10_kwh)
        ),
        spread_up_kwh=np.where(
            has_own, model_p90_kwh - model_p50_kwh, shares * (day_p90_kwh - day_p50_kwh)
        ),
        # An hour is at least as uncertain as its day, whose band knows about lead and the roof.
        max_p10_kwh=energy_shares * day_p10_kwh,
        min_p90_kwh=energy_shares * day_p90_kwh,
        limit_kwh=limit_kwh,
        zenith_deg=column_of(hours, "zenith"),
    )


def _first_factors(task: Task, hours_before: pd.DataFrame) -> np.ndarray:
    """Those of the task's first day, from the hours and the stored rows of the day before."""
    is_day_before = task.days_read(FORECAST_UNCERTAINTY) == task.days_before(1)
    if not is_day_before.any():
        return hourly_bands.FIRST_FACTORS
    [stored] = column_of(task[FORECAST_UNCERTAINTY], "hourly_factors")[is_day_before]

    def as_forecast(name: str) -> np.ndarray:
        return values_by_hour(task[HOURLY_FORECASTS], name, hours_before)

    return hourly_bands.next_factors(
        factors=np.reshape(stored, hourly_bands.FIRST_FACTORS.shape),
        band_kwh=np.array([as_forecast("p10_kwh"), as_forecast("p90_kwh")]),
        actual_kwh=_counted_kwh(task, hours_before, as_forecast("forecast_kwh")),
        zenith_deg=column_of(hours_before, "zenith"),
    )


def _counted_kwh(task: Task, hours: pd.DataFrame, forecast_kwh: np.ndarray) -> np.ndarray:
    """The available energy in those of `hours` that calibrate the bands, and otherwise NaN."""
    day = day_numbers(column_of(hours, "date"))
    # After snow or an outage, a band is wide for the chance that it goes on.
    is_counted = is_unobstructed(task, day) & is_unobstructed(task, day - 1)
    # A day that lacked weather tells only about the next that lacks it too.
    is_counted &= ~has_imputed_input(task, day) | has_imputed_input(task, day + 1)
    # The dark hours would all be inside their band.
    is_counted &= forecast_kwh > 0
    return np.where(is_counted, available_by_hour_kwh(task, hours), np.nan)


def _shape(task: Task, hours: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By hour: the best shape that its day has, in any unit; and whether that is the model's."""
    days = by_day(hours)
    by_model = np.nan_to_num(values_by_hour(task[AI_HOURS], "ai_kwh", hours))
    by_physics = np.nan_to_num(values_by_hour(task[GTI_HOURS], "physics_kwh", hours))
    by_clear_sky = np.nan_to_num(column_of(hours, "clear_sky_kwh"))
    # On the edge of polar night the sun is up in no hour's middle. This shape peaks at noon.
    by_sun_height = np.exp(-column_of(hours, "zenith"))

    def has_energy(shape: np.ndarray) -> np.ndarray:
        return days.sum(shape)[days.of_row] > 0

    shapes = [by_model, by_physics, by_clear_sky]
    best = np.select([has_energy(shape) for shape in shapes], shapes, default=by_sun_height)
    return best, has_energy(by_model)
