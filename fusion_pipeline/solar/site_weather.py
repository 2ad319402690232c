"""A site's weather, from its files and from the service, and the hours that have none."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.config import Site
from fusion_pipeline.frames import column_of, floats_of
from fusion_pipeline.solar.variables import MAIN_MODEL, RANGES, column_name
from fusion_pipeline.solar.weather import (
    Stamps,
    Values,
    day_ahead_weather,
    values_on_hours,
    without_superseded,
)
from fusion_pipeline.solar.weather_models import mean_of_models


class SiteForecasts:
    """A site's rows of `raw_weather` and of `fetched_weather`, to be seen from any moment."""

    def __init__(self, site: Site, from_files: pd.DataFrame, fetched: pd.DataFrame) -> None:
        self._from_files = from_files
        self._fetched = None if fetched.empty else _Fetched(site, fetched)

    def on(self, hours: pd.DataFrame, known_at_us: np.ndarray | None = None) -> pd.DataFrame:
        """As `mean_of_models`. In an hour that the owner's files cover, only they count."""

        def mean(weather: pd.DataFrame) -> pd.DataFrame:
            return weather if weather.empty else mean_of_models(weather, hours)

        if self._fetched is None:
            return mean(day_ahead_weather(self._from_files, hours, known_at_us))
        values = self._fetched.one_value_a_row(hours, known_at_us)
        of_service = mean(values_on_hours(values, hours, known_at_us))
        if self._from_files.empty:
            return of_service
        own = mean(day_ahead_weather(self._from_files, hours, known_at_us))
        if own.empty:
            return of_service
        is_covered = own.notna().any(axis="columns")
        weather = own.combine_first(of_service.mask(is_covered, axis="index"))
        return weather.sort_index(axis="columns").dropna(axis="columns", how="all")


def site_weather(
    site: Site,
    from_files: pd.DataFrame,
    fetched: pd.DataFrame,
    hours: pd.DataFrame,
    known_at_us: np.ndarray | None = None,
) -> pd.DataFrame:
    """The weather of `SiteForecasts`, where one moment is all that is wanted."""
    return SiteForecasts(site, from_files, fetched).on(hours, known_at_us)


def as_clear_as_their_day(
    values: np.ndarray, under_clear_sky: np.ndarray, has_weather: np.ndarray, days: Runs
) -> np.ndarray:
    """Hourly `values`, where an hour without weather is as clear as the rest of its day.

    They have the unit of `under_clear_sky`. A day without any weather gets zeros.
    """
    clearness = ratio(days.sum(values), days.sum(under_clear_sky * has_weather), 0)
    return np.where(has_weather, values, clearness[days.of_row] * under_clear_sky)


class _Fetched:
    """Fetched weather, which has a column for each variable.

    Impossible values are left out, as are the models that only a neighbour has asked for.
    """

    def __init__(self, site: Site, rows: pd.DataFrame) -> None:
        models = [MAIN_MODEL, *site.weather_models]
        variables = [name for name in RANGES if name in rows]
        is_of_model = column_of(rows, "model")[:, None] == np.array(models, object)
        is_wanted = is_of_model.any(axis=1)
        self._stamps = Stamps.of(rows)
        self._model = is_of_model.argmax(axis=1)
        self._values = np.column_stack([floats_of(rows, name) for name in variables])
        lowest, highest = np.array([RANGES[name] for name in variables]).T
        self._is_given = (self._values >= lowest) & (self._values <= highest) & is_wanted[:, None]
        model_gives = np.array([self._is_given[own].any(axis=0) for own in is_of_model.T])
        self._is_whole = (self._is_given == model_gives[self._model]).all(axis=1) & is_wanted

        names = np.array([[column_name(name, model) for name in variables] for model in models])
        self._names = np.sort(names[model_gives])
        self._column = self._names.searchsorted(names)

    def one_value_a_row(self, hours: pd.DataFrame, known_at_us: np.ndarray | None) -> Values:
        """In the form of the files' rows. Superseded issues are dropped before that."""
        kept = without_superseded(self._stamps, self._model, self._is_whole, hours, known_at_us)
        row_of_kept, variable = np.nonzero(self._is_given[kept])
        row = kept[row_of_kept]
        return Values(
            stamps=self._stamps.at(row),
            values=self._values[row, variable],
            column=self._column[self._model[row], variable],
            names=self._names.tolist(),
            rank=np.zeros(len(row), int),
        )
