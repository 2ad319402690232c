"""`gti_forecasts`: the physics forecast.

For a day that is over, it also stores what each source alone and each lead would have forecast.
Later days learn from these, and the report compares them. No day's own forecast rests on them.
"""

from itertools import compress

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.config.services import site_keys_of
from fusion_pipeline.forecast.physics_calibration import broken_cloud_share, sunshine_mean
from fusion_pipeline.fusion.history import CLEARNESS_WINDOW, fill_gti, reach_days
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.external import (
    EXTERNAL_TABLES,
    GivenForecast,
    external_forecast,
    freshest,
    outside_forecasts,
)
from fusion_pipeline.pipeline.stages.shared.weather import (
    FULL_WEATHER_COVERAGE,
    MIN_WEATHER_COVERAGE,
    hourly_weather,
    physics_of_sky,
    weather_lead_days,
    weather_views,
)
from fusion_pipeline.solar.irradiance import components, skies_with
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.variables import column_name, variable_of
from fusion_pipeline.solar.weather import (
    SNOW_MEMORY_DAYS,
    SiteForecasts,
    ghi_by_model,
    late_snow_change_cm,
    snow_change_cm,
    snow_depth_cm,
)
from fusion_pipeline.store.schema import (
    FETCHED_WEATHER,
    GTI_FORECASTS,
    GTI_HOURS,
    LEAD_COLUMNS,
    RAW_WEATHER,
    SOLAR_DAYS,
    SOLAR_HOURS,
    SOURCE_FORECASTS,
)
from fusion_pipeline.util.arrays import Groups, median
from fusion_pipeline.util.days import as_dates
from fusion_pipeline.util.frames import column_of, floats_of
from fusion_pipeline.util.hours import by_day, duration_h, micros, periods_with
from fusion_pipeline.util.text import normal

# A day without weather takes its clearness from so many days before it. They include the days
# that snow is remembered for.
PROXY_DAYS = reach_days(CLEARNESS_WINDOW)


def reads(settings: FusionSettings) -> Reads:
    """The day's weather and external forecasts, and earlier days for the proxy and the snow."""
    return combined(
        SAME_DAY.of(*weather_views(max(LEAD_COLUMNS)), *EXTERNAL_TABLES),
        through_the_day(PROXY_DAYS).of(SOLAR_DAYS.only("clear_sky_kwh", "daylight_hours")),
        days_before(PROXY_DAYS).of(GTI_FORECASTS.only("gti_kwh", "is_imputed", "snow_change_cm")),
    )


def compute(task: Task) -> Result:
    """Each day's forecast: an external one, the weather's or a stand-in. And the hours' physics."""
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    weather = hourly_weather(task)
    sky = components(hours, weather)
    physics_kwh, coverage = physics_of_sky(task.site, hours, sky, days)
    has_full_weather = coverage >= FULL_WEATHER_COVERAGE
    has_some_weather = coverage >= MIN_WEATHER_COVERAGE
    weather_lead = np.where(has_some_weather, weather_lead_days(hours, weather), np.nan)
    given = external_forecast(task, "y_gti", task.days.numbers, weather_lead)
    given_ai = external_forecast(task, "y_ai", task.days.numbers, weather_lead)

    by_forecaster = outside_forecasts(task)
    in_pool = {} if task.settings.is_published else freshest(by_forecaster, weather_lead)
    outside_kwh, outside_lead = _medians(task, in_pool)
    impossible_inputs = _impossible_inputs({"y_ai": given_ai, "y_gti": given, **in_pool})

    is_external = ~np.isnan(given.kwh)
    is_outside = ~has_some_weather & ~np.isnan(outside_kwh)
    is_imputed = ~is_external & ~has_full_weather & ~is_outside
    source = np.select(
        [is_external, has_full_weather, has_some_weather, is_outside],
        ["ready_made", "weather", "partial_weather", "outside"],
        default="clear_sky_proxy",
    )
    gti_kwh = np.select(
        [is_external, has_some_weather], [given.kwh, days.sum(physics_kwh)], default=outside_kwh
    )
    needs_proxy = np.isnan(gti_kwh)
    if needs_proxy.any():
        known_kwh = np.where(is_imputed, np.nan, gti_kwh)
        gti_kwh = np.where(needs_proxy, _proxy_kwh(task, known_kwh, given_ai.kwh), gti_kwh)

    change_cm = snow_change_cm(weather, days)
    broken_share = broken_cloud_share(hours, floats_of(sky, "ghi"))
    day_rows = task.day_rows(
        gti_kwh=gti_kwh,
        source=source,
        is_imputed=is_imputed,
        weather_coverage=coverage,
        lead_days=_lead_days(task, given_ai.lead_days, weather_lead, given.lead_days, outside_lead),
        snow_change_cm=change_cm,
        late_snow_change_cm=late_snow_change_cm(weather, column_of(hours, "ghi_clear"), days),
        snow_cm=_lying_snow_cm(task, change_cm),
        features=_feature_means(task, weather),
        weather_place=task.site.place,
        weather_lead_days=weather_lead,
        has_impossible_input=impossible_inputs != "",
        impossible_inputs=impossible_inputs,
        broken_cloud_share=np.where(has_some_weather & ~is_external, broken_share, np.nan),
        humidity_percent=sunshine_mean(hours, variable_of(weather, "relative_humidity")),
        **_lead_columns(task, weather),
        **_losses_kwh(task, sky, has_full_weather),
    )
    hour_rows = periods_with(hours, ~np.isnan(physics_kwh), physics_kwh=physics_kwh)
    of_sources = _source_rows(task, weather, by_forecaster)
    return Result({GTI_FORECASTS: day_rows, GTI_HOURS: hour_rows, SOURCE_FORECASTS: of_sources})


def _medians(task: Task, in_pool: dict[str, GivenForecast]) -> tuple[np.ndarray, np.ndarray]:
    """By day: the kWh and the lead of the outside forecasts; NaN without any.

    They stand in for the physics on a day without weather, so that the day is learned from.
    """
    if not in_pool:
        unknown = np.full(len(task.days), np.nan)
        return unknown, unknown
    kwh, lead_days, _ = map(np.column_stack, zip(*in_pool.values(), strict=True))
    return median(kwh), median(lead_days)


def _impossible_inputs(by_name: dict[str, GivenForecast]) -> np.ndarray:
    """By day: the names of those that were impossible, in one text."""
    was_impossible = np.column_stack([given.was_impossible for given in by_name.values()])
    return np.array([", ".join(compress(by_name, of_day)) for of_day in was_impossible], object)


def _losses_kwh(task: Task, sky: pd.DataFrame, is_known: np.ndarray) -> dict[str, np.ndarray]:
    """By day: what the horizon and the inverters take from the physics."""
    hours = task[SOLAR_HOURS]
    is_shaded = (column_of(hours, "beam_share") < 1).any()
    is_limited = task.site.inverter_kw or any(array.inverter_kw for array in task.site.arrays)
    shade_kw = clipped_kw = np.zeros(len(hours))
    if is_shaded or is_limited:
        as_it_is = simulate(task.site, hours, sky)
        unshaded = simulate(task.site, hours.assign(beam_share=1.0), sky)
        shade_kw = column_of(unshaded, "power_kw") - column_of(as_it_is, "power_kw")
        clipped_kw = column_of(as_it_is, "clipped_kw")
    return {
        name: np.where(is_known, by_day(hours).sum(power_kw * duration_h(hours)), np.nan)
        for name, power_kw in (("shade_kwh", shade_kw), ("clipped_kwh", clipped_kw))
    }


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
    earlier_days = task.days_before(SNOW_MEMORY_DAYS)
    earlier_cm = np.nan_to_num(task.values(GTI_FORECASTS, "snow_change_cm", earlier_days))
    return snow_depth_cm(np.append(earlier_cm, change_cm))[SNOW_MEMORY_DAYS:]


def _source_rows(
    task: Task, weather: pd.DataFrame, by_forecaster: dict[str, GivenForecast]
) -> pd.DataFrame:
    """The rows of `source_forecasts`."""
    kwh_by_source: dict[str, np.ndarray] = {}
    if _is_over(task).any():
        by_model = {column_name("ghi", model): ghi for model, ghi in ghi_by_model(weather).items()}
        kwh_by_source = _physics_kwh(task, weather, by_model)
        for name, given in by_forecaster.items():
            kwh_by_source[name] = given.unless(given.lead_days > 1).kwh

    table_kwh = np.reshape(list(kwh_by_source.values()), (-1, len(task.days))).T
    day, source = np.nonzero(~np.isnan(table_kwh) & _is_over(task)[:, None])
    return pd.DataFrame(
        {
            "date": as_dates(task.days.numbers[day]),
            "source": np.array(list(kwh_by_source), object)[source],
            "source_kwh": table_kwh[day, source],
        }
    )


def _lead_columns(task: Task, weather: pd.DataFrame) -> dict[str, np.ndarray]:
    """The LEAD_COLUMNS of `gti_forecasts`. Each is NaN where no weather is of just that lead.

    The first lead serves only to compare the others with, so it is NaN where it is alone.
    """
    columns = {name: np.full(len(task.days), np.nan) for name in LEAD_COLUMNS.values()}
    has_issues = len(task[FETCHED_WEATHER]) or task[RAW_WEATHER]["issued_at"].notna().any()
    if not has_issues or not _is_over(task).any():
        return columns
    hours = task[SOLAR_HOURS]
    from_files = task[RAW_WEATHER]
    dated = from_files if from_files.empty else from_files.dropna(subset="issued_at")
    forecasts = SiteForecasts(task.site, dated, task[FETCHED_WEATHER])
    first, *others = LEAD_COLUMNS.values()
    is_wanted = {}
    ghi = {}
    for lead, name in LEAD_COLUMNS.items():
        as_known = weather if name == first else forecasts.on(hours, _known_at_us(task, lead))
        is_wanted[name] = _is_over(task) & (weather_lead_days(hours, as_known) == lead)
        if is_wanted[name].any():
            ghi[name] = floats_of(components(hours, as_known), "ghi")

    for name, kwh in _physics_kwh(task, weather, ghi).items():
        columns[name] = np.where(is_wanted[name], kwh, np.nan)
    is_alone = np.isnan([columns[name] for name in others]).all(axis=0)
    columns[first][is_alone] = np.nan
    return columns


def _known_at_us(task: Task, lead_days: int) -> np.ndarray:
    """For each day, the last moment that is so many days ahead of it."""
    first_unknown_days = task.days.shifted(1 - lead_days, 1 - lead_days)
    return micros(first_unknown_days.edges(task.site.timezone))[:-1] - 1


def _physics_kwh(
    task: Task, weather: pd.DataFrame, ghi_by_name: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """By day: the physics of each GHI in the air of the day's own `weather`; NaN with a gap."""
    if not ghi_by_name:
        return {}
    hours = task[SOLAR_HOURS]
    suns, skies = skies_with(hours, components(hours, weather), list(ghi_by_name.values()))
    days = Groups(np.arange(len(suns)) // len(hours), column_of(suns, "date"))
    physics_kwh, coverage = physics_of_sky(task.site, suns, skies, days)
    day_kwh = np.where(coverage >= FULL_WEATHER_COVERAGE, days.sum(physics_kwh), np.nan)
    return dict(zip(ghi_by_name, np.split(day_kwh, len(ghi_by_name)), strict=True))


def _is_over(task: Task) -> np.ndarray:
    return task.days.numbers < task.today.toordinal()


STAGE = Stage(
    tables=(GTI_FORECASTS, GTI_HOURS, SOURCE_FORECASTS),
    group="inputs",
    description="The physics forecast: pvlib's PV chain on the weather known before the day began.",
    reads=reads,
    compute=compute,
    first_to_use=(
        "weather",
        "weather_models",
        *site_keys_of("weather"),
        *site_keys_of("forecasts"),
        "p_max",
        "preset",
        "extra_features",
    ),
)
