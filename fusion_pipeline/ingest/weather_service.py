"""Fetches the weather that the sites lack from Open-Meteo."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.engine.graph import Graph
from fusion_pipeline.ingest.fetching import Fetch, Fetched, fetch_into, is_fresh, paced
from fusion_pipeline.providers.open_meteo import FIRST_HISTORY_DAY, HISTORY_CHUNK_DAYS, OpenMeteo
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHED_WEATHER

# By judgement: weather models are issued every few hours, so asking sooner brings little.
WEEK_FRESH_FOR = timedelta(hours=3)
# Some regional ones come hourly. This is under an hour, so that each hourly run asks for today.
TODAY_FRESH_FOR = timedelta(minutes=50)
# The week and today may each use this share of a quota. The rest is for history and retries.
QUOTA_SHARE = 0.4


def fetch_weather(service: OpenMeteo, graph: Graph, config: Config, database: Database) -> Fetched:
    """Fetches today and the coming days unless they are fresh, and past days never fetched."""
    due = partial(_due_fetches, service, config)
    return fetch_into(FETCHED_WEATHER, due, service.client, graph, config, database)


def _due_fetches(service: OpenMeteo, config: Config, made: pd.DataFrame) -> Iterator[Fetch]:
    """The coming days go first, since a spent quota must not cost tomorrow's forecast."""
    neighbours: dict[tuple[str, str], list[str]] = {}
    for name, site in config.sites.items():
        if site.place:
            neighbours.setdefault((site.place, site.timezone), []).append(name)
    made_by_subject = dict(list(made.groupby("subject")))
    none_made = made[:0]

    week_fresh_for = paced(WEEK_FRESH_FOR, len(neighbours), service.client, QUOTA_SHARE)
    today_fresh_for = paced(TODAY_FRESH_FOR, len(neighbours), service.client, QUOTA_SHARE)

    of_today = []
    history = []
    for (place, timezone), names in neighbours.items():
        subject = f"{place} {timezone}"
        made_here = made_by_subject.get(subject, none_made)
        today = config.sites[names[0]].today()
        tomorrow = today + timedelta(1)
        # Weather from after a day began is no day-ahead forecast, so today's requests are kept
        # apart, and do not count as its history.
        live_subject = f"{subject} today"
        made_live = made_by_subject.get(live_subject, none_made)
        has_fresh_week = is_fresh(made_here, tomorrow, today_fresh_for)
        is_today_fresh = has_fresh_week or is_fresh(made_live, today, today_fresh_for)

        if tomorrow <= config.last_day() and not is_fresh(made_here, tomorrow, week_fresh_for):
            # A whole week is asked for. Should a run be missed, this issue serves the days after.
            week = Days(today, max(config.last_day(), today + timedelta(MAX_HORIZON_DAYS)))
            get = partial(_rows_of_place, service.forecast, place, week, timezone)
            yield Fetch(subject, names, Days(tomorrow, tomorrow), get)
        elif config.start <= today <= config.last_day() and not is_today_fresh:
            get = partial(_rows_of_place, service.forecast, place, Days(today, today), timezone)
            of_today.append(Fetch(live_subject, names, Days(today, today), get))

        past = Days(max(config.start, FIRST_HISTORY_DAY), min(today, config.last_day()))
        for days in _missing_chunks(past, made_here):
            get = partial(_rows_of_place, service.history, place, days, timezone)
            history.append(Fetch(subject, names, days, get))

    yield from of_today
    # Recent days teach most, so they go before the older ones of any site.
    yield from sorted(history, key=lambda fetch: fetch.days.last, reverse=True)


def _rows_of_place(
    ask: Callable[[str, Days, str], pd.DataFrame], place: str, days: Days, timezone: str
) -> pd.DataFrame:
    return ask(place, days, timezone).assign(place=place)


def _missing_chunks(days: Days, made: pd.DataFrame) -> list[Days]:
    """The `days` that none of these rows of `fetches` covers, in runs that fit one request."""
    first_number = days.first.toordinal()
    starts = day_numbers(made["first_day"]) - first_number
    stops = day_numbers(made["last_day"]) - first_number + 1
    is_missing = np.ones(len(days), bool)
    for start, stop in zip(starts.clip(0), stops.clip(0), strict=True):
        is_missing[start:stop] = False

    chunks: list[Days] = []
    for number in days.numbers[is_missing].tolist():
        day = date.fromordinal(number)
        follows_last_chunk = bool(chunks) and day == chunks[-1].last + timedelta(1)
        if follows_last_chunk and len(chunks[-1]) < HISTORY_CHUNK_DAYS:
            chunks[-1] = Days(chunks[-1].first, day)
        else:
            chunks.append(Days(day, day))
    return chunks
