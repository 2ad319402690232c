"""A site's weather, from its files and from the service, and the hours that have none."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.config import Site
from fusion_pipeline.solar.variables import MAIN_MODEL, RANGES, column_name
from fusion_pipeline.solar.weather import day_ahead_weather, without_superseded
from fusion_pipeline.solar.weather_models import mean_of_models

_TIMES = ["issued_at", "period_start", "period_end"]


def site_weather(
    site: Site,
    from_files: pd.DataFrame,
    fetched: pd.DataFrame,
    hours: pd.DataFrame,
    known_at_us: np.ndarray | None = None,
) -> pd.DataFrame:
    """As `mean_of_models`, from rows of `raw_weather` and of `fetched_weather`.

    In an hour that the owner's files cover, only they count.
    """

    def hourly(rows: pd.DataFrame) -> pd.DataFrame:
        weather = day_ahead_weather(rows, hours, known_at_us)
        return weather if weather.empty else mean_of_models(weather, hours)

    own = hourly(from_files)
    if fetched.empty:
        return own
    of_service = hourly(_one_value_a_row(site, fetched, hours, known_at_us))
    if own.empty:
        return of_service
    is_covered = own.notna().any(axis="columns")
    weather = own.combine_first(of_service.mask(is_covered, axis="index"))
    return weather.sort_index(axis="columns").dropna(axis="columns", how="all")


def as_clear_as_their_day(
    values: np.ndarray, under_clear_sky: np.ndarray, has_weather: np.ndarray, days: Runs
) -> np.ndarray:
    """Hourly `values`, where an hour without weather is as clear as the rest of its day.

    They have the unit of `under_clear_sky`. A day without any weather gets zeros.
    """
    clearness = ratio(days.sum(values), days.sum(under_clear_sky * has_weather), 0)
    return np.where(has_weather, values, clearness[days.of_row] * under_clear_sky)


def _one_value_a_row(
    site: Site, fetched: pd.DataFrame, hours: pd.DataFrame, known_at_us: np.ndarray | None
) -> pd.DataFrame:
    """Fetched weather has a column for each variable. This gives it the form of the files' rows.

    Impossible values are left out, as are the models that only a neighbour has asked for.
    """
    models = pd.Index([MAIN_MODEL, *site.weather_models])
    model = models.get_indexer(fetched["model"])
    variables = [name for name in RANGES if name in fetched]
    values = fetched[variables].to_numpy(float)
    lowest, highest = np.array([RANGES[name] for name in variables]).T
    is_given = (values >= lowest) & (values <= highest) & (model >= 0)[:, None]

    # Hourly runs leave dozens of issues for each hour. Most are dropped before they are unpacked.
    model_gives = np.array([is_given[model == number].any(axis=0) for number in range(len(models))])
    is_whole = (is_given == model_gives[model]).all(axis=1) & (model >= 0)
    kept = without_superseded(fetched, model.clip(0), is_whole, hours, known_at_us)

    row_of_kept, column = np.nonzero(is_given[kept])
    row = kept[row_of_kept]
    names = np.array([[column_name(name, of_model) for name in variables] for of_model in models])
    return pd.DataFrame(
        {
            **{name: fetched[name].array[row] for name in _TIMES},
            "variable": names[model[row], column],
            "value": values[row, column],
            "file": 0,
        }
    )
