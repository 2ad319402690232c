"""`gti_forecasts`: the physics forecast."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    days_before,
    through_the_day,
)
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.fusion.imputation import CLEARNESS_WINDOW, fill_gti
from fusion_pipeline.hours import by_day, periods_with
from fusion_pipeline.solar import snow
from fusion_pipeline.solar.weather import LEAD, variable_of
from fusion_pipeline.stages.shared.physics import hourly_physics
from fusion_pipeline.stages.shared.ready_made import READY_MADE_TABLES, ready_made_kwh
from fusion_pipeline.stages.shared.weather import (
    FULL_WEATHER_COVERAGE,
    MIN_WEATHER_COVERAGE,
    WEATHER_TABLES,
    hourly_weather,
)
from fusion_pipeline.store.schema import GTI_FORECASTS, GTI_HOURS, SOLAR_DAYS, SOLAR_HOURS

# A day without weather takes its clearness from so many days before it. They include the days
# that snow is remembered for.
PROXY_DAYS = reach_days(CLEARNESS_WINDOW)


def reads(settings: FusionSettings) -> Reads:
    """The day's weather and ready-made forecasts, and earlier days for the proxy and the snow."""
    return {
        **dict.fromkeys(WEATHER_TABLES, SAME_DAY),
        **dict.fromkeys(READY_MADE_TABLES, SAME_DAY),
        SOLAR_DAYS.only("clear_sky_kwh"): through_the_day(PROXY_DAYS),
        GTI_FORECASTS.only("gti_kwh", "is_imputed", "snow_change_cm"): days_before(PROXY_DAYS),
    }


def compute(task: Task) -> Result:
    """Each day's forecast, ready-made, from the weather or by proxy; and the physics by hour."""
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    weather = hourly_weather(task)
    physics_kwh, coverage = hourly_physics(task.site, hours, weather)
    given_kwh = ready_made_kwh(task, "y_gti", task.days.numbers)

    is_ready_made = ~np.isnan(given_kwh)
    has_full_weather = coverage >= FULL_WEATHER_COVERAGE
    has_some_weather = coverage >= MIN_WEATHER_COVERAGE
    is_imputed = ~is_ready_made & ~has_full_weather
    source = np.select(
        [is_ready_made, has_full_weather, has_some_weather],
        ["ready_made", "weather", "partial_weather"],
        default="clear_sky_proxy",
    )
    gti_kwh = np.select(
        [is_ready_made, has_some_weather], [given_kwh, days.sum(physics_kwh)], default=np.nan
    )
    needs_proxy = np.isnan(gti_kwh)
    if needs_proxy.any():
        known_kwh = np.where(is_imputed, np.nan, gti_kwh)
        gti_kwh = np.where(needs_proxy, _proxy_kwh(task, known_kwh), gti_kwh)

    snow_change_cm = snow.snow_change_cm(weather, days)
    feature_means = [days.mean(variable_of(weather, name)) for name in task.settings.extra_features]
    day_rows = task.day_rows(
        gti_kwh=gti_kwh,
        source=source,
        is_imputed=is_imputed,
        weather_coverage=coverage,
        lead_days=_lead_days(task, weather, is_ready_made),
        snow_change_cm=snow_change_cm,
        late_snow_change_cm=snow.late_snow_change_cm(weather, hours["ghi_clear"].to_numpy(), days),
        snow_cm=_lying_snow_cm(task, snow_change_cm),
        features=np.reshape(feature_means, (-1, len(days))).T.tolist(),
    )
    hour_rows = periods_with(hours, ~np.isnan(physics_kwh), physics_kwh=physics_kwh)
    return Result({GTI_FORECASTS: day_rows, GTI_HOURS: hour_rows})


def _proxy_kwh(task: Task, known_kwh: np.ndarray) -> np.ndarray:
    """A stand-in for each of the task's days. `known_kwh` has those that are not imputed."""
    earlier_days = task.days_before(PROXY_DAYS)
    was_imputed = task.is_true(GTI_FORECASTS, "is_imputed", earlier_days)
    earlier_kwh = np.where(was_imputed, np.nan, task.values(GTI_FORECASTS, "gti_kwh", earlier_days))

    days = task.days_with_look_back(PROXY_DAYS)
    filled_kwh = fill_gti(
        days,
        np.append(earlier_kwh, known_kwh),
        ready_made_kwh(task, "y_ai", days),
        task.values(SOLAR_DAYS, "clear_sky_kwh", days),
    )
    return filled_kwh[PROXY_DAYS:]


def _lead_days(task: Task, weather: pd.DataFrame, is_ready_made: np.ndarray) -> np.ndarray:
    """How far ahead each day is forecast: by the calendar, or by its weather's age if more."""
    hours = task[SOLAR_HOURS]
    is_daylight = hours["ghi_clear"].to_numpy() > 0
    weather_lead = by_day(hours).max(np.where(is_daylight, variable_of(weather, LEAD), np.nan))
    days_after_tomorrow = (task.days.numbers - task.tomorrow.toordinal()).clip(0)
    calendar_lead = 1 + days_after_tomorrow
    return np.where(is_ready_made, calendar_lead, np.fmax(weather_lead, calendar_lead))


def _lying_snow_cm(task: Task, change_cm: np.ndarray) -> np.ndarray:
    earlier_days = task.days_before(snow.MEMORY_DAYS)
    earlier_cm = np.nan_to_num(task.values(GTI_FORECASTS, "snow_change_cm", earlier_days))
    return snow.snow_cm(np.append(earlier_cm, change_cm))[snow.MEMORY_DAYS :]


STAGE = Stage(
    tables=(GTI_FORECASTS, GTI_HOURS),
    group="inputs",
    description="The physics forecast: pvlib's PV chain on the weather known before the day began.",
    reads=reads,
    compute=compute,
)
