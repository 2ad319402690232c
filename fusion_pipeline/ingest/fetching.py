"""Asks a forecast service, and stores its answers. What is fetched is only added to."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

import pandas as pd

from fusion_pipeline.config import Config, Services
from fusion_pipeline.days import Days
from fusion_pipeline.engine.graph import Graph
from fusion_pipeline.providers import client
from fusion_pipeline.providers.client import Call, Client, ServiceError, ServiceUnavailableError
from fusion_pipeline.store import ledger
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.freshness import outdate
from fusion_pipeline.store.schema import FETCHES, Table
from fusion_pipeline.store.session import Session

log = logging.getLogger(__name__)

# A crash loses at most so many answers, and a fleet does not pay for a transaction with each.
FETCHES_PER_WRITE = 50


@dataclass(frozen=True, eq=False)
class Fetch:
    """`get` asks for rows that serve `sites` from the first of `days` on.

    Afterwards, `days` count as fetched for `subject`, which is a place or a site.
    """

    subject: str
    sites: list[str]
    days: Days
    get: Callable[[], pd.DataFrame]


# From a service's rows in `fetches`, those that are still to be made, the most urgent first.
DueFetches = Callable[[pd.DataFrame], Iterator[Fetch]]


@dataclass
class Fetched:
    """How many fetches were answered, and why others were not."""

    requests: int = 0
    errors: list[str] = field(default_factory=list)


def base_urls(services: Services) -> dict[str, str | None]:
    """The `[services]` section as text, by key; None where the service's own address holds."""
    return {key: None if url is None else str(url) for key, url in services}


def is_fresh(made: pd.DataFrame, day: date, fresh_for: timedelta) -> bool:
    """Whether one of these rows of `fetches` ends on `day`, and is younger than `fresh_for`."""
    moments = made["fetched_at"][made["last_day"] == pd.Timestamp(day)]
    oldest_fresh = client.now() - fresh_for
    return any(moment > oldest_fresh for moment in moments)


def paced(
    fresh_for: timedelta, calls_per_round: int, caller: Client, share: float = 1
) -> timedelta:
    """`fresh_for`, or as much longer as it takes for rounds of calls to fit the service's quotas.

    The rounds may use this share of each quota.
    """
    for quota in caller.quotas:
        rounds = max(1, int(share * quota.calls / max(calls_per_round, 1)))
        fresh_for = max(fresh_for, quota.period / rounds)
    return fresh_for


def fetch_into(
    table: Table, due: DueFetches, caller: Client, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Makes the fetches that are due, and outdates the days that rest on their rows."""
    fetched = Fetched()
    # A home that has no use for the service must not wait for a turn, or get a database.
    due_at_first = due(pd.DataFrame(columns=FETCHES.column_names))
    if next(due_at_first, None) is None:
        return fetched

    with database.turn():
        with database.reading() as session:
            made = ledger.fetches(session, caller.service)
            caller.calls = [Call(*row) for row in ledger.recent_calls(session, caller.service)]
        fetches = list(due(made))
        for start in range(0, len(fetches), FETCHES_PER_WRITE):
            chunk = fetches[start : start + FETCHES_PER_WRITE]
            answers: dict[Fetch, pd.DataFrame] = {}
            calls_before = len(caller.calls)
            try:
                is_available = _ask(caller.service, chunk, answers, fetched)
            finally:
                # Even an interrupted run has spent its calls, and keeps what they brought.
                with database.writing() as session:
                    ledger.record_calls(session, caller.service, caller.calls[calls_before:])
                    _store(session, table, caller.service, answers)
                    resting = graph.tables_resting_on(table, config.fusion)
                    outdate(session, resting, _first_days(list(answers)))
            if not is_available:
                break

    fetched.errors = list(dict.fromkeys(fetched.errors))
    for message in fetched.errors:
        log.warning("%s", message)
    return fetched


def _ask(
    service: str, fetches: list[Fetch], answers: dict[Fetch, pd.DataFrame], fetched: Fetched
) -> bool:
    """Adds to `answers` and `fetched`. Returns whether the service can be asked for more."""
    for fetch in fetches:
        log.info("Asking %s: %s, %s", service, fetch.sites[0], fetch.days)
        try:
            answers[fetch] = fetch.get()
            fetched.requests += 1
        except ServiceError as error:
            fetched.errors.append(f"{fetch.sites[0]}: {error}")
            if isinstance(error, ServiceUnavailableError):
                return False
    return True


def _store(
    session: Session, table: Table, service: str, answers: dict[Fetch, pd.DataFrame]
) -> None:
    if not answers:
        return
    session.insert(table, pd.concat(answers.values()))
    made = [
        (service, fetch.subject, fetch.days.first, fetch.days.last, client.now())
        for fetch in answers
    ]
    ledger.record_fetches(session, pd.DataFrame(made, columns=FETCHES.column_names))


def _first_days(fetches: list[Fetch]) -> dict[str, date]:
    """By site, the earliest day that any of these fetches brought."""
    first_days: dict[str, date] = {}
    for fetch in fetches:
        for site in fetch.sites:
            first_days[site] = min(fetch.days.first, first_days.get(site, date.max))
    return first_days
