"""Fetches external daily forecasts of energy, from a service such as Solcast."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.ingest.fetching import (
    Answer,
    Chunk,
    Fetch,
    Fetched,
    fetch_into,
    is_fresh,
    paced,
)
from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.interface import ForecastService
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.fetched import FetchesBySubject
from fusion_pipeline.store.schema import FETCHED_FORECASTS
from fusion_pipeline.util.days import Days


def fetch_forecasts(
    service: ForecastService, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Adds the coming days of each site that uses the service to `fetched_forecasts`, in kWh.

    A site whose last answer is fresh is passed over. Arguments and result are as `fetch_weather`'s.
    """
    due = partial(_due_fetches, service, config)
    return fetch_into(FETCHED_FORECASTS, due, service.client, graph, config, database)


def _due_fetches(
    service: ForecastService, config: Config, made: FetchesBySubject
) -> Iterator[Fetch]:
    """The sites longest without a forecast go first, so that a small quota goes round."""
    last_fetched = {subject: max(row.last_day for row in rows) for subject, rows in made.items()}
    # The subject names the roof too, so that a corrected one is asked for at once.
    subjects = {
        name: f"{name} {service.asked_for(site, site.today() + timedelta(1))}"
        for name, site in config.sites.items()
        if service.calls_for(site)
    }
    calls_per_round = sum(service.calls_for(site) for site in config.sites.values())
    fresh_for = paced(service.fresh_for, calls_per_round, service.client)
    for name in sorted(subjects, key=lambda name: last_fetched.get(subjects[name], date.min)):
        site = config.sites[name]
        tomorrow = site.today() + timedelta(1)
        if tomorrow > config.last_day():
            continue
        if not is_fresh(made.get(subjects[name], []), tomorrow, fresh_for):
            get = partial(_answer, service, name, site, tomorrow)
            days = Days(tomorrow, tomorrow)
            yield Fetch(subjects[name], [name], days, get, timezone=site.timezone)


def _answer(service: ForecastService, name: str, site: Site, tomorrow: date) -> Answer:
    issued_at = client.now()
    daily_kwh = service.daily_kwh(site)
    daily_kwh = daily_kwh[np.isfinite(daily_kwh) & (daily_kwh >= 0)]
    # A service fills one of the two forecast columns.
    rows = pd.DataFrame({"y_ai": np.nan, "y_gti": np.nan, service.entry.column: daily_kwh})
    asked_for = [service.asked_for(site, day.date()) for day in daily_kwh.index]
    rows = rows.assign(site=name, issued_at=issued_at, date=daily_kwh.index, asked_for=asked_for)
    return Answer(rows, [Chunk(Days(tomorrow, tomorrow), failed_tries=0)])
