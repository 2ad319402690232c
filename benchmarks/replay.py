"""A home's inputs to the learned model, as the pipeline prepares them."""

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages import ai, production
from fusion_pipeline.stages.graph import SOURCES
from fusion_pipeline.stages.inbox import ingest
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.database import Database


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
