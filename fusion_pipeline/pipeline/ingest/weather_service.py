"""Fetches the weather that the sites lack from their weather service."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.ingest.fetching import (
    RETRY_WAITS,
    Answer,
    Chunk,
    Fetch,
    Fetched,
    due_chunks,
    fetch_into,
    is_fresh,
    outcomes,
    paced,
)
from fusion_pipeline.sources.services.interface import Series, WeatherService
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.fetched import MadeBySubject
from fusion_pipeline.store.schema import FETCHED_WEATHER
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.frames import column_of, micros_of

# By judgement: weather models are issued every few hours, so asking sooner brings little.
WEEK_FRESH_FOR = timedelta(hours=3)
# Some regional ones come hourly. This is under an hour, so that each hourly run asks for today.
TODAY_FRESH_FOR = timedelta(minutes=50)
# The week and today may each use this share of a quota. The rest is for history and retries.
QUOTA_SHARE = 0.4


@dataclass(frozen=True)
class _Want:
    """One series of a place, in the days of one time zone, and the sites that want it."""

    place: str
    position: str
    timezone: str
    series: Series
    sites: list[str]
    today: date

    @property
    def part(self) -> str:
        """What the series is called. The day-ahead weather has no name."""
        return "longer leads" if self.series.is_longer_leads else self.series.model

    @property
    def subject(self) -> str:
        """Its name in `fetches`."""
        return f"{self.place} {self.timezone} {self.part}".rstrip()

    def fetch(self, subject: str, days: Days, get: Callable[[], Answer], **more: Any) -> Fetch:
        return Fetch(subject, self.sites, days, get, self.place, part=self.part, **more)

    def rows_of(self, hours: pd.DataFrame) -> pd.DataFrame:
        """A service's answer, as rows of `fetched_weather`."""
        return hours.assign(place=self.place, model=self.series.model)

    @property
    def urgency(self) -> int:
        """The lower, the sooner: no forecast can do without the day-ahead weather."""
        if self.series.is_day_ahead:
            return 0
        return 2 if self.series.is_longer_leads else 1


def fetch_weather(
    service: WeatherService, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Fetches today and the coming days unless they are fresh, and the past days that are missing.

    The coming days go first, since a spent quota must not cost tomorrow's forecast.
    """
    wants = _wants(service, config)
    due = partial(_due_forecasts, service, config, wants)
    live = fetch_into(FETCHED_WEATHER, due, service.forecast_client, graph, config, database)
    if not live.is_available:
        return live
    due = partial(_due_history, service, config, wants)
    past = fetch_into(FETCHED_WEATHER, due, service.history_client, graph, config, database)
    return Fetched(live.requests + past.requests, live.errors + past.errors)


def _wants(service: WeatherService, config: Config) -> list[_Want]:
    """All that the sites want of this service, the most urgent first."""
    wants: dict[tuple[str, str, str, Series], _Want] = {}
    for name, site in config.sites.items():
        if site.weather != service.entry.setting:
            continue
        for series in service.series_for(site):
            key = (site.place, site.position, site.timezone, series)
            wants.setdefault(key, _Want(*key, sites=[], today=site.today())).sites.append(name)
    return sorted(wants.values(), key=lambda want: want.urgency)


def _due_forecasts(
    service: WeatherService, config: Config, wants: list[_Want], made: MadeBySubject
) -> Iterator[Fetch]:
    wants = [want for want in wants if not want.series.is_longer_leads]
    last_day = config.last_day()
    week_fresh_for = paced(WEEK_FRESH_FOR, len(wants), service.forecast_client, QUOTA_SHARE)
    today_fresh_for = paced(TODAY_FRESH_FOR, len(wants), service.forecast_client, QUOTA_SHARE)

    of_today = []
    for want in wants:
        made_here = made.get(want.subject, [])
        today = want.today
        tomorrow = today + timedelta(1)
        # Weather from after a day began is no day-ahead forecast, so today's requests are kept
        # apart, and do not count as its history.
        live_subject = f"{want.subject} today"
        made_live = made.get(live_subject, [])
        has_fresh_week = is_fresh(made_here, tomorrow, today_fresh_for)
        is_today_fresh = has_fresh_week or is_fresh(made_live, today, today_fresh_for)

        if tomorrow <= last_day and not is_fresh(made_here, tomorrow, week_fresh_for):
            # A whole week is asked for. Should a run be missed, this issue serves the days after.
            week = Days(today, max(last_day, today + timedelta(MAX_HORIZON_DAYS)))
            get = partial(_forecast, service, want, week, tomorrow)
            yield want.fetch(want.subject, Days(tomorrow, tomorrow), get, timezone=want.timezone)
        elif config.start <= today <= last_day and not is_today_fresh:
            days = Days(today, today)
            get = partial(_forecast, service, want, days, today)
            # In a half-hour time zone, the service's last hour reaches into tomorrow.
            is_late = days.edges(want.timezone)[-1].minute == 0
            fetch = want.fetch(live_subject, days, get, timezone=want.timezone, is_late=is_late)
            of_today.append(fetch)
    yield from of_today


def _due_history(
    service: WeatherService, config: Config, wants: list[_Want], made: MadeBySubject
) -> Iterator[Fetch]:
    due = []
    for want in wants:
        last_day = min(want.today, config.last_day())
        past = Days(max(config.start, service.first_history_day), last_day)
        # Only a gap in the day-ahead weather is worth another try in the very next run.
        waits = RETRY_WAITS if want.series.is_day_ahead else RETRY_WAITS[1:]
        made_here = made.get(want.subject, [])
        chunks = due_chunks(past, made_here, service.history_chunk_days, waits)
        due += [(want, chunk) for chunk in chunks]

    # Recent days teach most, so they go before the older ones of any site.
    due.sort(key=lambda pair: (pair[0].urgency, -pair[1].days.last.toordinal()))
    for want, chunk in due:
        get = partial(_history, service, want, chunk)
        yield want.fetch(want.subject, chunk.days, get, is_repeat=chunk.failed_tries > 0)


def _forecast(service: WeatherService, want: _Want, days: Days, counted_day: date) -> Answer:
    hours = service.forecast(want.position, days, want.timezone, want.series)
    counted = Chunk(Days(counted_day, counted_day), failed_tries=0)
    return Answer(want.rows_of(hours), outcomes(counted, _with_radiation_us(hours), want.timezone))


def _history(service: WeatherService, want: _Want, chunk: Chunk) -> Answer:
    hours = service.history(want.position, chunk.days, want.timezone, want.series)
    # A model may not reach the longer leads, so only its shortest shows a gap.
    is_of_first_lead = column_of(hours, "lead_days") == want.series.leads[0]
    starts_us = _with_radiation_us(hours, is_of_first_lead)
    return Answer(want.rows_of(hours), outcomes(chunk, starts_us, want.timezone))


def _with_radiation_us(hours: pd.DataFrame, among: np.ndarray | bool = True) -> np.ndarray:
    """When those of the hours begin that have radiation."""
    return micros_of(hours, "period_start")[among & ~np.isnan(column_of(hours, "ghi"))]
