"""The physics forecast."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_numbers, day_sums, duration_h
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.fusion.imputation import CLEARNESS_WINDOW, fill_gti
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.snow import MEMORY_DAYS, snow_change_cm, snow_cm
from fusion_pipeline.solar.weather import LEAD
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
FULL_COVERAGE = 0.98
MIN_COVERAGE = 0.5


def compute(task: Task) -> Frames:
    weather = hourly_weather(task, task[SOLAR_HOURS])
    lying_cm = snow_cm(snow_change_cm(weather, task[SOLAR_HOURS]["date"]))
    hours = task[SOLAR_HOURS][task[SOLAR_HOURS]["date"] >= task.days.index[0]]
    dates, weather = hours["date"], weather.loc[hours.index]
    hours_are_lit = hours["ghi_clear"] > 0
    physics_kwh, coverage = _physics(task, hours, weather)
    hours = hours.assign(physics_kwh=physics_kwh).dropna(subset="physics_kwh")

    given_kwh = ready_made(task, "y_gti").reindex(task.days.index)
    own_kwh = hours.groupby("date")["physics_kwh"].sum().reindex(task.days.index)
    sources = {
        "ready_made": given_kwh.notna(),
        "weather": coverage >= FULL_COVERAGE,
        "partial_weather": own_kwh.notna(),
    }
    days = pd.DataFrame({"gti_kwh": given_kwh.fillna(own_kwh), "weather_coverage": coverage})
    weather_lead = weather.reindex(columns=[LEAD])[LEAD].where(hours_are_lit).groupby(dates).max()
    calendar_lead = day_numbers(task.days.index) - task.tomorrow.toordinal() + 1
    days["lead_days"] = np.fmax(weather_lead.mask(sources["ready_made"]), calendar_lead.clip(1))
    days["snow_cm"] = lying_cm
    days["source"] = np.select(list(sources.values()), list(sources), "clear_sky_proxy")
    days["is_imputed"] = ~(sources["ready_made"] | sources["weather"])
    days["gti_kwh"] = days["gti_kwh"].fillna(_proxy_kwh(task, days))

    features = weather.reindex(columns=list(task.settings.extra_features))
    means = day_sums(features, dates) / day_sums(features.notna(), dates)
    days["features"] = means.to_numpy().tolist()
    return {GTI_FORECASTS: days.reset_index(), GTI_HOURS: hours}


def _physics(task: Task, hours: pd.DataFrame, weather: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Hourly energy, NaN on days with too little weather; and each day's coverage."""
    sky = components(hours, weather)
    physics_kwh = simulate(task.site, hours, sky)["power_kw"] * duration_h(hours)

    dates, is_known = hours["date"], sky["ghi"].notna()
    coverage = day_sums(hours["ghi_clear"] * is_known, dates) / day_sums(hours["ghi_clear"], dates)
    coverage = coverage.fillna(is_known.groupby(dates).any().astype(float))  # in polar night

    # An hour without weather is as clear as the rest of its day.
    known_clear_kwh = day_sums(hours["clear_sky_kwh"] * is_known, dates)
    clearness = (day_sums(physics_kwh, dates) / known_clear_kwh).where(known_clear_kwh > 0, 0)
    filled_kwh = physics_kwh.fillna(dates.map(clearness) * hours["clear_sky_kwh"])
    return filled_kwh.where(dates.map(coverage) >= MIN_COVERAGE), coverage


def _proxy_kwh(task: Task, days: pd.DataFrame) -> pd.Series:
    clear_sky_kwh = task.daily(SOLAR_DAYS)["clear_sky_kwh"]
    dates = clear_sky_kwh.index
    known = pd.concat([task.earlier(GTI_FORECASTS), days]).query("~is_imputed")
    proxy_kwh = fill_gti(
        day_numbers(dates),
        known["gti_kwh"].reindex(dates).to_numpy(),
        ready_made(task, "y_ai").reindex(dates).to_numpy(),
        clear_sky_kwh.to_numpy(),
    )
    return pd.Series(proxy_kwh, dates)


STAGE = Stage(
    tables=(GTI_FORECASTS, GTI_HOURS),
    group="inputs",
    description="The physics forecast: pvlib's PV chain on the weather known before the day began.",
    reads=lambda settings: {
        **dict.fromkeys((*WEATHER_TABLES, SOLAR_HOURS), through_the_day(MEMORY_DAYS)),
        **dict.fromkeys(READY_MADE_TABLES, SAME_DAY),
        SOLAR_DAYS: through_the_day(reach_days(CLEARNESS_WINDOW)),
        GTI_FORECASTS: days_before(reach_days(CLEARNESS_WINDOW)),
    },
    compute=compute,
)
