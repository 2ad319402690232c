"""A home's inputs to the learned model, as the pipeline prepares them."""

from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.forecast.walk_forward import Restate
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages import ai_forecasts, daily_production, roof_levels
from fusion_pipeline.pipeline.stages.ai_forecasts import (
    modelled_features,
    modelled_target,
    restated_features,
)
from fusion_pipeline.pipeline.stages.shared.weather import hourly_weather
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import SOLAR_HOURS
from fusion_pipeline.util.days import Days


def learning_task(home: Home) -> Task:
    """For the home's only site, over all of its days."""
    [(name, site)] = home.config.sites.items()
    database, days = Database(None), Days(home.config.start, home.config.last_day())
    job.read_inbox(home, database)
    for stage in (daily_production.STAGE, roof_levels.STAGE):
        job.run_stage(stage, home, database, Request(days, is_forced=False))
    with database.reading() as session:
        tables = ai_forecasts.STAGE.reads(home.config.fusion)
        frames = {table: session.read(table, name, days, site.timezone) for table in tables}
    return Task(site, home.config.fusion, days, frames)


def learning_table(task: Task) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The lit hours, their features and their targets."""
    features = modelled_features(task, hourly_weather(task))
    return task[SOLAR_HOURS].loc[features.index], features, modelled_target(task, features)


def restating(task: Task) -> Restate:
    """What gives those features under the angles and the shade that are known on a day."""
    return partial(restated_features, task, hourly_weather(task))
