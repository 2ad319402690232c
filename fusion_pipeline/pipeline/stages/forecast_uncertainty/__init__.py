"""`forecast_uncertainty`: each day's quantiles and band, and its hourly curve.

This file chooses the past errors and their spreads. `forecast/bands.py` makes quantiles of them.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.forecast import bands, leads, persistence
from fusion_pipeline.fusion import prediction
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Task,
    Written,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.forecast_uncertainty.hourly import (
    HOURLY_READS,
    with_hourly_curve,
)
from fusion_pipeline.pipeline.stages.shared.blending import (
    ai_view,
    blends_in_force,
    gti_view,
    has_imputed_input,
    history,
)
from fusion_pipeline.pipeline.stages.shared.leads import (
    at_their_lead,
    is_beyond_usual_lead,
    is_by_persistence,
)
from fusion_pipeline.pipeline.stages.shared.roof import (
    SCENARIO_COLUMNS,
    available_kwh,
    is_unobstructed,
    levels_view,
    production_view,
    roof_flags,
    roof_scenarios,
    training_clearness,
)
from fusion_pipeline.store.results import issue_forecasts, outdate_live
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_SCALE,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    HOURLY_FORECASTS,
    LEAD_COLUMNS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.arrays import count, normal_offsets, ratio, windows_before
from fusion_pipeline.util.quantiles import STORED_LEVELS, band_levels, named_quantiles

# A year of errors holds every season.
ERROR_DAYS = 365


def reads(settings: FusionSettings) -> Reads:
    """Past forecasts and production, for the errors and climatology; and what the hours need."""
    # Any window's reach also holds the year of errors.
    look_back_days = max(
        reach_days(settings.calibration_windows[-1]),
        reach_days(leads.CLIMATE_DAYS),
        persistence.ERROR_DAYS + persistence.REACH_DAYS,
    )
    numbers = [column.name for column in FORECASTS.columns if column.type != "VARCHAR"]
    with_look_back = (
        ai_view("source", "spread_down_kwh", "spread_up_kwh"),
        gti_view(settings, "source", "weather_coverage", "lead_days", *LEAD_COLUMNS.values()),
        levels_view("physics_ratio_days", "roof_flags", *SCENARIO_COLUMNS),
        SOLAR_DAYS.only("clear_sky_kwh"),
        FORECASTS.only(*numbers),
    )
    return combined(
        through_the_day(look_back_days).of(*with_look_back),
        days_before(look_back_days).of(production_view()),
        SAME_DAY.of(FUSION_WEIGHTS, DAILY_SCALE),
        HOURLY_READS,
    )


def compute(task: Task) -> Result:
    """Each day's band and quantiles in kWh, within the physical limit; and the same by hour."""
    forecast_kwh = task.values(FORECASTS, "forecast_kwh")
    max_kwh = task.values(FORECASTS, "max_kwh")
    sigma_kwh = task.values(ROOF_LEVELS, "level") * prediction.sigma_kwh(
        history(task),
        task.days.numbers,
        blends_in_force(task),
        task.values(DAILY_SCALE, "scale"),
        task.values(DAILY_SCALE, "window_days").astype(int),
    )

    # The band's ends are computed among the stored levels, so that no quantiles cross. Rounding
    # makes an end that is also a stored level count once.
    wanted_levels = np.concatenate([band_levels(task.settings.confidence), STORED_LEVELS])
    levels, column_of_wanted = np.unique(wanted_levels.round(12), return_inverse=True)
    if task.settings.is_published:
        offsets_kwh = normal_offsets(sigma_kwh, levels)
        band_flags = [""] * len(task.days)
    else:
        offsets_kwh, band_flags = _conformal_offsets(task, levels)
    free_kwh = np.maximum(task.values(FORECASTS, "free_kwh")[:, None] + offsets_kwh, 0)
    quantiles_kwh = np.minimum(roof_scenarios(task).mixed_kwh(free_kwh, levels), max_kwh[:, None])
    lower_column, upper_column, *stored_columns = column_of_wanted
    stored_kwh = quantiles_kwh[:, stored_columns]

    day_rows = task.day_rows(
        sigma_kwh=sigma_kwh,
        lower_kwh=np.minimum(quantiles_kwh[:, lower_column], forecast_kwh),
        upper_kwh=np.maximum(quantiles_kwh[:, upper_column], forecast_kwh),
        confidence=task.settings.confidence,
        **named_quantiles(stored_kwh),
        quantiles_kwh=stored_kwh.tolist(),
        lead_days=task.values(FORECASTS, "lead_days"),
        band_flags=band_flags,
    )
    return with_hourly_curve(task, day_rows)


def after_write(session: Session, written: Written) -> None:
    """Issues the new forecasts, and outdates the live one that was made of the old."""
    issue_forecasts(session, written.sites, written.days, written.today)
    outdate_live(session, written.sites)


class _Spreads(NamedTuple):
    """By day, the unit in which an error to each side is measured."""

    down_kwh: np.ndarray
    up_kwh: np.ndarray


def _conformal_offsets(task: Task, levels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """By day and ascending level: the unobstructed quantile less its forecast; and the flags."""
    forecast_kwh = task.values(FORECASTS, "free_kwh")
    days_read = task.days_read(FORECASTS)
    recent_scores = _recent_scores(task, days_read)
    offsets_kwh = _usual_offsets_kwh(task, recent_scores, levels)

    climate_offsets_kwh = _climatology_kwh(task, days_read, levels) - forecast_kwh[:, None]
    offsets_kwh = at_their_lead(task, offsets_kwh, climate_offsets_kwh, levels)
    error_counts = count(recent_scores)

    lacks_weather = is_by_persistence(task)
    if lacks_weather.any():
        clearness = training_clearness(task, days_read)
        scores = persistence.recent_scores(days_read, clearness, task.days.numbers[lacks_weather])
        offsets_kwh[lacks_weather] = persistence.offsets_kwh(
            scores, forecast_kwh[lacks_weather], levels
        )
        error_counts[lacks_weather] = count(scores)

    is_short = error_counts < bands.ENOUGH_ERRORS
    flags = [
        " ".join(["short_history", *snow] if is_day_short else snow)
        for is_day_short, snow in zip(is_short, roof_flags(task, "snow"), strict=True)
    ]
    return offsets_kwh, flags


def _usual_offsets_kwh(task: Task, recent_scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """At the usual lead. What other roofs have shown holds only for a forecast from the weather."""
    down_kwh, up_kwh = _spreads(task, task.days.numbers)
    is_own = task.is_one_of(GTI_FORECASTS, "source", ["weather"], task.days.numbers)
    is_own &= task.is_one_of(AI_FORECASTS, "source", ["model", "physics"], task.days.numbers)
    offsets_kwh = np.empty((len(task.days), len(levels)))
    for prior, days in ((bands.WEATHER_PRIOR, is_own), (bands.WIDE_PRIOR, ~is_own)):
        if days.any():
            offsets_kwh[days] = bands.offsets(
                recent_scores[days], down_kwh[days], up_kwh[days], levels, prior
            )
    return offsets_kwh


def _recent_scores(task: Task, days: np.ndarray) -> np.ndarray:
    """For each of the task's days, the scores of the valid `days` in the year before it."""
    actual_kwh = np.where(is_unobstructed(task, days), available_kwh(task, days), np.nan)
    errors_kwh = actual_kwh - task.values(FORECASTS, "free_kwh", days)
    spreads = _spreads(task, days)
    scores = bands.scores(errors_kwh, spreads.down_kwh, spreads.up_kwh)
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
    # A model has learned the roof's size, and an external AI forecast does not rest on it.
    is_physics = task.is_one_of(AI_FORECASTS, "source", ["physics"], days)
    known_days = task.values(ROOF_LEVELS, "physics_ratio_days", days)
    size_kwh = is_physics * bands.size_spread_kwh(forecast_kwh, known_days)
    sky_down_kwh, sky_up_kwh = np.hypot(bands.spreads_by_sky(forecast_kwh, clearness), size_kwh)
    model_down_kwh = task.values(AI_FORECASTS, "spread_down_kwh", days)
    model_up_kwh = task.values(AI_FORECASTS, "spread_up_kwh", days)
    index = task.values(ROOF_LEVELS, "level", days)
    least_kwh = bands.LEAST_SPREAD_SHARE * index * clear_sky_kwh
    # The spreads know nothing of the corrections, which may be wrong.
    correction_kwh = forecast_kwh - index * task.values(FORECASTS, "scaled_kwh", days)
    # The outside forecasts make the error smaller, which `spread_factor` allows for.
    raw_kwh = task.values(FORECASTS, "bold_kwh", days)
    correction_kwh -= index * (raw_kwh - task.values(FORECASTS, "unpooled_kwh", days))
    # The shrinkage toward climatology is allowed for with the lead.
    correction_kwh[is_beyond_usual_lead(task, days)] = 0
    # The sky's spreads are those of the calibrated physics, wherever the blend would have been.
    correction_kwh[is_physics] = 0
    added_down_kwh = least_kwh + np.maximum(correction_kwh, 0)
    added_up_kwh = least_kwh + np.maximum(-correction_kwh, 0)
    down_kwh = np.where(np.isnan(model_down_kwh), sky_down_kwh, model_down_kwh) + added_down_kwh
    up_kwh = np.where(np.isnan(model_up_kwh), sky_up_kwh, model_up_kwh) + added_up_kwh
    factor = task.values(FORECASTS, "spread_factor", days)
    # Where the pooled forecasts disagree, one of them is wrong, however sure the model is.
    disagreement_kwh = index * task.values(FORECASTS, "disagreement_kwh", days)
    return _Spreads(factor * down_kwh + disagreement_kwh, factor * up_kwh + disagreement_kwh)


def _climatology_kwh(task: Task, days: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By day of the task and level, from the clearness of those of `days` that are trained on."""
    clearness = training_clearness(task, days)
    own_clear_sky_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh") * task.values(ROOF_LEVELS, "level")
    return leads.climatology_kwh(days, clearness, task.days.numbers, own_clear_sky_kwh, levels)


STAGE = Stage(
    tables=(FORECAST_UNCERTAINTY, HOURLY_FORECASTS),
    group="fusion",
    description="Quantiles and the band, from past errors.",
    reads=reads,
    compute=compute,
    after_write=after_write,
    first_to_use=("confidence",),
)
