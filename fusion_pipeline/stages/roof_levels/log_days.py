"""What each day shows of the roof, lined up for the tracking."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio, windows_before
from fusion_pipeline.engine.task import Task
from fusion_pipeline.quality import rules
from fusion_pipeline.roof.evidence import MIN_SKY, Evidence
from fusion_pipeline.stages.shared.ready_made import given_ai_kwh
from fusion_pipeline.stages.shared.roof import potential_kwh
from fusion_pipeline.stats import quantile
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    SOLAR_DAYS,
    TRUE_LOG_REASONS,
)

# Weather models differ in what they give for a clear day. That is taken to be a high quantile of
# so many days' forecasts, and no less than MIN_CLEAR_FORECAST of the clear sky. By judgement.
SKY_DAYS = 60
CLEAR_FORECAST_LEVEL = 0.9
MIN_CLEAR_FORECAST = 0.75


class LogDays(NamedTuple):
    """Consecutive days. Only those that are `is_logged` have evidence."""

    numbers: np.ndarray
    evidence: Evidence
    sky: np.ndarray
    daylight_h: np.ndarray
    is_logged: np.ndarray
    # Whether the day can show a step, unless the roof was covered.
    is_telling: np.ndarray
    is_ready_made: np.ndarray
    is_snow_lying: np.ndarray
    # What falls or melts between the sunshine of the day before and the day's own.
    snow_change_cm: np.ndarray


def log_days(task: Task, look_back_days: int) -> LogDays:
    """The task's days and so many before them. It must have read SKY_DAYS more of the forecasts."""
    days = task.days_with_look_back(look_back_days)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    sky = _sky(task, days)
    # A ready-made forecast is the roof's own model, and may know of a change already.
    given_kwh = given_ai_kwh(task, days)
    is_ready_made = ~np.isnan(given_kwh)
    reference_kwh = np.where(is_ready_made, given_kwh / sky, clear_kwh)
    share = ratio(potential_kwh(task, days), reference_kwh)

    # The first days of an extension are above the capacity that the roof has shown.
    is_plausible = task.values(DAILY_PRODUCTION, "capacity_share", days) <= rules.MAX_UNDERSTATEMENT
    is_working = task.is_true(DAILY_PRODUCTION, "is_usable", days)
    is_working |= is_plausible & task.is_one_of(
        DAILY_PRODUCTION, "reason", ["above_capacity"], days
    )
    has_sun = clear_kwh > rules.MIN_FULL_LOAD_HOURS * task.site.kwp
    is_true = is_working | task.is_one_of(DAILY_PRODUCTION, "reason", TRUE_LOG_REASONS, days)
    is_logged = is_true & has_sun & ~np.isnan(share)
    has_forecast = is_ready_made | ~task.is_true(GTI_FORECASTS, "is_imputed", days)
    is_snow_lying = task.values(GTI_FORECASTS, "snow_cm", days) >= rules.MIN_SNOW_CM

    def change_cm(column: str, of_days: np.ndarray) -> np.ndarray:
        return np.nan_to_num(task.values(GTI_FORECASTS, column, of_days))

    early_cm = change_cm("snow_change_cm", days) - change_cm("late_snow_change_cm", days)
    return LogDays(
        numbers=days,
        evidence=Evidence.of(share, sky, task.values(DAILY_PRODUCTION, "roughness", days)),
        sky=sky,
        daylight_h=task.values(SOLAR_DAYS, "daylight_hours", days),
        is_logged=is_logged,
        is_telling=is_logged & is_working & has_forecast & (sky > MIN_SKY) & ~is_snow_lying,
        is_ready_made=is_ready_made,
        is_snow_lying=is_snow_lying,
        snow_change_cm=early_cm + change_cm("late_snow_change_cm", days - 1),
    )


def _sky(task: Task, days: np.ndarray) -> np.ndarray:
    """Each day's forecast as a share of the forecast for a clear day, from MIN_SKY to 1."""

    def clearness(of_days: np.ndarray) -> np.ndarray:
        gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", of_days)
        return ratio(gti_kwh, task.values(SOLAR_DAYS, "clear_sky_kwh", of_days))

    days_read = task.days_read(GTI_FORECASTS)
    recent = windows_before(days_read, clearness(days_read), days + 1, SKY_DAYS, SKY_DAYS)
    of_a_clear_day = np.fmax(quantile(recent, CLEAR_FORECAST_LEVEL), MIN_CLEAR_FORECAST)
    return np.nan_to_num(clearness(days) / of_a_clear_day).clip(MIN_SKY, 1)
