"""Replays a home's history in memory, through the stages that live runs use."""

import pandas as pd

from fusion_pipeline.analysis.baselines import as_published, climatology
from fusion_pipeline.analysis.results import read_results
from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.models.registry import require_installed
from fusion_pipeline.providers.open_meteo import OpenMeteo
from fusion_pipeline.stages.fetching import base_urls, fetch_weather
from fusion_pipeline.stages.graph import SOURCES, STAGES
from fusion_pipeline.stages.inbox import ingest
from fusion_pipeline.stages.listing import warn_of_stray_files
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.store.database import Database


def backtest(home: Home) -> pd.DataFrame:
    """Results and baselines of each site that did not fail. Only fetched weather is stored."""
    require_installed(home.config.models())
    database, urls = Database(home.database_path), base_urls(home.config.services)
    fetch_weather(
        home.config, database, OpenMeteo(urls["open_meteo_url"], urls["open_meteo_history_url"])
    )
    scratch = database.scratch_copy()
    days = Days(home.config.start, home.config.last_day())
    warn_of_stray_files(home)
    for source in SOURCES:
        ingest(source, home, scratch)
    for stage in STAGES:
        materialize(stage, home, scratch, days)
    results = read_results(home.config, scratch, days)
    with scratch.reading() as session:
        baselines = [
            climatology(rows, home.config.fusion.confidence).join(
                as_published(session, home.config, site, days).set_axis(rows.index)
            )
            for site, rows in results.groupby("site")
        ]
    return results.join(pd.concat(baselines)) if baselines else results
