"""A day's forecast, shared among its hours."""

import numpy as np
import pandas as pd

from fusion_pipeline.hours import by_day, duration_h, periods_with, values_by_hour
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.schema import AI_HOURS, GTI_HOURS, SOLAR_HOURS


def hourly_curve(task: Task, forecast_kwh: np.ndarray, days: pd.DataFrame) -> pd.DataFrame:
    """The hours add up to `forecast_kwh`. `days` has the daily quantiles and the lead."""
    hours = task[SOLAR_HOURS]
    runs = by_day(hours)
    day = runs.of_row

    def day_sum(values: np.ndarray) -> np.ndarray:
        return runs.sum(values)[day]

    # The best shape that a day has. On the edge of polar night, the sun is up in no hour's middle.
    shapes = [
        values_by_hour(task[AI_HOURS], "ai_kwh", hours),
        values_by_hour(task[GTI_HOURS], "physics_kwh", hours),
        hours["clear_sky_kwh"].to_numpy(),
        np.exp(-hours["zenith"].to_numpy()),
    ]
    shapes = [np.nan_to_num(shape) for shape in shapes]
    applies = [day_sum(shape) > 0 for shape in shapes]
    shape = np.select(applies, shapes)
    whole = day_sum(shape)
    gain = forecast_kwh[day] / whole
    limit_kwh = (task.settings.p_max or task.site.max_power_kw) * duration_h(hours)
    point_kwh = gain * shape

    curve = {"forecast_kwh": point_kwh, "lead_days": days["lead_days"].to_numpy()[day]}
    ceiling_kwh = np.maximum(limit_kwh, point_kwh)
    for name, outermost in (("p10_kwh", np.fmin), ("p50_kwh", None), ("p90_kwh", np.fmax)):
        of_day = days[name].to_numpy()[day] / whole * shape
        of_model = np.where(applies[0], gain * values_by_hour(task[AI_HOURS], name, hours), np.nan)
        # An hour is at least as uncertain as its day, whose band also knows about lead and snow.
        kwh = (
            outermost(of_model, of_day)
            if outermost
            else np.where(np.isnan(of_model), of_day, of_model)
        )
        curve[name] = np.minimum(kwh, ceiling_kwh)
    return periods_with(hours, slice(None), **curve)
