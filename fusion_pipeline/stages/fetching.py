"""Fetches what the sites lack from the forecast services. What is fetched is only added to."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Services
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.providers import client
from fusion_pipeline.providers.client import Call, Client, ServiceError, ServiceUnavailableError
from fusion_pipeline.providers.forecast_solar import ForecastSolar
from fusion_pipeline.providers.open_meteo import FIRST_HISTORY_DAY, HISTORY_CHUNK_DAYS, OpenMeteo
from fusion_pipeline.providers.solcast import Solcast
from fusion_pipeline.stages.graph import tables_resting_on
from fusion_pipeline.store import ledger, schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session

log = logging.getLogger(__name__)

WEATHER_FRESH_FOR = timedelta(hours=3)
REQUESTS_PER_WRITE = 50


@dataclass(frozen=True, eq=False)
class Request:
    """Rows for `sites`, from the first of `days` on. Afterwards, those days count as fetched."""

    subject: str
    sites: list[str]
    days: Days
    get: Callable[[], pd.DataFrame]


@dataclass
class Fetched:
    requests: int = 0
    errors: list[str] = field(default_factory=list)


def base_urls(services: Services) -> dict[str, str | None]:
    return {key: url and str(url) for key, url in services}


def fetch_weather(config: Config, database: Database, service: OpenMeteo) -> Fetched:
    plan = partial(_weather_requests, config, service)
    return _fetch(config, database, service.client, schema.FETCHED_WEATHER, plan)


def fetch_forecasts(
    config: Config, database: Database, service: ForecastSolar | Solcast
) -> Fetched:
    plan = partial(_forecast_requests, config, service)
    return _fetch(config, database, service.client, schema.FETCHED_FORECASTS, plan)


def _fetch(
    config: Config,
    database: Database,
    caller: Client,
    table: Table,
    plan: Callable[[pd.DataFrame], Iterator[Request]],
) -> Fetched:
    result = Fetched()
    if not any(plan(pd.DataFrame(columns=schema.FETCHES.column_names))):
        return result
    with database.turn():
        with database.reading() as session:
            done = ledger.fetches(session, caller.service)
            caller.calls = list(map(Call._make, ledger.recent_calls(session, caller.service)))
        requests = list(plan(done))
        for start in range(0, len(requests), REQUESTS_PER_WRITE):
            answers: dict[Request, pd.DataFrame] = {}
            recorded = len(caller.calls)
            try:
                is_available = _ask(caller, requests[start:][:REQUESTS_PER_WRITE], answers, result)
            finally:
                with database.writing() as session:
                    ledger.record_calls(session, caller.service, caller.calls[recorded:])
                    _store(session, config, caller.service, table, answers)
            if not is_available:
                break
    result.errors = list(dict.fromkeys(result.errors))
    for message in result.errors:
        log.warning("%s", message)
    return result


def _ask(
    caller: Client, requests: list[Request], answers: dict[Request, pd.DataFrame], result: Fetched
) -> bool:
    """Adds to `answers` and `result`. Returns whether the service can be asked for more."""
    for request in requests:
        log.info("Asking %s: %s, %s", caller.service, request.sites[0], request.days)
        try:
            answers[request] = request.get()
            result.requests += 1
        except ServiceError as error:
            result.errors.append(f"{request.sites[0]}: {error}")
            if isinstance(error, ServiceUnavailableError):
                return False
    return True


def _store(
    session: Session,
    config: Config,
    service: str,
    table: Table,
    answers: dict[Request, pd.DataFrame],
) -> None:
    if not answers:
        return
    session.insert(table, pd.concat(answers.values()))
    done = [(service, x.subject, x.days.first, x.days.last, client.now()) for x in answers]
    session.insert(schema.FETCHES, pd.DataFrame(done, columns=schema.FETCHES.column_names))
    latest_first = sorted(answers, key=lambda request: request.days.first, reverse=True)
    firsts = {site: request.days.first for request in latest_first for site in request.sites}
    session.outdate(tables_resting_on(table, config.fusion), firsts)


def _weather_requests(config: Config, service: OpenMeteo, done: pd.DataFrame) -> Iterator[Request]:
    """The coming days first, since a spent quota must not cost tomorrow's forecast."""
    sharing: dict[tuple[str, str], list[str]] = {}
    for name, site in config.sites.items():
        if site.place:
            sharing.setdefault((site.place, site.timezone), []).append(name)
    by_subject = dict(list(done.groupby("subject")))

    def get(method: Callable[..., pd.DataFrame], place: str, days: Days, zone: str) -> pd.DataFrame:
        return method(place, days, zone).assign(place=place)

    history = []
    for (place, zone), names in sharing.items():
        subject, today = f"{place} {zone}", config.sites[names[0]].today()
        fetches = by_subject.get(subject, done[:0])
        coming = Days(today + timedelta(1), config.last_day())
        if len(coming) and not _is_fresh(fetches, coming.first, WEATHER_FRESH_FOR):
            # Should a run be missed, the older issue serves for the days after.
            asked = Days(coming.first, max(coming.last, today + timedelta(7)))
            live = partial(get, service.forecast, place, asked, zone)
            yield Request(subject, names, Days(coming.first, coming.first), live)
        past = Days(max(config.start, FIRST_HISTORY_DAY), min(today, config.last_day()))
        history += [
            Request(subject, names, days, partial(get, service.history, place, days, zone))
            for days in _missing(past, fetches)
        ]
    yield from sorted(history, key=lambda request: request.days.last, reverse=True)


def _forecast_requests(
    config: Config, service: ForecastSolar | Solcast, done: pd.DataFrame
) -> Iterator[Request]:
    """Those longest without a forecast first, so that a small quota goes round."""

    def get(name: str) -> pd.DataFrame:
        issued_at, kwh = client.now(), service.daily_kwh(config.sites[name])
        kwh = kwh[np.isfinite(kwh) & (kwh >= 0)]
        rows = pd.DataFrame({"y_ai": np.nan, "y_gti": np.nan, service.column: kwh})
        return rows.assign(site=name, issued_at=issued_at, date=kwh.index)

    latest = done.groupby("subject")["last_day"].max()
    for name in sorted(config.sites, key=lambda x: latest.get(x, pd.Timestamp(0))):
        tomorrow = config.sites[name].today() + timedelta(1)
        is_wanted = service.serves(config.sites[name]) and tomorrow <= config.last_day()
        if is_wanted and not _is_fresh(done[done["subject"] == name], tomorrow, service.fresh_for):
            yield Request(name, [name], Days(tomorrow, tomorrow), partial(get, name))


def _is_fresh(fetches: pd.DataFrame, day: date, fresh_for: timedelta) -> bool:
    moments: list[datetime] = fetches["fetched_at"][fetches["last_day"] == pd.Timestamp(day)]
    return any(moment > client.now() - fresh_for for moment in moments)


def _missing(days: Days, fetches: pd.DataFrame) -> list[Days]:
    is_missing, start = np.ones(len(days), bool), days.first.toordinal()
    for first, last in zip(
        *(day_numbers(fetches[x]) - start for x in ("first_day", "last_day")), strict=True
    ):
        is_missing[max(first, 0) : max(last + 1, 0)] = False
    chunks: list[Days] = []
    for day in map(date.fromordinal, (start + np.flatnonzero(is_missing)).tolist()):
        if chunks and (day - chunks[-1].last).days == 1 and len(chunks[-1]) < HISTORY_CHUNK_DAYS:
            chunks[-1] = Days(chunks[-1].first, day)
        else:
            chunks.append(Days(day, day))
    return chunks
