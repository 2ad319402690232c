"""Feeds a site's hours to the learned model, and sums up what it predicts."""

import zlib
from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up, ratio
from fusion_pipeline.config import Site
from fusion_pipeline.days import as_dates, day_numbers
from fusion_pipeline.hours import by_day, periods_with, values_by_day, values_by_hour
from fusion_pipeline.models.features import hourly_features, snap
from fusion_pipeline.models.registry import day_ahead_model
from fusion_pipeline.models.walk_forward import MATURE_REFIT_DAYS, serving, walk_forward
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import reference_output
from fusion_pipeline.solar.weather import IRRADIANCES, LEAD, variable_of
from fusion_pipeline.stages.gti import FULL_WEATHER_COVERAGE
from fusion_pipeline.stages.stage import NeedsHistoryError, Task
from fusion_pipeline.stages.weather import hourly_weather
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    GTI_HOURS,
    PRODUCTION_HOURS,
    SOLAR_HOURS,
)

# An hour whose middle has the sun a little below the horizon still gets some light.
MAX_ZENITH_DEG = 95.0
_ENERGIES = ["ai_kwh", "p10_kwh", "p50_kwh", "p90_kwh"]


def learned_forecast(
    task: Task, is_wanted: np.ndarray
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """Columns for the task's days, NaN where there is no model or none is wanted; and the hours."""
    hours = task[SOLAR_HOURS]
    day = day_numbers(hours["date"])
    is_wanted = (looked_up(task.days.numbers, is_wanted, day) == 1) & _is_lit(task)
    served_on = np.where(is_wanted, np.minimum(day, task.tomorrow.toordinal()), -1)
    fits = [serving(task.fits, x) for x in np.unique(served_on[is_wanted])]
    predicted = np.full((len(hours), len(_ENERGIES) + 1), np.nan)
    if None in fits and not task.has_history:
        raise NeedsHistoryError
    if not all(fit and not fit.model for fit in fits):
        new_model = partial(day_ahead_model, task.site.model or task.settings.model)
        features, target = training_table(task)
        rows = walk_forward(
            new_model,
            features,
            target,
            served_on[features.index],
            retraining_phase(task.site),
            task.fits,
        )
        predicted[rows.index] = rows.to_numpy()

    days, own = by_day(hours), np.s_[-len(task.days) :]
    hourly_kwh, fit_day = task.site.kwp * predicted[:, :-1].T, days.max(predicted[:, -1])[own]
    ai_kwh, p10_kwh, _, p90_kwh = (
        np.where(days.any(~np.isnan(x)), days.sum(x), np.nan)[own] for x in hourly_kwh
    )
    columns = {
        "ai_kwh": ai_kwh,
        "spread_down_kwh": np.maximum(ai_kwh - p10_kwh, 0),
        "spread_up_kwh": np.maximum(p90_kwh - ai_kwh, 0),
        "fitted_on": as_dates(fit_day),
    }
    return columns, periods_with(
        hours, ~np.isnan(hourly_kwh[0]), **dict(zip(_ENERGIES, hourly_kwh, strict=True))
    )


def retraining_phase(site: Site) -> int:
    """Spreads a fleet's fits over the days. It goes by the roof, so a new name changes nothing."""
    roof = (site.latitude, site.longitude, [(x.tilt, x.azimuth) for x in site.arrays])
    return zlib.crc32(repr(roof).encode()) % MATURE_REFIT_DAYS


def training_table(task: Task) -> tuple[pd.DataFrame, np.ndarray]:
    """The features of the lit hours that have weather, by their position in `solar_hours`; and
    their energy per kWp, where it may be learned from."""
    hours, is_lit = task[SOLAR_HOURS], _is_lit(task)
    snow_cm = values_by_day(task[GTI_FORECASTS], "snow_cm", day_numbers(hours["date"]))
    features = site_features(task.site, hours, hourly_weather(task, hours), snow_cm)
    target_kwh = _target_kwh(task) if task.has_history else np.full(len(hours), np.nan)
    return features[is_lit], snap(target_kwh / task.site.kwp)[is_lit]


def site_features(
    site: Site, hours: pd.DataFrame, weather: pd.DataFrame, snow_cm: np.ndarray
) -> pd.DataFrame:
    sky, ghi_clear, days = components(hours, weather), hours["ghi_clear"].to_numpy(), by_day(hours)
    ghi = sky["ghi"].to_numpy()
    if (is_unknown := np.isnan(ghi)).any():
        # An hour without weather is as clear as the rest of its day.
        clearness = ratio(days.sum(ghi), days.sum(ghi_clear * ~is_unknown), 0)
        ghi = np.where(is_unknown, ghi_clear * clearness[days.of_row], ghi)
        sky = components(hours, weather.assign(ghi=ghi))
    clear = components(hours, sky.drop(columns=["dni", "dhi"]).assign(ghi=ghi_clear))
    planes = {
        "forecast": reference_output(site, hours, sky),
        "clear": reference_output(site, hours, clear),
    }
    others = {x: variable_of(weather, x) for x in sorted(weather) if x not in (*IRRADIANCES, LEAD)}
    return hourly_features(hours, ghi, snow_cm, others, planes)


def _is_lit(task: Task) -> np.ndarray:
    hours = task[SOLAR_HOURS]
    days, has_weather = (
        by_day(hours),
        ~np.isnan(values_by_hour(task[GTI_HOURS], "physics_kwh", hours)),
    )
    has_sun = days.max(hours["ghi_clear"].to_numpy())[days.of_row] > 0
    return has_weather & has_sun & (hours["zenith"].to_numpy() < MAX_ZENITH_DEG)


def _target_kwh(task: Task) -> np.ndarray:
    """Production in the hours that may be learned from, and NaN in the others."""
    hours = task[SOLAR_HOURS]
    days, day = by_day(hours), day_numbers(hours["date"])
    day_kwh, is_usable = (
        values_by_day(task[DAILY_PRODUCTION], x, day) for x in ("energy_kwh", "is_usable")
    )
    has_weather = (
        values_by_day(task[GTI_FORECASTS], "weather_coverage", day) >= FULL_WEATHER_COVERAGE
    )
    measured_kwh = values_by_hour(task[PRODUCTION_HOURS], "energy_kwh", hours)

    # A day that is known only as a total lends its level to the shape of the physics.
    physics_kwh = values_by_hour(task[GTI_HOURS], "physics_kwh", hours)
    shared_kwh = day_kwh * ratio(physics_kwh, days.sum(physics_kwh)[days.of_row])
    has_hours = days.any(measured_kwh > 0)[days.of_row]
    return np.where(
        (is_usable == 1) & has_weather, np.where(has_hours, measured_kwh, shared_kwh), np.nan
    )
