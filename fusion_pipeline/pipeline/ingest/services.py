"""Decides what is due from a weather service or a forecast service, and has it fetched."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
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
from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.interface import ForecastService, Series, WeatherService
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.fetched import FailuresBySubject, FetchesBySubject
from fusion_pipeline.store.results import issued_kwh
from fusion_pipeline.store.schema import FETCHED_FORECASTS, FETCHED_WEATHER
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.frames import column_of, micros_of

log = logging.getLogger(__name__)

# By judgement: weather models are issued every few hours, so asking sooner brings little.
WEEK_FRESH_FOR = timedelta(hours=3)
# Some regional ones come hourly. This is under an hour, so that each hourly run asks for today.
TODAY_FRESH_FOR = timedelta(minutes=50)
# The week and today may each use this share of a quota. The rest is for history and retries.
QUOTA_SHARE = 0.4
# Half hours that are rounded to whole Wh move a day's sum by 2 Wh, as a standard deviation.
SAME_DAY_KWH = 0.006


@dataclass(frozen=True)
class _SeriesRequest:
    """What to ask of one weather model for one place and time zone, and the sites it serves."""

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
        rows = hours.assign(place=self.place, model=self.series.model)
        return rows.reindex(columns=FETCHED_WEATHER.column_names)

    @property
    def urgency(self) -> int:
        """The lower, the sooner: no forecast can do without the day-ahead weather."""
        if self.series.is_day_ahead:
            return 0
        return 2 if self.series.is_longer_leads else 1


def fetch_weather(
    service: WeatherService, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Adds today and the coming days to `fetched_weather` unless they are fresh, then missing days.

    The coming days go first, since a spent quota must not cost tomorrow's forecast.

    Args:
        service: It is asked for the sites whose key `weather` chooses it.
        graph: The stages, to mark as out of date the days that rest on new rows.
        config: The sites, and the days that they need.
        database: Holds the rows, and the record of earlier requests.

    Returns:
        How many requests were answered, and a problem for each failure, which is not raised.
    """
    requests = _series_requests(service, config)
    due = partial(_due_forecasts, service, config, requests)
    live = fetch_into(FETCHED_WEATHER, due, service.forecast_client, graph, config, database)
    # If only some places were due, it may be they that fail.
    failing = {problem.site for problem in live.problems}
    if not live.is_available and all(failing.issuperset(request.sites) for request in requests):
        return live
    due = partial(_due_history, service, config, requests)
    past = fetch_into(FETCHED_WEATHER, due, service.history_client, graph, config, database)
    return Fetched(
        live.requests + past.requests, list(dict.fromkeys(live.problems + past.problems))
    )


def _series_requests(service: WeatherService, config: Config) -> list[_SeriesRequest]:
    """All that the sites need of this service, the most urgent first."""
    requests: dict[tuple[str, str, str, Series], _SeriesRequest] = {}
    for name, site in config.sites.items():
        if site.weather != service.entry.setting:
            continue
        for series in service.series_for(site):
            key = (site.place, site.position, site.timezone, series)
            request = requests.setdefault(key, _SeriesRequest(*key, sites=[], today=site.today()))
            request.sites.append(name)
    return sorted(requests.values(), key=lambda request: request.urgency)


def _due_forecasts(
    service: WeatherService,
    config: Config,
    requests: list[_SeriesRequest],
    made: FetchesBySubject,
    _failed: FailuresBySubject,
) -> Iterator[Fetch]:
    requests = [request for request in requests if not request.series.is_longer_leads]
    last_day = config.last_day()
    week_fresh_for = paced(WEEK_FRESH_FOR, len(requests), service.forecast_client, QUOTA_SHARE)
    today_fresh_for = paced(TODAY_FRESH_FOR, len(requests), service.forecast_client, QUOTA_SHARE)

    of_today = []
    for request in requests:
        made_here = made.get(request.subject, [])
        zone = request.timezone
        today = request.today
        tomorrow = today + timedelta(1)
        # Weather from after a day began is no day-ahead forecast, so today's requests are kept
        # apart, and do not count as its history.
        live_subject = f"{request.subject} today"
        made_live = made.get(live_subject, [])
        has_fresh_week = is_fresh(made_here, tomorrow, today_fresh_for)
        is_today_fresh = has_fresh_week or is_fresh(made_live, today, today_fresh_for)

        if tomorrow <= last_day and not is_fresh(made_here, tomorrow, week_fresh_for):
            # A whole week is asked for. Should a run be missed, this issue serves the days after.
            week = Days(today, max(last_day, today + timedelta(MAX_HORIZON_DAYS)))
            get = partial(_forecast, service, request, week, tomorrow)
            yield request.fetch(request.subject, Days(tomorrow, tomorrow), get, timezone=zone)
        elif config.start <= today <= last_day and not is_today_fresh:
            days = Days(today, today)
            get = partial(_forecast, service, request, days, today)
            # In a half-hour time zone, the service's last hour reaches into tomorrow.
            is_late = days.edges(zone)[-1].minute == 0
            of_today.append(request.fetch(live_subject, days, get, timezone=zone, is_late=is_late))
    yield from of_today


def _due_history(
    service: WeatherService,
    config: Config,
    requests: list[_SeriesRequest],
    made: FetchesBySubject,
    failed: FailuresBySubject,
) -> Iterator[Fetch]:
    due = []
    for request in requests:
        last_day = min(request.today, config.last_day())
        first_day = max(config.start, service.first_history_day, request.series.first_history_day)
        past = Days(first_day, last_day)
        # Only a gap in the day-ahead weather is worth another try in the very next run.
        waits = RETRY_WAITS if request.series.is_day_ahead else RETRY_WAITS[1:]
        made_here = made.get(request.subject, [])
        failed_here = failed.get(request.subject, [])
        chunks = due_chunks(past, made_here, service.history_chunk_days, waits, failed_here)
        due += [(request, chunk) for chunk in chunks]

    # Recent days matter most for training, so they go before the older ones of any site.
    due.sort(key=lambda pair: (pair[0].urgency, -pair[1].days.last.toordinal()))
    for request, chunk in due:
        get = partial(_history, service, request, chunk)
        yield request.fetch(request.subject, chunk.days, get, is_repeat=chunk.failed_tries > 0)


def _forecast(service: WeatherService, request: _SeriesRequest, days: Days, day: date) -> Answer:
    """The newest forecast of `days`, recorded in `fetches` as one of `day` alone."""
    hours = service.forecast(request.position, days, request.timezone, request.series)
    counted = Chunk(Days(day, day), failed_tries=0)
    starts_us = _with_radiation_us(hours)
    return Answer(request.rows_of(hours), outcomes(counted, starts_us, request.timezone))


def _history(service: WeatherService, request: _SeriesRequest, chunk: Chunk) -> Answer:
    hours = service.history(request.position, chunk.days, request.timezone, request.series)
    # A model may not reach the longer leads, so only its shortest shows a gap.
    is_of_first_lead = column_of(hours, "lead_days") == request.series.leads[0]
    starts_us = _with_radiation_us(hours, is_of_first_lead)
    return Answer(request.rows_of(hours), outcomes(chunk, starts_us, request.timezone))


def _with_radiation_us(hours: pd.DataFrame, among: np.ndarray | bool = True) -> np.ndarray:
    """When those of the hours begin that have radiation."""
    return micros_of(hours, "period_start")[among & ~np.isnan(column_of(hours, "ghi"))]


def fetch_forecasts(
    service: ForecastService, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Adds the coming days of each site that uses the service to `fetched_forecasts`, in kWh.

    A site whose last answer is fresh is passed over. Arguments and result are as `fetch_weather`'s.
    """
    due = partial(_due_fetches, service, config, database)
    return fetch_into(FETCHED_FORECASTS, due, service.client, graph, config, database)


def _due_fetches(
    service: ForecastService,
    config: Config,
    database: Database,
    made: FetchesBySubject,
    _failed: FailuresBySubject,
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
            get = partial(_answer, service, database, name, site, tomorrow)
            days = Days(tomorrow, tomorrow)
            yield Fetch(subjects[name], [name], days, get, timezone=site.timezone)


def _answer(
    service: ForecastService, database: Database, name: str, site: Site, tomorrow: date
) -> Answer:
    issued_at = client.now()
    records = []
    for forecaster, given_kwh in service.kwh_by_forecaster(site).items():
        daily_kwh = given_kwh[np.isfinite(given_kwh) & (given_kwh >= 0)]
        if service.may_repeat_fusion and _repeats_fusion(daily_kwh, database, name, site):
            log.info("%s: %s gives Fusion's own numbers, and is not used", name, forecaster)
            continue
        records += [(forecaster, day, kwh) for day, kwh in daily_kwh.items()]
    rows = pd.DataFrame(records, columns=["forecaster", "date", "forecast_kwh"])
    asked_for = [service.asked_for(site, day.date()) for day in rows["date"]]
    rows = rows.assign(
        site=name, issued_at=issued_at, asked_for=asked_for, y_ai=np.nan, y_gti=np.nan
    )
    if service.entry.column:
        rows[service.entry.column] = rows["forecast_kwh"]
    return Answer(rows, [Chunk(Days(tomorrow, tomorrow), failed_tries=0)])


def _repeats_fusion(daily_kwh: pd.Series, database: Database, name: str, site: Site) -> bool:
    """Whether Fusion has issued these very numbers, for half of the days that both have or more.

    A client of Fusion's Solcast calls has them from its last poll. They match on every day but
    the day of that poll, whose forecast was the live one.
    """
    with database.reading() as session:
        issued = issued_kwh(session, name, site.today())
    is_same = (issued - daily_kwh.reindex(issued.index)).abs().dropna() <= SAME_DAY_KWH
    return len(is_same) > 0 and is_same.groupby("date").any().mean() >= 0.5
