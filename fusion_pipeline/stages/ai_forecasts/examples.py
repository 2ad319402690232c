"""What the model is shown of a site's hours: their features, and the energy that they gave."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.config import Site
from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import column_of, float_frame, floats_of
from fusion_pipeline.hours import by_day, values_by_hour
from fusion_pipeline.models.features import features_of_model, hourly_features, snap
from fusion_pipeline.solar.in_service import kwp_in_service
from fusion_pipeline.solar.irradiance import components, skies_with
from fusion_pipeline.solar.pv import reference_output
from fusion_pipeline.solar.site_weather import as_clear_as_their_day
from fusion_pipeline.solar.variables import IRRADIANCES, LEAD, split_name, variable_of
from fusion_pipeline.solar.weather_models import ghi_by_model
from fusion_pipeline.stages.shared.roof import potential_by_hour_kwh, potential_kwh, taught_level
from fusion_pipeline.stages.shared.weather import FULL_WEATHER_COVERAGE, hourly_weather
from fusion_pipeline.store.schema import GTI_FORECASTS, GTI_HOURS, SOLAR_HOURS

# An hour whose middle has the sun a little below the horizon still gets some light.
MAX_ZENITH_DEG = 95.0
# When two builds of a site are compared, this is added to both, so that twilight goes by size.
TWILIGHT_KWH_PER_KWP = 0.01


def is_modelled(task: Task) -> np.ndarray:
    """Which of the task's `solar_hours` the model deals with: those with light and weather."""
    hours = task[SOLAR_HOURS]
    days = by_day(hours)
    has_weather = ~np.isnan(values_by_hour(task[GTI_HOURS], "physics_kwh", hours))
    sun_rises = days.max(column_of(hours, "ghi_clear"))[days.of_row] > 0
    has_light = column_of(hours, "zenith") < MAX_ZENITH_DEG
    return has_weather & sun_rises & has_light


def modelled_features(task: Task) -> pd.DataFrame:
    """The features of the modelled hours. The index is their position in `solar_hours`.

    The model knows one roof: the site as it was first built, at a level of 1.
    """
    hours = task[SOLAR_HOURS]
    snow_cm = task.values(GTI_FORECASTS, "snow_cm", task.days_read(SOLAR_HOURS))
    features = site_features(task.site.as_first_built(), hours, hourly_weather(task), snow_cm)
    return features[is_modelled(task)]


def modelled_kwp(task: Task, features: pd.DataFrame) -> np.ndarray:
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
    day_kwh = potential_kwh(task, day)
    has_full_weather = task.values(GTI_FORECASTS, "weather_coverage", day) >= FULL_WEATHER_COVERAGE

    # A day that is known only as a total is shared among its hours like the physics.
    physics_kwh = values_by_hour(task[GTI_HOURS], "physics_kwh", hours)
    shared_kwh = day_kwh * ratio(physics_kwh, days.sum(physics_kwh)[days.of_row])
    measured_kwh = potential_by_hour_kwh(task, hours)
    has_measured_hours = days.any(measured_kwh > 0)[days.of_row]
    hour_kwh = np.where(has_measured_hours, measured_kwh, shared_kwh)

    target_kwh = np.where(has_full_weather, hour_kwh / taught_level(task, day), np.nan)
    return snap(ratio(target_kwh[features.index], modelled_kwp(task, features)))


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
    """Each weather model's own, in the hours that it shares with another."""
    by_model = ghi_by_model(weather)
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
