"""Feeds a site's hours to the learned model, and sums up what it predicts."""

from datetime import date

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import day_numbers, day_sums, values_by_hour
from fusion_pipeline.models.features import hourly_features, snap
from fusion_pipeline.models.registry import day_ahead_model
from fusion_pipeline.models.walk_forward import walk_forward
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import reference_output
from fusion_pipeline.solar.weather import LEAD
from fusion_pipeline.stages.gti import FULL_COVERAGE
from fusion_pipeline.stages.stage import Task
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


def learned_forecast(task: Task, wanted: pd.DatetimeIndex) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The days and the hours of those `wanted` dates that have weather and a model."""
    hours, features, target = training_table(task)
    day = day_numbers(hours["date"])
    served_on = np.where(hours["date"].isin(wanted), np.minimum(day, task.tomorrow.toordinal()), -1)
    predicted = walk_forward(
        day_ahead_model(task.site.model or task.settings.model), features, target, served_on
    )
    names = ["ai_kwh", "p10_kwh", "p50_kwh", "p90_kwh"]
    hours = hours.join((predicted.iloc[:, :4] * task.site.kwp).set_axis(names, axis=1), how="inner")

    sums = hours.groupby("date")[names].sum(min_count=1)
    fit_day = predicted["fit_day"].groupby(hours["date"]).first()
    days = {
        "ai_kwh": sums["ai_kwh"],
        "spread_down_kwh": (sums["ai_kwh"] - sums["p10_kwh"]).clip(lower=0),
        "spread_up_kwh": (sums["p90_kwh"] - sums["ai_kwh"]).clip(lower=0),
        "fitted_on": pd.to_datetime([date.fromordinal(x) for x in fit_day]),
    }
    return pd.DataFrame(days), hours


def training_table(task: Task) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The lit hours that have weather, their features, and their energy per kWp if it may be
    learned from."""
    hours = task[SOLAR_HOURS]
    hours = hours.assign(
        physics_kwh=values_by_hour(task[GTI_HOURS], "physics_kwh", hours),
        snow_cm=task.daily(GTI_FORECASTS)["snow_cm"].reindex(hours["date"]).to_numpy(),
    )
    features = site_features(task.site, hours, hourly_weather(task, hours))
    target = snap(_target_kwh(task, hours).to_numpy() / task.site.kwp)
    has_sun = hours["ghi_clear"].groupby(hours["date"]).transform("max") > 0
    is_lit = hours["physics_kwh"].notna() & (hours["zenith"] < MAX_ZENITH_DEG) & has_sun
    return hours[is_lit], features[is_lit], target[is_lit]


def site_features(site: Site, hours: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    weather = weather.drop(columns=LEAD, errors="ignore")
    sky = components(hours, weather)
    if (is_unknown := sky["ghi"].isna()).any():
        # An hour without weather is as clear as the rest of its day.
        dates, ghi_clear = hours["date"], hours["ghi_clear"]
        clearness = day_sums(sky["ghi"], dates) / day_sums(ghi_clear * ~is_unknown, dates)
        guess = ghi_clear * dates.map(clearness.where(np.isfinite(clearness), 0))
        sky = components(hours, weather.assign(ghi=sky["ghi"].fillna(guess)))
    clear = components(hours, weather.assign(ghi=hours["ghi_clear"], dni=np.nan, dhi=np.nan))
    planes = {
        "forecast": reference_output(site, hours, sky),
        "clear": reference_output(site, hours, clear),
    }
    return hourly_features(hours.assign(ghi=sky["ghi"]), weather, planes)


def _target_kwh(task: Task, hours: pd.DataFrame) -> pd.Series:
    """Production in the hours that may be learned from, and NaN in the others."""
    production = task.daily(DAILY_PRODUCTION).query("is_usable")
    has_weather = task.daily(GTI_FORECASTS)["weather_coverage"] >= FULL_COVERAGE
    day_kwh = production["energy_kwh"].reindex(hours["date"]).set_axis(hours.index)
    measured_kwh = pd.Series(
        values_by_hour(task[PRODUCTION_HOURS], "energy_kwh", hours), hours.index
    )

    # A day that is known only as a total lends its level to the shape of the physics.
    day_physics_kwh = hours["date"].map(day_sums(hours["physics_kwh"], hours["date"]))
    shared_kwh = day_kwh * hours["physics_kwh"] / day_physics_kwh
    has_hours = measured_kwh.notna().groupby(hours["date"]).transform("any")
    target_kwh = measured_kwh.where(has_hours, shared_kwh)
    return target_kwh.where(day_kwh.notna() & hours["date"].map(has_weather))
