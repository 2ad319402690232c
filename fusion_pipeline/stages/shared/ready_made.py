"""Daily values that were made elsewhere: in the site's files, or by a forecast service."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.days import day_numbers, day_starts
from fusion_pipeline.engine.task import Task
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS

READY_MADE_TABLES = (RAW_FORECASTS, FETCHED_FORECASTS)


def from_files(task: Task, column: str, days: np.ndarray) -> np.ndarray:
    """A column of `raw_forecasts` on these day numbers; NaN where no file gives it.

    Where files disagree, the last by name holds.
    """
    return _last_given(task[RAW_FORECASTS], column, days)


def ready_made_kwh(task: Task, column: str, days: np.ndarray) -> np.ndarray:
    """`y_ai` or `y_gti` on these day numbers; NaN where there is none.

    It comes from a file, or else is the newest that was fetched before the day began.
    """
    given_kwh = from_files(task, column, days)
    fetched = task[FETCHED_FORECASTS]
    if fetched.empty:
        return given_kwh
    day_began_at = day_starts(pd.DatetimeIndex(fetched["date"]), task.site.timezone)
    fetched_kwh = _last_given(fetched[fetched["issued_at"] < day_began_at], column, days)
    return np.where(np.isnan(given_kwh), fetched_kwh, given_kwh)


def _last_given(rows: pd.DataFrame, column: str, days: np.ndarray) -> np.ndarray:
    """For each of `days`, the value of its last row that has one."""
    dates = day_numbers(rows["date"])
    values = rows[column].to_numpy(float)
    by_date = np.argsort(dates, kind="stable")
    given = by_date[~np.isnan(values[by_date])]
    return looked_up(dates[given], values[given], days)
