"""The default band: how far a day's quantiles lie from its forecast, by the site's past errors."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio, windows_before
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion import conformal, outlook
from fusion_pipeline.stages.forecast_uncertainty.by_lead import at_their_lead, is_beyond_usual_lead
from fusion_pipeline.stages.shared.blending import has_imputed_input
from fusion_pipeline.stages.shared.roof import is_free, potential_kwh, roof_flags, taught_kwh
from fusion_pipeline.stats import count
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FORECASTS,
    GTI_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)

# A year of errors holds every season.
ERROR_DAYS = 365


class _Spreads(NamedTuple):
    """By day, the unit in which an error to each side is measured."""

    down_kwh: np.ndarray
    up_kwh: np.ndarray


def conformal_offsets(task: Task, levels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The free roof's offsets in kWh, by day of the task and ascending level; and the flags."""
    forecast_kwh = task.values(FORECASTS, "free_kwh")[:, None]
    days_read = task.days_read(FORECASTS)
    recent_scores = _recent_scores(task, days_read)
    spreads = _spreads(task, task.days.numbers)
    offsets_kwh = conformal.offsets(recent_scores, spreads.down_kwh, spreads.up_kwh, levels)

    climate_offsets_kwh = _climatology_kwh(task, days_read, levels) - forecast_kwh
    offsets_kwh = at_their_lead(task, offsets_kwh, climate_offsets_kwh, levels)

    is_short = count(recent_scores) < conformal.ENOUGH_ERRORS
    flags = [
        " ".join(["short_history", *snow] if is_day_short else snow)
        for is_day_short, snow in zip(is_short, roof_flags(task, "snow"), strict=True)
    ]
    return offsets_kwh, flags


def _recent_scores(task: Task, days: np.ndarray) -> np.ndarray:
    """For each of the task's days, the scores of the free ones of `days` in the year before it."""
    actual_kwh = np.where(is_free(task, days), potential_kwh(task, days), np.nan)
    errors_kwh = actual_kwh - task.values(FORECASTS, "free_kwh", days)
    spreads = _spreads(task, days)
    scores = conformal.scores(errors_kwh, spreads.down_kwh, spreads.up_kwh)
    has_sun = task.values(SOLAR_DAYS, "clear_sky_kwh", days) > 0
    is_scored = ~np.isnan(scores) & ~has_imputed_input(task, days) & has_sun
    # A longer lead has errors of its own. Here they would widen its band a second time.
    is_scored &= ~is_beyond_usual_lead(task, days)
    return windows_before(
        days[is_scored], scores[is_scored], task.days.numbers, size=ERROR_DAYS, reach=ERROR_DAYS
    )


def _spreads(task: Task, days: np.ndarray) -> _Spreads:
    """The model's own spreads or, on a day without them, those that its sky suggests."""
    forecast_kwh = task.values(FORECASTS, "free_kwh", days)
    clear_sky_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    clearness = ratio(task.values(GTI_FORECASTS, "gti_kwh", days), clear_sky_kwh)
    sky_down_kwh, sky_up_kwh = outlook.spreads_by_sky(forecast_kwh, clearness)
    model_down_kwh = task.values(AI_FORECASTS, "spread_down_kwh", days)
    model_up_kwh = task.values(AI_FORECASTS, "spread_up_kwh", days)
    level = task.values(ROOF_LEVELS, "level", days)
    least_kwh = conformal.LEAST_SPREAD_SHARE * level * clear_sky_kwh
    # The spreads know nothing of the corrections, which may be wrong.
    correction_kwh = forecast_kwh - level * task.values(FORECASTS, "scaled_kwh", days)
    # The move toward a typical day is allowed for with the lead.
    correction_kwh[is_beyond_usual_lead(task, days)] = 0
    added_down_kwh = least_kwh + np.maximum(correction_kwh, 0)
    added_up_kwh = least_kwh + np.maximum(-correction_kwh, 0)
    return _Spreads(
        down_kwh=np.where(np.isnan(model_down_kwh), sky_down_kwh, model_down_kwh) + added_down_kwh,
        up_kwh=np.where(np.isnan(model_up_kwh), sky_up_kwh, model_up_kwh) + added_up_kwh,
    )


def _climatology_kwh(task: Task, days: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By day of the task and level, from the clearness of those of `days` that teach."""
    clearness = ratio(taught_kwh(task, days), task.values(SOLAR_DAYS, "clear_sky_kwh", days))
    own_clear_sky_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh") * task.values(ROOF_LEVELS, "level")
    return outlook.climatology_kwh(days, clearness, task.days.numbers, own_clear_sky_kwh, levels)
