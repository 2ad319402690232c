"""Daily values that were made elsewhere: in the site's files, or by a forecast service."""

import pandas as pd

from fusion_pipeline.days import day_starts
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS

READY_MADE_TABLES = (RAW_FORECASTS, FETCHED_FORECASTS)


def from_files(task: Task, column: str) -> pd.Series:
    """The given values by date. Where files disagree, the last by name holds."""
    return task[RAW_FORECASTS].groupby("date")[column].last().dropna()


def ready_made(task: Task, column: str) -> pd.Series:
    """`y_ai` or `y_gti` by date: from a file, else the newest fetched before the day began."""
    rows = task[FETCHED_FORECASTS]
    begins_at = day_starts(pd.DatetimeIndex(rows["date"]), task.site.timezone)
    fetched = rows[rows["issued_at"] < begins_at].groupby("date")[column].last().dropna()
    return from_files(task, column).combine_first(fetched).sort_index()
