"""Daily values that were made elsewhere: in the site's files, or by a forecast service."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.days import Days, day_numbers, day_starts
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS

READY_MADE_TABLES = (RAW_FORECASTS, FETCHED_FORECASTS)


def from_files(task: Task, column: str, look_back: int = 0) -> np.ndarray:
    """As `Task.values`. Where files disagree, the last by name holds."""
    return _last_given(task[RAW_FORECASTS], column, task.days.shifted(-look_back, 0))


def ready_made(task: Task, column: str, look_back: int = 0) -> np.ndarray:
    """`y_ai` or `y_gti`: from a file, else the newest that was fetched before the day began."""
    given, rows = from_files(task, column, look_back), task[FETCHED_FORECASTS]
    if rows.empty:
        return given
    rows = rows[rows["issued_at"] < day_starts(pd.DatetimeIndex(rows["date"]), task.site.timezone)]
    return np.where(
        np.isnan(given), _last_given(rows, column, task.days.shifted(-look_back, 0)), given
    )


def _last_given(rows: pd.DataFrame, column: str, days: Days) -> np.ndarray:
    dates, values = day_numbers(rows["date"]), rows[column].to_numpy(float)
    order = np.argsort(dates, kind="stable")
    order = order[~np.isnan(values[order])]
    return looked_up(dates[order], values[order], days.numbers)
