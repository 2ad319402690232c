"""The free roof's forecast: the scaled blend, with the default method's two corrections."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.arrays import ratio
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.correction import lasting_error, physics_share
from fusion_pipeline.roof.limits import MEMORY_DAYS
from fusion_pipeline.stages.shared.blending import valid_kwh
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    FORECASTS,
    GTI_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)

# The model and the physics are compared on so many days. A month did slightly worse.
COMPARED_DAYS = 14


def corrected_kwh(task: Task, scaled_kwh: np.ndarray) -> np.ndarray:
    """By day of the task. Like `scaled_kwh`, it is of the roof at a level of 1."""
    days = task.days_with_look_back(COMPARED_DAYS)
    own_days = slice(COMPARED_DAYS, None)
    days_before = slice(COMPARED_DAYS - 1, -1)
    stored_kwh = task.values(FORECASTS, "scaled_kwh", task.days_before(COMPARED_DAYS))
    all_scaled_kwh = np.append(stored_kwh, scaled_kwh)
    actual_kwh = valid_kwh(task, days)

    sky = _sky(task, days)
    roughness = task.values(DAILY_PRODUCTION, "roughness", days)
    inherited_error = lasting_error(actual_kwh, all_scaled_kwh, sky, roughness)[days_before]

    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", days)
    physics_kwh = task.values(ROOF_LEVELS, "physics_ratio", days) * gti_kwh
    is_learned = task.is_one_of(AI_FORECASTS, "source", ["model"], days)

    def recent_error_kwh(forecast_kwh: np.ndarray) -> np.ndarray:
        errors_kwh = np.nan_to_num(np.abs(forecast_kwh - actual_kwh)) * is_learned
        return sliding_window_view(errors_kwh[:-1], COMPARED_DAYS).sum(axis=1)

    share = is_learned[own_days] * physics_share(
        _valid_day_counts(task), recent_error_kwh(all_scaled_kwh), recent_error_kwh(physics_kwh)
    )
    to_physics_kwh = share * (physics_kwh[own_days] - scaled_kwh)
    return scaled_kwh * (1 + inherited_error * sky[own_days]) + to_physics_kwh


def _valid_day_counts(task: Task) -> np.ndarray:
    """For each of the task's days, how many valid ones the year before it has."""
    days = task.days_read(DAILY_PRODUCTION)
    valid_days = days[~np.isnan(valid_kwh(task, days))]
    first, stop = np.searchsorted(valid_days, [task.days.numbers - MEMORY_DAYS, task.days.numbers])
    return stop - first


def _sky(task: Task, days: np.ndarray) -> np.ndarray:
    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", days)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    return np.minimum(ratio(gti_kwh, clear_kwh, otherwise=0), 1)
