"""Each day's quantiles and band, and its hourly curve."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import windows_before
from fusion_pipeline.config import FusionSettings
from fusion_pipeline.days import day_numbers
from fusion_pipeline.fusion import conformal, outlook, prediction
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.quality.rules import MIN_SNOW_CM
from fusion_pipeline.stages.blending import blends, history, history_views
from fusion_pipeline.stages.curve import hourly_curve
from fusion_pipeline.stages.gti import MIN_WEATHER_COVERAGE
from fusion_pipeline.stages.stage import (
    SAME_DAY,
    Frames,
    Stage,
    Task,
    Window,
    days_before,
    through_the_day,
)
from fusion_pipeline.stats import count, normal_offsets
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    AI_HOURS,
    DAILY_PRODUCTION,
    DAILY_SCALE,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    GTI_HOURS,
    HOURLY_FORECASTS,
    SOLAR_DAYS,
    SOLAR_HOURS,
    Table,
)

# A year of errors holds every season.
ERROR_DAYS = 365
# The quantiles that are stored, from which the CRPS is taken.
LEVELS = np.arange(1, 20) / 20
# Of a clear day. No day is surer than this.
LEAST_SPREAD_SHARE = 0.02


def compute(task: Task) -> Frames:
    count_days, confidence = len(task.days), task.settings.confidence
    forecasts, scales = task[FORECASTS][-count_days:], task[DAILY_SCALE]
    forecast_kwh, max_kwh = (forecasts[x].to_numpy() for x in ("forecast_kwh", "max_kwh"))
    sigma_kwh = prediction.sigma_kwh(
        history(task),
        task.days.numbers,
        blends(task),
        scales["scale"].to_numpy(),
        scales["window_days"].to_numpy(),
    )
    ends = 0.5 + np.array([-confidence, confidence]) / 2
    levels, position = np.unique(np.concatenate([ends, LEVELS]).round(12), return_inverse=True)
    if task.settings.is_published:
        offsets_kwh, flags = normal_offsets(sigma_kwh, levels), np.full(count_days, "")
    else:
        offsets_kwh, flags = _conformal_offsets(task, levels)
    quantiles_kwh = np.clip(forecast_kwh[:, None] + offsets_kwh, 0, max_kwh[:, None])[:, position]
    by_level = dict(zip(LEVELS, quantiles_kwh[:, 2:].T, strict=True))
    days = pd.DataFrame(
        {
            "date": task.days.index,
            "sigma_kwh": sigma_kwh,
            "lower_kwh": np.minimum(quantiles_kwh[:, 0], forecast_kwh),
            "upper_kwh": np.maximum(quantiles_kwh[:, 1], forecast_kwh),
            "confidence": confidence,
            **{f"p{round(100 * level)}_kwh": by_level[level] for level in (0.1, 0.5, 0.9)},
            "quantiles_kwh": quantiles_kwh[:, 2:].tolist(),
            "lead_days": forecasts["lead_days"].to_numpy(),
            "band_flags": flags,
        }
    )
    return {FORECAST_UNCERTAINTY: days, HOURLY_FORECASTS: hourly_curve(task, forecast_kwh, days)}


def _conformal_offsets(task: Task, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By day and level, in kWh; and each day's flags."""
    size, today = len(task[FORECASTS]), np.s_[-len(task.days) :]

    def column(table: Table, name: str) -> np.ndarray:
        return task[table][name].to_numpy(float)[-size:]

    days, forecast_kwh = day_numbers(task[FORECASTS]["date"]), column(FORECASTS, "forecast_kwh")
    clear_sky_kwh = column(SOLAR_DAYS, "clear_sky_kwh")
    sunny_kwh = np.where(clear_sky_kwh > 0, clear_sky_kwh, np.nan)
    production = task[DAILY_PRODUCTION]
    usable_kwh = np.where(
        production["is_usable"].to_numpy(), production["energy_kwh"].to_numpy(), np.nan
    )
    actual_kwh = np.append(usable_kwh, np.nan)[-size:]
    is_imputed = column(GTI_FORECASTS, "is_imputed") + column(AI_FORECASTS, "is_imputed") > 0

    by_sky = outlook.spreads_by_sky(forecast_kwh, column(GTI_FORECASTS, "gti_kwh") / sunny_kwh)
    by_model = np.array([column(AI_FORECASTS, f"spread_{side}_kwh") for side in ("down", "up")])
    spreads_kwh = (
        np.where(np.isnan(by_model), by_sky, by_model) + LEAST_SPREAD_SHARE * clear_sky_kwh
    )
    scores = conformal.scores(actual_kwh - forecast_kwh, *spreads_kwh)
    is_scored = ~np.isnan(scores) & ~is_imputed & (clear_sky_kwh > 0)
    recent = windows_before(days[is_scored], scores[is_scored], days[today], ERROR_DAYS, ERROR_DAYS)
    offsets_kwh = conformal.offsets(recent, spreads_kwh[0, today], spreads_kwh[1, today], levels)

    climate_kwh = outlook.climatology_kwh(
        days, actual_kwh / sunny_kwh, days[today], clear_sky_kwh[today], levels
    )
    has_no_weather = (column(GTI_FORECASTS, "weather_coverage") < MIN_WEATHER_COVERAGE)[today]
    for table in (GTI_FORECASTS, AI_FORECASTS):
        has_no_weather &= column(table, "is_imputed")[today] > 0
    lead_days = np.where(has_no_weather, np.inf, column(FORECASTS, "lead_days")[today])
    forecast_kwh = forecast_kwh[today, None]
    offsets_kwh = outlook.widened(offsets_kwh, climate_kwh - forecast_kwh, levels, lead_days)

    # Days under snow teach nothing, so the errors know nothing of a covered roof.
    may_be_covered = column(GTI_FORECASTS, "snow_cm")[today] >= MIN_SNOW_CM
    offsets_kwh = np.where(may_be_covered[:, None] & (levels <= 0.1), -forecast_kwh, offsets_kwh)
    is_short = np.where(count(recent) < conformal.ENOUGH_ERRORS, "short_history ", "")
    return offsets_kwh, np.char.strip(is_short + np.where(may_be_covered, "snow", ""))


def _reads(settings: FusionSettings) -> dict[Table, Window]:
    look_back = reach_days(max(settings.calibration_windows[-1], outlook.CLIMATE_DAYS))
    ai, gti, production = history_views(settings)
    daily = (
        AI_FORECASTS.only(*ai.column_names, "spread_down_kwh", "spread_up_kwh"),
        GTI_FORECASTS.only(*gti.column_names, "weather_coverage", "snow_cm"),
        SOLAR_DAYS.only("clear_sky_kwh"),
        FORECASTS.only("forecast_kwh", "max_kwh", "lead_days"),
    )
    return {
        **dict.fromkeys(daily, through_the_day(look_back)),
        production: days_before(look_back),
        **dict.fromkeys((FUSION_WEIGHTS, DAILY_SCALE, SOLAR_HOURS, GTI_HOURS, AI_HOURS), SAME_DAY),
    }


STAGE = Stage(
    tables=(FORECAST_UNCERTAINTY, HOURLY_FORECASTS),
    group="fusion",
    description="Quantiles and the band, from past errors. Also writes `hourly_forecasts`, and "
    "appends to `issued_forecasts`.",
    reads=_reads,
    compute=compute,
)
