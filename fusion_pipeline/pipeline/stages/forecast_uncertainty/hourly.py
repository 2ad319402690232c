"""`hourly_forecasts`: each day's forecast shared out among its hours, and their quantiles."""

import numpy as np
import pandas as pd

from fusion_pipeline.forecast import persistence
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.shared.leads import is_by_persistence
from fusion_pipeline.roof.limits import energy_limit_kwh, shared_out
from fusion_pipeline.store.schema import AI_HOURS, FORECASTS, GTI_HOURS, SOLAR_HOURS
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import (
    by_day,
    duration_h,
    periods_with,
    values_by_day,
    values_by_hour,
)


def hourly_curve(task: Task, day_rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of `hourly_forecasts`, from those of `forecast_uncertainty`.

    The hours' forecasts add up to the day's, and their quantiles do not. None exceeds the limit.
    """
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    day = task.days_read(SOLAR_HOURS)
    shape, is_shaped_by_model = _shape(task)
    shape_sum = days.sum(shape)[days.of_row]
    gain = task.values(FORECASTS, "forecast_kwh", day) / shape_sum
    limit_kwh = energy_limit_kwh(task.values(FORECASTS, "max_kw", day), duration_h(hours))
    forecast_kwh = shared_out(task.values(FORECASTS, "forecast_kwh"), shape, limit_kwh, days)
    lacks_weather = is_by_persistence(task)[days.of_row]

    def of_day(name: str) -> np.ndarray:
        return values_by_day(day_rows, name, day) / shape_sum * shape

    def band_of_day(name: str) -> np.ndarray:
        median_kwh = of_day("p50_kwh")
        widened_kwh = median_kwh + persistence.HOURLY_WIDENING * (of_day(name) - median_kwh)
        return np.where(lacks_weather, widened_kwh.clip(0), of_day(name))

    def of_model(name: str) -> np.ndarray:
        model_kwh = values_by_hour(task[AI_HOURS], name, hours)
        return np.where(is_shaped_by_model, gain * model_kwh, np.nan)

    # An hour is at least as uncertain as its day, whose band also knows about lead and the roof.
    p10_kwh = np.fmin(of_model("p10_kwh"), band_of_day("p10_kwh"))
    p90_kwh = np.fmax(of_model("p90_kwh"), band_of_day("p90_kwh"))
    model_p50_kwh = of_model("p50_kwh")
    p50_kwh = np.where(np.isnan(model_p50_kwh), of_day("p50_kwh"), model_p50_kwh)

    ceiling_kwh = np.maximum(limit_kwh, forecast_kwh)
    return periods_with(
        hours,
        np.ones(len(hours), bool),
        forecast_kwh=forecast_kwh,
        lead_days=values_by_day(day_rows, "lead_days", day),
        p10_kwh=np.minimum(p10_kwh, ceiling_kwh),
        p50_kwh=np.minimum(p50_kwh, ceiling_kwh),
        p90_kwh=np.minimum(p90_kwh, ceiling_kwh),
    )


def _shape(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """By hour: the best shape that its day has, in any unit; and whether that is the model's."""
    hours = task[SOLAR_HOURS]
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
