"""The values in a site's ready-made forecast files."""

import pandas as pd

from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.schema import RAW_FORECASTS


def ready_made(task: Task, column: str) -> pd.Series:
    """The given values by date. Where files disagree, the last by name holds."""
    return task[RAW_FORECASTS].groupby("date")[column].last().dropna()
