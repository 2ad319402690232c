"""`ai_forecasts`: the learned forecast, and what stands in for it.

The model learns the normalised kWh per kWp of each hour, and its hours are summed by day.
Where its fit fails, the physics stands in, and `engine/refitting.py` has it tried again.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.forecast.learned_model import features_of_model, hourly_features, snap
from fusion_pipeline.forecast.registry import day_ahead_model
from fusion_pipeline.forecast.walk_forward import (
    LOOK_BACK_DAYS,
    Fit,
    Predictions,
    fit_serving,
    retraining_phase,
    walk_forward,
)
from fusion_pipeline.fusion.history import CARRY_FORWARD_DAYS, carry_forward, reach_days
from fusion_pipeline.pipeline.engine.stage import (
    Fitting,
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.external import EXTERNAL_TABLES, external_ai_kwh
from fusion_pipeline.pipeline.stages.shared.geometry import GEOMETRY_VIEW, geometries_on
from fusion_pipeline.pipeline.stages.shared.roof import (
    HOURS_VIEW,
    available_by_hour_kwh,
    available_kwh,
    levels_view,
    production_view,
    training_index,
)
from fusion_pipeline.pipeline.stages.shared.weather import (
    FULL_WEATHER_COVERAGE,
    MIN_WEATHER_COVERAGE,
    hourly_weather,
    weather_views,
)
from fusion_pipeline.solar.irradiance import components, skies_with
from fusion_pipeline.solar.pv import kwp_in_service, reference_output
from fusion_pipeline.solar.roof_geometry import roof_columns
from fusion_pipeline.solar.variables import IRRADIANCES, LEAD, split_name, variable_of
from fusion_pipeline.solar.weather import as_clear_as_their_day, distinct_ghi_by_model
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    AI_HOURS,
    GTI_FORECASTS,
    GTI_HOURS,
    ROOF_LEVELS,
    SOLAR_DAYS,
    SOLAR_HOURS,
)
from fusion_pipeline.util.arrays import looked_up, ratio
from fusion_pipeline.util.days import as_dates
from fusion_pipeline.util.frames import column_of, float_frame, floats_of
from fusion_pipeline.util.hours import by_day, periods_with, values_by_hour
from fusion_pipeline.util.quantiles import NAMED_LEVELS

# An hour whose middle has the sun a little below the horizon still gets some light.
MAX_ZENITH_DEG = 95.0
# When two builds of a site are compared, this is added to both, so that twilight goes by size.
TWILIGHT_KWH_PER_KWP = 0.01
# A site counts as having external AI forecasts if it had one within so many days.
EXTERNAL_DAYS = reach_days(1)
# The days after tomorrow are served by tomorrow's model, which looks back from there.
TRAINING_DAYS = LOOK_BACK_DAYS + MAX_HORIZON_DAYS


def _is_modelled(task: Task) -> np.ndarray:
    """Which of the task's `solar_hours` the model deals with: those with light and weather."""
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    has_weather = ~np.isnan(values_by_hour(task[GTI_HOURS], "physics_kwh", hours))
    sun_rises = days.max(column_of(hours, "ghi_clear"))[days.of_row] > 0
    has_light = column_of(hours, "zenith") < MAX_ZENITH_DEG
    return has_weather & sun_rises & has_light


def modelled_features(task: Task, weather: pd.DataFrame) -> pd.DataFrame:
    """The features of the modelled hours. The index is their position in `solar_hours`.

    The model knows one roof: the site as it was first built, at a performance index of 1.
    """
    return _features(task, task[SOLAR_HOURS], weather)[_is_modelled(task)]


def _features(task: Task, hours: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """Those of some whole days of the task's `solar_hours`."""
    snow_cm = task.values(GTI_FORECASTS, "snow_cm", task.days_read(SOLAR_HOURS)[hours.index])
    return site_features(task.site.as_first_built(), hours, weather.loc[hours.index], snow_cm)


def restated_features(
    task: Task, weather: pd.DataFrame, features: pd.DataFrame, day: int
) -> pd.DataFrame:
    """Some `modelled_features`, under the angles and the shade that are known on this day number.

    Each day's own are those of its time. From these a model would learn the shade that was not
    known yet, and then take it off a second time.
    """
    days = np.unique(column_of(features, "day")).astype(int)
    *of_days, newest = geometries_on(task, np.append(days, day))
    outdated_days = days[[geometry != newest for geometry in of_days]]
    if not len(outdated_days):
        return features
    hours = task[SOLAR_HOURS][np.isin(task.days_read(SOLAR_HOURS), outdated_days)]
    hours = hours.assign(**roof_columns(task.site, hours, [newest] * len(outdated_days)))
    restated = _features(task, hours, weather).reindex(features.index, columns=features.columns)
    is_restated = features.index.isin(hours.index)[:, None]
    return pd.DataFrame(np.where(is_restated, restated, features), features.index, features.columns)


def _modelled_kwp(task: Task, features: pd.DataFrame) -> np.ndarray:
    """By modelled hour: the size that the model's roof needs, to match the arrays in service."""
    hours = task[SOLAR_HOURS]
    modelled = features.index.to_numpy()
    arrays_kwp = kwp_in_service(task.site, hours)[modelled]
    kwp = arrays_kwp.sum(axis=1)
    physics_kwh = values_by_hour(task[GTI_HOURS], "physics_kwh", hours)[modelled]
    first_kwh_per_kwp = column_of(features, "physics") + TWILIGHT_KWH_PER_KWP
    matching_kwp = (physics_kwh + TWILIGHT_KWH_PER_KWP * kwp) / first_kwh_per_kwp

    is_first = [array in task.site.first_arrays for array in task.site.arrays]
    is_as_first_built = ((arrays_kwp > 0) == is_first).all(axis=1)
    return np.where(is_as_first_built, kwp, matching_kwp)


def modelled_target(task: Task, features: pd.DataFrame) -> np.ndarray:
    """The kWh per kWp of the modelled hours; NaN where they may not be learned from."""
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    day = task.days_read(SOLAR_HOURS)
    day_kwh = available_kwh(task, day)
    has_full_weather = task.values(GTI_FORECASTS, "weather_coverage", day) >= FULL_WEATHER_COVERAGE

    # A day that is known only as a total is shared among its hours like the physics.
    physics_kwh = values_by_hour(task[GTI_HOURS], "physics_kwh", hours)
    shared_kwh = day_kwh * ratio(physics_kwh, days.sum(physics_kwh)[days.of_row])
    measured_kwh = available_by_hour_kwh(task, hours)
    has_measured_hours = days.any(measured_kwh > 0)[days.of_row]
    hour_kwh = np.where(has_measured_hours, measured_kwh, shared_kwh)

    target_kwh = np.where(has_full_weather, hour_kwh / training_index(task, day), np.nan)
    return snap(ratio(target_kwh[features.index], _modelled_kwp(task, features)))


def site_features(
    site: Site, hours: pd.DataFrame, weather: pd.DataFrame, snow_cm: np.ndarray
) -> pd.DataFrame:
    """`hourly_features` of whole days of `solar_hours`, with their weather and lying snow."""
    sky = components(hours, weather)
    ghi = column_of(sky, "ghi")
    ghi_clear = column_of(hours, "ghi_clear")
    has_weather = ~np.isnan(ghi)
    if not has_weather.all():
        ghi = as_clear_as_their_day(ghi, ghi_clear, has_weather, by_day(hours))
        sky = components(hours, weather.assign(ghi=ghi))

    # The clear sky keeps the forecast's temperature and wind.
    air = {name: floats_of(sky, name) for name in ("temp_air", "wind_speed")}
    clear_sky = components(hours, float_frame(air | {"ghi": ghi_clear}, hours.index))
    planes = {
        "forecast": reference_output(site, hours, sky),
        "clear": reference_output(site, hours, clear_sky),
    }
    not_passed_on = (*IRRADIANCES, LEAD)
    other_names = sorted(name for name in weather if split_name(name)[0] not in not_passed_on)
    other_weather = {name: variable_of(weather, name) for name in other_names}
    features = hourly_features(hours, ghi, snow_cm, other_weather, planes)
    return float_frame(features | _features_of_models(site, hours, weather, sky), hours.index)


def _features_of_models(
    site: Site, hours: pd.DataFrame, weather: pd.DataFrame, mean_sky: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Each weather model's own, in the hours that it shares with a different one."""
    by_model = distinct_ghi_by_model(weather, hours)
    is_shared = sum(~np.isnan(ghi) for ghi in by_model.values()) > 1
    is_given = {model: is_shared & ~np.isnan(ghi) for model, ghi in by_model.items()}
    models = [model for model in by_model if is_given[model].any()]
    if not models:
        return {}
    mean_ghi = floats_of(mean_sky, "ghi")
    ghis = [np.where(is_given[model], by_model[model], mean_ghi) for model in models]
    outputs = np.split(reference_output(site, *skies_with(hours, mean_sky, ghis)), len(models))
    return {
        name: np.where(is_given[model], values, np.nan)
        for model, ghi, planes in zip(models, ghis, outputs, strict=True)
        for name, values in features_of_model(model, hours, ghi, planes).items()
    }


class _Learned(NamedTuple):
    """The arrays are by day of the task, and NaN where there is no model or none is wanted."""

    ai_kwh: np.ndarray
    spread_down_kwh: np.ndarray
    spread_up_kwh: np.ndarray
    fitted_on: np.ndarray
    fit_error: np.ndarray
    hour_rows: pd.DataFrame
    fits: Sequence[Fit]


def _is_fit_due(task: Task) -> bool:
    """Whether a day that wants the model is served by none of the task's fits."""
    return None in _serving_fits(task, _served_on(task))


def _learned_forecast(task: Task) -> _Learned:
    """What the model forecasts for the task's days that have weather and no external forecast."""
    hours = task[SOLAR_HOURS]
    predicted, fits = _predict(task)
    index = task.values(ROOF_LEVELS, "level", task.days_read(SOLAR_HOURS))
    hourly_kwh = {"ai_kwh": index * predicted.point}
    for name, quantile in zip(NAMED_LEVELS, predicted.quantiles.T, strict=True):
        hourly_kwh[name] = index * quantile

    days = by_day(hours)
    dates = task.days_read(SOLAR_HOURS)[days.starts]

    def day_sums(values: np.ndarray) -> np.ndarray:
        sums = np.where(days.any(~np.isnan(values)), days.sum(values), np.nan)
        return looked_up(dates, sums, task.days.numbers)

    ai_kwh = day_sums(hourly_kwh["ai_kwh"])
    trained_before = looked_up(dates, days.max(predicted.trained_before), task.days.numbers)
    has_failed = pd.notna(predicted.fit_error)
    failed_days = task.days_read(SOLAR_HOURS)[has_failed]
    fit_error = np.full(len(task.days), None)
    fit_error[failed_days - task.days.first.toordinal()] = predicted.fit_error[has_failed]
    return _Learned(
        ai_kwh=ai_kwh,
        spread_down_kwh=np.maximum(ai_kwh - day_sums(hourly_kwh["p10_kwh"]), 0),
        spread_up_kwh=np.maximum(day_sums(hourly_kwh["p90_kwh"]) - ai_kwh, 0),
        fitted_on=as_dates(trained_before),
        fit_error=fit_error,
        hour_rows=periods_with(hours, ~np.isnan(predicted.point), **hourly_kwh),
        fits=fits,
    )


def _predict(task: Task) -> tuple[Predictions, Sequence[Fit]]:
    """The normalised kWh of all of the task's `solar_hours`, and the fits to keep."""
    served_on = _served_on(task)
    of_all_hours = Predictions.unknown(len(served_on))
    serving = _serving_fits(task, served_on)
    # A young site's fits have no model yet, and then the features need not be built.
    if all(fit is not None and fit.model is None for fit in serving):
        return of_all_hours, task.fits

    weather = hourly_weather(task)
    features = modelled_features(task, weather)
    modelled = features.index.to_numpy()
    # Between two fits, the task has not read the production.
    target = np.full(len(features), np.nan)
    if None in serving:
        target = modelled_target(task, features)
    of_modelled_hours, fits = walk_forward(
        partial(day_ahead_model, task.settings.model_of(task.site), task.settings.research),
        features,
        target,
        served_on[modelled],
        retraining_phase(task.site),
        task.fits,
        task.cores,
        restate=partial(restated_features, task, weather),
    )
    kwp = _modelled_kwp(task, features)
    of_all_hours.point[modelled] = kwp * of_modelled_hours.point
    of_all_hours.quantiles[modelled] = kwp[:, None] * of_modelled_hours.quantiles
    of_all_hours.trained_before[modelled] = of_modelled_hours.trained_before
    of_all_hours.fit_error[modelled] = of_modelled_hours.fit_error
    return of_all_hours, fits


def _served_on(task: Task) -> np.ndarray:
    """For each of the task's `solar_hours`, the day whose model is to predict it; else NaN."""
    day = task.days_read(SOLAR_HOURS)
    is_external = ~np.isnan(external_ai_kwh(task, day))
    is_wanted = (day >= task.days.first.toordinal()) & ~is_external & _is_modelled(task)
    # Later models would learn from days that are still to come, so tomorrow's serves the outlook.
    return np.where(is_wanted, np.minimum(day, task.tomorrow.toordinal()), np.nan)


def _serving_fits(task: Task, served_on: np.ndarray) -> list[Fit | None]:
    """For each distinct day in `served_on`, the task's fit that serves it, if any does."""
    days = np.unique(served_on[~np.isnan(served_on)]).astype(int)
    return [fit_serving(task.fits, day) for day in days]


class _Candidate(NamedTuple):
    """One way to a forecast: its kWh by day, NaN where it has none, and whether that is imputed."""

    source: str
    kwh: np.ndarray
    is_imputed: np.ndarray | bool


def reads(settings: FusionSettings) -> Reads:
    """What a fit needs: the features and the production of all days that it may learn from."""
    return combined(
        _reads_for_features(TRAINING_DAYS),
        days_before(TRAINING_DAYS).of(production_view(), HOURS_VIEW, GEOMETRY_VIEW),
    )


def _reads_for_features(look_back_days: int) -> Reads:
    feature_tables = (
        *weather_views(),
        GTI_HOURS.only("physics_kwh"),
        levels_view("physics_ratio"),
    )
    gti_view = GTI_FORECASTS.only(
        "gti_kwh", "weather_coverage", "is_imputed", "snow_cm", "weather_lead_days"
    )
    for_external = (*EXTERNAL_TABLES, SOLAR_DAYS.only("daylight_hours"))
    return combined(
        through_the_day(look_back_days).of(*feature_tables),
        through_the_day(EXTERNAL_DAYS).of(*for_external),
        through_the_day(max(look_back_days, EXTERNAL_DAYS)).of(gti_view),
        days_before(CARRY_FORWARD_DAYS).of(AI_FORECASTS.only("ai_kwh", "is_imputed", "ai_level")),
    )


def compute(task: Task) -> Result:
    """Each day's forecast from the first source that has one, and the model's hours."""
    learned = _learned_forecast(task)
    coverage = task.values(GTI_FORECASTS, "weather_coverage")
    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh")
    is_gti_imputed = task.is_true(GTI_FORECASTS, "is_imputed")

    # An external GTI forecast is a start for a site without AI forecasts, not for a missed day.
    has_only_gti = ~is_gti_imputed & ~_had_external(task)
    starts_from_physics = (coverage >= MIN_WEATHER_COVERAGE) | has_only_gti
    physics_kwh = np.where(starts_from_physics, gti_kwh, np.nan)
    external_kwh = external_ai_kwh(task, task.days.numbers)
    candidates = [
        _Candidate("ready_made", external_kwh, is_imputed=False),
        _Candidate("model", learned.ai_kwh, is_imputed=coverage < FULL_WEATHER_COVERAGE),
        _Candidate("physics", physics_kwh, is_imputed=is_gti_imputed),
    ]
    own_kwh, source, is_imputed = _first_given(candidates)
    own_index = _index_of(source, task)
    carried_kwh = _carried(task, "ai_kwh", np.where(is_imputed, np.nan, own_kwh))
    carried_index = _carried(task, "ai_level", np.where(is_imputed, np.nan, own_index))
    candidates += [
        _Candidate("carry_forward", carried_kwh, is_imputed=True),
        _Candidate("gti", gti_kwh, is_imputed=True),
    ]
    ai_kwh, source, is_imputed = _first_given(candidates)

    day_rows = task.day_rows(
        ai_kwh=ai_kwh,
        source=source,
        is_imputed=is_imputed,
        spread_down_kwh=learned.spread_down_kwh,
        spread_up_kwh=learned.spread_up_kwh,
        fitted_on=learned.fitted_on,
        ai_level=np.where(source == "carry_forward", carried_index, _index_of(source, task)),
        fit_error=learned.fit_error,
    )
    return Result({AI_FORECASTS: day_rows, AI_HOURS: learned.hour_rows}, learned.fits)


def _first_given(candidates: list[_Candidate]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By day: the kWh, the source and the `is_imputed` of the first candidate that has a value."""
    is_given = [~np.isnan(candidate.kwh) for candidate in candidates]
    kwh = np.select(is_given, [candidate.kwh for candidate in candidates], np.nan)
    source = np.select(is_given, [candidate.source for candidate in candidates], "")
    is_imputed = np.select(is_given, [candidate.is_imputed for candidate in candidates], True)
    return kwh, source, is_imputed


def _index_of(source: np.ndarray, task: Task) -> np.ndarray:
    """By day: the performance index that a forecast from this source is made for.

    The physics is of the stated size, which the model will not be. Without this, the blend and the
    scale would go on correcting the model for errors that were never its own.
    """
    model_index = task.values(ROOF_LEVELS, "level")
    stated_index = 1 / task.values(ROOF_LEVELS, "physics_ratio")
    return np.select([source == "model", source == "ready_made"], [model_index, 1], stated_index)


def _had_external(task: Task) -> np.ndarray:
    """For each of the task's days, whether one of the READY_MADE_DAYS before it had a `y_ai`."""
    days = task.days_with_look_back(EXTERNAL_DAYS)
    given_days = days[~np.isnan(external_ai_kwh(task, days))]
    given_before = np.searchsorted(given_days, task.days.numbers)
    given_too_long_before = np.searchsorted(given_days, task.days.numbers - EXTERNAL_DAYS)
    return given_before > given_too_long_before


def _carried(task: Task, column: str, known: np.ndarray) -> np.ndarray:
    """The column on the last day that was not imputed. `known` has it on the task's own days."""
    earlier_days = task.days_before(CARRY_FORWARD_DAYS)
    was_imputed = task.is_true(AI_FORECASTS, "is_imputed", earlier_days)
    earlier = np.where(was_imputed, np.nan, task.values(AI_FORECASTS, column, earlier_days))
    days = task.days_with_look_back(CARRY_FORWARD_DAYS)
    return carry_forward(days, np.append(earlier, known))[CARRY_FORWARD_DAYS:]


STAGE = Stage(
    tables=(AI_FORECASTS, AI_HOURS),
    group="inputs",
    description="The learned forecast: an hourly model of the site's own earlier days.",
    reads=reads,
    compute=compute,
    fitting=Fitting(reads_between_fits=_reads_for_features(0), is_due=_is_fit_due),
    caches_models=True,
    first_to_use=("model", "interval", "tuning_trials", "hourly_calibration"),
)
