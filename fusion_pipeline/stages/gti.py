"""The physics forecast."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.fusion.imputation import CLEARNESS_WINDOW, fill_gti
from fusion_pipeline.hours import by_day, duration_h, periods_with
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.snow import MEMORY_DAYS, snow_change_cm, snow_cm
from fusion_pipeline.solar.weather import LEAD, variable_of
from fusion_pipeline.stages.ready_made import READY_MADE_TABLES, ready_made
from fusion_pipeline.stages.stage import SAME_DAY, Frames, Stage, Task, days_before, through_the_day
from fusion_pipeline.stages.weather import WEATHER_TABLES, hourly_weather
from fusion_pipeline.store.schema import (
    GTI_FORECASTS,
    GTI_HOURS,
    SOLAR_DAYS,
    SOLAR_HOURS,
)

# Shares of a day's sunshine. Below the first the day is flagged, and below the second unknown.
FULL_WEATHER_COVERAGE = 0.98
MIN_WEATHER_COVERAGE = 0.5
PROXY_DAYS = reach_days(CLEARNESS_WINDOW)


def compute(task: Task) -> Frames:
    hours = task[SOLAR_HOURS]
    days, weather = by_day(hours), hourly_weather(task, hours)
    physics_kwh, coverage = _physics(task, hours, weather, days)
    given_kwh = ready_made(task, "y_gti")
    sources = {
        "ready_made": ~np.isnan(given_kwh),
        "weather": coverage >= FULL_WEATHER_COVERAGE,
        "partial_weather": coverage >= MIN_WEATHER_COVERAGE,
    }
    is_imputed = ~(sources["ready_made"] | sources["weather"])
    gti_kwh = np.select(list(sources.values()), [given_kwh, *[days.sum(physics_kwh)] * 2], np.nan)
    if np.isnan(gti_kwh).any():
        gti_kwh = np.where(
            np.isnan(gti_kwh), _proxy_kwh(task, np.where(is_imputed, np.nan, gti_kwh)), gti_kwh
        )

    weather_lead = days.max(
        np.where(hours["ghi_clear"].to_numpy() > 0, variable_of(weather, LEAD), np.nan)
    )
    calendar_lead = (task.days.numbers - task.tomorrow.toordinal() + 1).clip(1)
    change_cm = snow_change_cm(weather, days)
    earlier_cm = np.nan_to_num(task.before(GTI_FORECASTS, "snow_change_cm", MEMORY_DAYS))
    features = [days.mean(variable_of(weather, name)) for name in task.settings.extra_features]
    rows = task.frame(
        gti_kwh=gti_kwh,
        source=np.select(list(sources.values()), list(sources), "clear_sky_proxy"),
        is_imputed=is_imputed,
        weather_coverage=coverage,
        lead_days=np.where(
            sources["ready_made"], calendar_lead, np.fmax(weather_lead, calendar_lead)
        ),
        snow_change_cm=change_cm,
        snow_cm=snow_cm(np.append(earlier_cm, change_cm))[MEMORY_DAYS:],
        features=np.reshape(features, (-1, len(days))).T.tolist(),
    )
    return {
        GTI_FORECASTS: rows,
        GTI_HOURS: periods_with(hours, ~np.isnan(physics_kwh), physics_kwh=physics_kwh),
    }


def _physics(
    task: Task, hours: pd.DataFrame, weather: pd.DataFrame, days: Runs
) -> tuple[np.ndarray, np.ndarray]:
    """Hourly energy, NaN on days with too little weather; and each day's coverage."""
    sky = components(hours, weather)
    physics_kwh = simulate(task.site, hours, sky)["power_kw"].to_numpy() * duration_h(hours)
    ghi_clear, clear_kwh = hours["ghi_clear"].to_numpy(), hours["clear_sky_kwh"].to_numpy()
    is_known = ~np.isnan(sky["ghi"].to_numpy())
    coverage = ratio(days.sum(ghi_clear * is_known), days.sum(ghi_clear), 1) * days.any(is_known)

    # An hour without weather is as clear as the rest of its day.
    clearness = ratio(days.sum(physics_kwh), days.sum(clear_kwh * is_known), 0)
    filled_kwh = np.where(is_known, physics_kwh, clearness[days.of_row] * clear_kwh)
    return np.where(coverage[days.of_row] >= MIN_WEATHER_COVERAGE, filled_kwh, np.nan), coverage


def _proxy_kwh(task: Task, known_kwh: np.ndarray) -> np.ndarray:
    was_known = task.before(GTI_FORECASTS, "is_imputed", PROXY_DAYS) == 0
    earlier_kwh = np.where(was_known, task.before(GTI_FORECASTS, "gti_kwh", PROXY_DAYS), np.nan)
    return fill_gti(
        task.days.shifted(-PROXY_DAYS, 0).numbers,
        np.append(earlier_kwh, known_kwh),
        ready_made(task, "y_ai", PROXY_DAYS),
        task.values(SOLAR_DAYS, "clear_sky_kwh", PROXY_DAYS),
    )[PROXY_DAYS:]


STAGE = Stage(
    tables=(GTI_FORECASTS, GTI_HOURS),
    group="inputs",
    description="The physics forecast: pvlib's PV chain on the weather known before the day began.",
    reads=lambda settings: {
        **dict.fromkeys((*WEATHER_TABLES, SOLAR_HOURS, *READY_MADE_TABLES), SAME_DAY),
        SOLAR_DAYS.only("clear_sky_kwh"): through_the_day(PROXY_DAYS),
        GTI_FORECASTS.only("gti_kwh", "is_imputed", "snow_change_cm"): days_before(PROXY_DAYS),
    },
    compute=compute,
)
