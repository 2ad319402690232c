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
from fusion_pipeline.frames import column_of
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.fusion.imputation import CLEARNESS_WINDOW, fill_gti
from fusion_pipeline.hours import by_day, periods_with
from fusion_pipeline.solar import snow
from fusion_pipeline.solar.variables import variable_of
from fusion_pipeline.stages.gti_forecasts.hindsight import lead_columns, source_rows
from fusion_pipeline.stages.shared.physics import hourly_physics
from fusion_pipeline.stages.shared.ready_made import READY_MADE_TABLES, ready_made
from fusion_pipeline.stages.shared.weather import (
    FULL_WEATHER_COVERAGE,
    MIN_WEATHER_COVERAGE,
    hourly_weather,
    weather_lead_days,
    weather_views,
)
from fusion_pipeline.store.schema import (
    GTI_FORECASTS,
    GTI_HOURS,
    LEAD_COLUMNS,
    SOLAR_DAYS,
    SOLAR_HOURS,
    SOURCE_FORECASTS,
)
from fusion_pipeline.text import normal

# A day without weather takes its clearness from so many days before it. They include the days
# that snow is remembered for.
PROXY_DAYS = reach_days(CLEARNESS_WINDOW)


def reads(settings: FusionSettings) -> Reads:
    """The day's weather and ready-made forecasts, and earlier days for the proxy and the snow."""
    return {
        **dict.fromkeys(weather_views(max(LEAD_COLUMNS)), SAME_DAY),
        **dict.fromkeys(READY_MADE_TABLES, SAME_DAY),
        SOLAR_DAYS.only("clear_sky_kwh", "daylight_hours"): through_the_day(PROXY_DAYS),
        GTI_FORECASTS.only("gti_kwh", "is_imputed", "snow_change_cm"): days_before(PROXY_DAYS),
    }


def compute(task: Task) -> Result:
    """Each day's forecast, ready-made, from the weather or by proxy; and the physics by hour."""
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    weather = hourly_weather(task)
    physics_kwh, coverage = hourly_physics(task.site, hours, weather)
    has_full_weather = coverage >= FULL_WEATHER_COVERAGE
    has_some_weather = coverage >= MIN_WEATHER_COVERAGE
    weather_lead = np.where(has_some_weather, weather_lead_days(hours, weather), np.nan)
    given = ready_made(task, "y_gti", task.days.numbers, weather_lead)
    given_ai = ready_made(task, "y_ai", task.days.numbers, weather_lead)

    is_ready_made = ~np.isnan(given.kwh)
    is_imputed = ~is_ready_made & ~has_full_weather
    source = np.select(
        [is_ready_made, has_full_weather, has_some_weather],
        ["ready_made", "weather", "partial_weather"],
        default="clear_sky_proxy",
    )
    gti_kwh = np.select(
        [is_ready_made, has_some_weather], [given.kwh, days.sum(physics_kwh)], default=np.nan
    )
    needs_proxy = np.isnan(gti_kwh)
    if needs_proxy.any():
        known_kwh = np.where(is_imputed, np.nan, gti_kwh)
        gti_kwh = np.where(needs_proxy, _proxy_kwh(task, known_kwh, given_ai.kwh), gti_kwh)

    snow_change_cm = snow.snow_change_cm(weather, days)
    day_rows = task.day_rows(
        gti_kwh=gti_kwh,
        source=source,
        is_imputed=is_imputed,
        weather_coverage=coverage,
        lead_days=_lead_days(task, given_ai.lead_days, weather_lead, given.lead_days),
        snow_change_cm=snow_change_cm,
        late_snow_change_cm=snow.late_snow_change_cm(weather, column_of(hours, "ghi_clear"), days),
        snow_cm=_lying_snow_cm(task, snow_change_cm),
        features=_feature_means(task, weather),
        weather_place=task.site.place,
        weather_lead_days=weather_lead,
        has_impossible_input=given.was_impossible | given_ai.was_impossible,
        **lead_columns(task, weather),
    )
    hour_rows = periods_with(hours, ~np.isnan(physics_kwh), physics_kwh=physics_kwh)
    of_sources = source_rows(task, weather)
    return Result({GTI_FORECASTS: day_rows, GTI_HOURS: hour_rows, SOURCE_FORECASTS: of_sources})


def _proxy_kwh(task: Task, known_kwh: np.ndarray, ai_kwh: np.ndarray) -> np.ndarray:
    """A stand-in for each of the task's days. `known_kwh` has those that are not imputed."""
    earlier_days = task.days_before(PROXY_DAYS)
    was_imputed = task.is_true(GTI_FORECASTS, "is_imputed", earlier_days)
    earlier_kwh = np.where(was_imputed, np.nan, task.values(GTI_FORECASTS, "gti_kwh", earlier_days))

    days = task.days_with_look_back(PROXY_DAYS)
    filled_kwh = fill_gti(
        days,
        np.append(earlier_kwh, known_kwh),
        np.append(np.full(PROXY_DAYS, np.nan), ai_kwh),
        task.values(SOLAR_DAYS, "clear_sky_kwh", days),
    )
    return filled_kwh[PROXY_DAYS:]


def _lead_days(task: Task, *input_leads: np.ndarray) -> np.ndarray:
    """How far ahead each day is forecast: by the calendar, or by its input's age if that is more.

    Of `input_leads`, the first that a day has counts, since its forecast rests mostly on that.
    """
    input_lead = np.select([~np.isnan(lead) for lead in input_leads], input_leads, default=1)
    days_after_tomorrow = (task.days.numbers - task.tomorrow.toordinal()).clip(0)
    return np.maximum(input_lead, 1 + days_after_tomorrow)


def _feature_means(task: Task, weather: pd.DataFrame) -> list[list[float]]:
    """By day, the mean of each of `extra_features`. One underscore may stand for two."""
    days = by_day(task[SOLAR_HOURS])
    spelled = {normal(name): name for name in weather.columns} | {name: name for name in weather}
    names = [spelled.get(name, name) for name in task.settings.extra_features]
    means = [days.mean(variable_of(weather, name)) for name in names]
    return np.reshape(means, (-1, len(days))).T.tolist()


def _lying_snow_cm(task: Task, change_cm: np.ndarray) -> np.ndarray:
    earlier_days = task.days_before(snow.MEMORY_DAYS)
    earlier_cm = np.nan_to_num(task.values(GTI_FORECASTS, "snow_change_cm", earlier_days))
    return snow.snow_cm(np.append(earlier_cm, change_cm))[snow.MEMORY_DAYS :]


STAGE = Stage(
    tables=(GTI_FORECASTS, GTI_HOURS, SOURCE_FORECASTS),
    group="inputs",
    description="The physics forecast: pvlib's PV chain on the weather known before the day began.",
    reads=reads,
    compute=compute,
    first_to_use=(
        "weather",
        "weather_models",
        "forecast_solar",
        "solcast_ids",
        "p_max",
        "extra_features",
    ),
)
