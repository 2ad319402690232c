"""A home's inputs to the learned model, as the pipeline prepares them."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages import ai, production
from fusion_pipeline.stages.graph import SOURCES
from fusion_pipeline.stages.inbox import ingest
from fusion_pipeline.stages.learning import training_table
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import SOLAR_HOURS


def learning_task(home: Home) -> Task:
    """For the home's only site, over all of its days."""
    [(name, site)] = home.config.sites.items()
    database, days = Database(None), Days(home.config.start, home.config.last_day())
    for source in SOURCES:
        ingest(source, home, database)
    materialize(production.STAGE, home, database, days)
    with database.reading() as session:
        tables = ai.STAGE.reads(home.config.fusion)
        frames = {table: session.read(table, name, days, site.timezone) for table in tables}
    return Task(site, home.config.fusion, days, frames)


def learning_table(task: Task) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The lit hours, their features and their targets."""
    features, target = training_table(task)
    return task[SOLAR_HOURS].loc[features.index], features, target
