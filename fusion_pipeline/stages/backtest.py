"""Replays a home's history in memory, through the stages that live runs use."""

import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages.graph import SOURCES, STAGES
from fusion_pipeline.stages.inbox import ingest, warn_of_stray_files
from fusion_pipeline.stages.results import read_results
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.store.database import Database


def backtest(home: Home) -> pd.DataFrame:
    """The results of every site that did not fail. Nothing in the home is changed."""
    scratch = Database(home.database_path).scratch_copy()
    days = Days(home.config.start, home.config.last_day())
    warn_of_stray_files(home)
    for source in SOURCES:
        ingest(source, home, scratch)
    for stage in STAGES:
        materialize(stage, home, scratch, days)
    return read_results(home.config, scratch, days)
