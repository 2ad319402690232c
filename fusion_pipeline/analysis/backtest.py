"""Replays a home's history in memory, through the steps that live runs use."""

import logging
from datetime import time

import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.analysis.baselines import as_published, climatology
from fusion_pipeline.analysis.intraday import with_rest_of_day
from fusion_pipeline.analysis.lead_replay import lead_columns
from fusion_pipeline.analysis.results import read_results, source_columns
from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.engine.planning import Request
from fusion_pipeline.ingest.fetching import base_urls
from fusion_pipeline.ingest.home_assistant import fetch_production
from fusion_pipeline.ingest.listing import warn_of_stray_files
from fusion_pipeline.ingest.weather_service import fetch_weather
from fusion_pipeline.models.registry import require_installed
from fusion_pipeline.providers.home_assistant import HomeAssistant
from fusion_pipeline.providers.open_meteo import OpenMeteo
from fusion_pipeline.quality.suspicions import SUSPICIONS
from fusion_pipeline.stages import GRAPH
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import DAILY_PRODUCTION

log = logging.getLogger(__name__)


def backtest(home: Home, at: time | None = None) -> pd.DataFrame:
    """The rows of `read_results` for each site that did not fail, with more to compare.

    That is the baselines, each source alone, each lead and, given a time of day, the live forecast
    of each day's rest. Only the weather and the production that are fetched for it are stored in
    the home.
    """
    config = home.config
    require_installed(config.models())
    database = Database(home.database_path)
    urls = base_urls(config.services)
    open_meteo = OpenMeteo(urls["open_meteo_url"], urls["open_meteo_history_url"])
    fetch_weather(open_meteo, GRAPH, config, database)
    fetch_production(HomeAssistant(), GRAPH, config, database)

    scratch = database.scratch_copy()
    days = Days(config.start, config.last_day())
    warn_of_stray_files(home)
    job.run_offline(home, scratch, Request(days, is_forced=False))
    results = read_results(config, scratch, days)
    if results.empty:
        return results

    baselines = []
    with scratch.reading() as session:
        for name, rows in results.groupby("site"):
            _warn_of_suspicions(name, session.read(DAILY_PRODUCTION, name, days, config.timezone))
            by_climate = climatology(rows, config.fusion.confidence)
            by_paper = as_published(session, config, name, days)
            by_source = source_columns(session, config, name, days)
            by_lead = lead_columns(session, config, name, rows)
            parts = [x.set_index("date") for x in (by_climate, by_paper, by_source, by_lead)]
            baselines.append(pd.concat(parts, axis="columns", sort=True).assign(site=name))
    results = results.merge(pd.concat(baselines).reset_index(), how="left", on=["site", "date"])
    return results if at is None else with_rest_of_day(results, config, scratch, at)


def _warn_of_suspicions(site: str, production: pd.DataFrame) -> None:
    for suspicion in SUSPICIONS:
        if warning := suspicion(production):
            log.warning("%s: %s", site, warning)
