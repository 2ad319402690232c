"""One weather from several weather models: the plain mean of those that have a value."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day
from fusion_pipeline.solar.irradiance import split_for, stated_ghi
from fusion_pipeline.solar.variables import (
    IRRADIANCES,
    LEAD,
    MAIN_MODEL,
    MODEL_MARK,
    column_name,
    split_name,
    variable_of,
)
from fusion_pipeline.solar.weather import without_empty_columns
from fusion_pipeline.stats import count

# By judgement, some light gets through any cloud if the clear sky is brighter than this.
SURE_LIGHT_W_M2 = 100.0
# Each model's own global irradiance has a column of this prefix and its name, even the main one.
OWN_GHI_PREFIX = f"ghi{MODEL_MARK}"


def mean_of_models(weather: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """What `day_ahead_weather` gave, with the models' mean under each variable's plain name.

    The models' other columns stay, but for their direct and diffuse.
    """
    columns = _irradiances(weather, hours)
    names_by_variable: dict[str, list[str]] = {}
    for name in weather.columns:
        variable, _ = split_name(name)
        if variable not in (*IRRADIANCES, LEAD):
            names_by_variable.setdefault(variable, []).append(name)
            columns[name] = variable_of(weather, name)
    for variable, names in names_by_variable.items():
        values = np.column_stack([columns[name] for name in names])
        columns[variable] = ratio(np.nansum(values, axis=1), count(values))

    has_weather = ~np.isnan(list(columns.values())).all(axis=0)
    columns[LEAD] = np.where(has_weather, variable_of(weather, LEAD), np.nan)
    return without_empty_columns(columns, hours)


def ghi_by_model(weather: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each model's own global irradiance in W/m², from what `mean_of_models` gave."""
    return {
        name.removeprefix(OWN_GHI_PREFIX): variable_of(weather, name)
        for name in sorted(weather.columns)
        if name.startswith(OWN_GHI_PREFIX)
    }


def _irradiances(weather: pd.DataFrame, hours: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each model's global irradiance; and their mean, with direct and diffuse to match."""
    models = sorted({MAIN_MODEL, *(split_name(name)[1] for name in weather.columns)})
    ghi, dni, dhi = (
        np.array([variable_of(weather, column_name(variable, model)) for model in models])
        for variable in IRRADIANCES
    )
    ghi = np.array([_unless_dead(of_model, hours) for of_model in stated_ghi(hours, ghi, dni, dhi)])
    has_ghi = ~np.isnan(ghi)
    has_split = has_ghi & ~(np.isnan(dni) & np.isnan(dhi))

    def mean(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return ratio(np.where(among, values, 0).sum(axis=0), among.sum(axis=0))

    own = {OWN_GHI_PREFIX + model: of_model for model, of_model in zip(models, ghi, strict=True)}
    if not has_split.any():
        return own | {"ghi": mean(ghi, has_ghi)}
    known = {"ghi": mean(ghi, has_split), "dni": mean(dni, has_split), "dhi": mean(dhi, has_split)}
    return own | split_for(hours, mean(ghi, has_ghi), known)


def _unless_dead(ghi: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """NaN on a day without any light under a high sun. Such zeros stand for a missing value."""
    days = by_day(hours)
    is_sun_high = column_of(hours, "ghi_clear") > SURE_LIGHT_W_M2
    high_sun_ghi = np.where(is_sun_high, ghi, np.nan)
    has_several_hours = days.sum(~np.isnan(high_sun_ghi)) > 1
    is_dead = has_several_hours & (days.max(high_sun_ghi) <= 0)
    return np.where(is_dead[days.of_row], np.nan, ghi)
