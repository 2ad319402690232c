"""Makes the requests that are due to a service, and stores the answers, which are only added to.

The table `fetches` records which days were asked for, and how often they came back missing.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.client import (
    Call,
    Client,
    ServiceError,
    ServiceUnavailableError,
    shared_connections,
)
from fusion_pipeline.store import fetched
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.fetched import FetchesBySubject, FetchRecord
from fusion_pipeline.store.freshness import outdate, sites_by_place
from fusion_pipeline.store.schema import FETCHES, Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util import progress
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import HOUR_US, micros
from fusion_pipeline.util.problems import Problem

log = logging.getLogger(__name__)

# The service sometimes repairs a gap later. So a missing day is asked for again after each of these
# waits, which are by judgement, and is then given up.
RETRY_WAITS = tuple(timedelta(days) for days in (0, 1, 3, 10, 30, 90))


class Chunk(NamedTuple):
    """Days that fit one request, and how often they have come back missing."""

    days: Days
    failed_tries: int


def due_chunks(
    days: Days, made: Sequence[FetchRecord], max_days: int, waits: Sequence[timedelta]
) -> list[Chunk]:
    """Those `days` that these rows of `fetches` do not cover, or left missing long enough ago."""
    is_due = np.ones(len(days), bool)
    failed_tries = np.zeros(len(days), int)
    for row in made:
        start = max((row.first_day - days.first).days, 0)
        stop = max((row.last_day - days.first).days + 1, 0)
        failed_tries[start:stop] = np.maximum(failed_tries[start:stop], row.failed_tries)
        may_be_retried = 0 < row.failed_tries <= len(waits)
        if not (may_be_retried and row.fetched_at + waits[row.failed_tries - 1] <= client.now()):
            is_due[start:stop] = False
    if not is_due.any():
        return []

    chunk_in_group = Groups(is_due, failed_tries).positions() // max_days
    return _chunks(days, failed_tries, Groups(is_due, failed_tries, chunk_in_group), is_due)


def outcomes(asked: Chunk, starts_us: np.ndarray, timezone: str) -> list[Chunk]:
    """The asked days by their failed tries. A day fails unless `starts_us` has all its hours."""
    edges_us = micros(asked.days.edges(timezone))
    is_whole = np.diff(np.sort(starts_us).searchsorted(edges_us)) >= np.diff(edges_us) // HOUR_US
    failed_tries = np.where(is_whole, 0, asked.failed_tries + 1)
    return _chunks(asked.days, failed_tries, Groups(failed_tries), np.ones(len(is_whole), bool))


def _chunks(days: Days, tries: np.ndarray, groups: Groups, is_kept: np.ndarray) -> list[Chunk]:
    """One for each of the `groups` that is kept. All arguments are by day."""
    lengths = np.bincount(groups.of_row).tolist()
    chunks = []
    for start, length in zip(groups.starts.tolist(), lengths, strict=True):
        if is_kept[start]:
            first = days.first + timedelta(start)
            last = first + timedelta(length - 1)
            chunks.append(Chunk(Days(first, last), int(tries[start])))
    return chunks


# A crash loses at most so many answers, and a fleet does not pay for a transaction with each.
FETCHES_PER_WRITE = 200
# This bounds the memory of the answers that wait, where they are of long histories.
DAYS_PER_WRITE = 4500
WHILE_A_SERVICE_FAILS = (
    "Fusion goes on with what it has, and asks again by itself. If this lasts, check the "
    "network, and the service's settings and key."
)


class Answer(NamedTuple):
    """The rows that a fetch brought, and which of its days came whole or were missing."""

    rows: pd.DataFrame
    outcomes: list[Chunk]


@dataclass(frozen=True, eq=False)
class Fetch:
    """One request that is due.

    Attributes:
        subject: Its name in the table `fetches`.
        sites: The sites that its rows serve, beside all those at `place`.
        days: The days that it is recorded for. Its rows may change any day from the first on.
        get: Makes the request.
        is_repeat: Whether some of its rows may be stored already.
        part: What it asks for, such as a weather model; empty for the service's main forecast.
        timezone: That of its days, if it asks for the newest issue.
        is_late: Whether its days have begun, so that it changes no day-ahead forecast.
    """

    subject: str
    sites: list[str]
    days: Days
    get: Callable[[], Answer]
    place: str = ""
    is_repeat: bool = False
    part: str = ""
    timezone: str | None = None
    is_late: bool = False

    @property
    def label(self) -> str:
        """What messages call it."""
        return f"{self.sites[0]} ({self.part})" if self.part else self.sites[0]


# From a service's rows in `fetches`, those that are still to be made, the most urgent first.
DueFetches = Callable[[FetchesBySubject], Iterator[Fetch]]


@dataclass
class Fetched:
    """How many fetches were answered, why others were not, and which parts were given up."""

    requests: int = 0
    problems: list[Problem] = field(default_factory=list)
    unavailable_parts: dict[str, ServiceError] = field(default_factory=dict)

    @property
    def is_available(self) -> bool:
        """Whether the service can be asked for more. One named part may fail by itself."""
        return "" not in self.unavailable_parts

    def note_failure(self, fetch: Fetch, error: ServiceError) -> None:
        """Adds a problem for each site that the fetch would have served."""
        # With the whole service down, it does not matter which part was wanted.
        part = f" (asked for {fetch.part})" if fetch.part and self.is_available else ""
        message = f"{str(error).rstrip('.')}{part}. {WHILE_A_SERVICE_FAILS}"
        self.problems += [Problem("service_failing", message, site) for site in fetch.sites]


def is_fresh(made: list[FetchRecord], day: date, fresh_for: timedelta) -> bool:
    """Whether one of these rows of `fetches` ends on `day`, and is younger than `fresh_for`."""
    oldest_fresh = client.now() - fresh_for
    return any(row.last_day == day and row.fetched_at > oldest_fresh for row in made)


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
    result = Fetched()
    # A home that has no use for the service must not wait for the write lock, or get a database.
    if next(due({}), None) is None:
        return result

    account = f"{caller.service} {caller.account}".rstrip()
    with database.write_lock():
        with database.reading() as session:
            made = fetched.fetches(session, caller.service)
            caller.calls = [Call(*row) for row in fetched.recent_calls(session, account)]
        batches = _batches(due(made))
        for batch in progress.through(table.name, batches):
            if not result.is_available:
                for fetch in batch:
                    result.note_failure(fetch, result.unavailable_parts[""])
                continue
            answers: dict[Fetch, Answer] = {}
            calls_before = len(caller.calls)
            try:
                with shared_connections():
                    _ask(caller.service, batch, answers, result)
            finally:
                # Even an interrupted run has spent its calls, and keeps what they brought.
                with database.writing() as session:
                    fetched.record_calls(session, account, caller.calls[calls_before:])
                    with_news = _store(session, table, caller.service, answers)
                    resting = graph.tables_resting_on(table, config.fusion)
                    outdate(session, resting, _first_days(session, with_news))
                    if batch is batches[0]:
                        fetched.join_old_fetches(session, caller.service)

    result.problems = list(dict.fromkeys(result.problems))
    return result


def _batches(fetches: Iterator[Fetch]) -> list[list[Fetch]]:
    """The fetches in their order, in the batches that are stored together."""
    batches: list[list[Fetch]] = []
    day_count = 0
    for fetch in fetches:
        if not batches or len(batches[-1]) >= FETCHES_PER_WRITE or day_count >= DAYS_PER_WRITE:
            batches.append([])
            day_count = 0
        batches[-1].append(fetch)
        day_count += len(fetch.days)
    return batches


def _ask(service: str, fetches: list[Fetch], answers: dict[Fetch, Answer], result: Fetched) -> None:
    """Adds to `answers` and `result`, for as long as the service can be asked."""
    more = f", and {len(fetches) - 1} more" if len(fetches) > 1 else ""
    log.info("Asking %s: %s, %s%s", service, fetches[0].label, fetches[0].days, more)
    for fetch in fetches:
        given_up = result.unavailable_parts.get("") or result.unavailable_parts.get(fetch.part)
        if given_up:
            result.note_failure(fetch, given_up)
            continue
        try:
            answers[fetch] = fetch.get()
            result.requests += 1
        except ServiceError as error:
            if isinstance(error, ServiceUnavailableError):
                result.unavailable_parts[fetch.part] = error
            result.note_failure(fetch, error)


def _store(
    session: Session, table: Table, service: str, answers: dict[Fetch, Answer]
) -> list[Fetch]:
    """Stores the answers, and returns the fetches whose rows may change a day-ahead forecast."""
    made = [
        (service, fetch.subject, days.first, days.last, client.now(), failed_tries)
        for fetch, answer in answers.items()
        for days, failed_tries in answer.outcomes
    ]
    if made:
        fetched.record_fetches(session, pd.DataFrame(made, columns=FETCHES.column_names))

    brought = {
        fetch: session.not_yet_stored(table, answer.rows) if fetch.is_repeat else answer.rows
        for fetch, answer in answers.items()
    }
    fetches = [fetch for fetch, rows in brought.items() if len(rows)]
    if not fetches:
        return []
    rows = pd.concat([brought[fetch] for fetch in fetches], ignore_index=True)
    fetch_of_row = np.repeat(np.arange(len(fetches)), [len(brought[fetch]) for fetch in fetches])
    is_new = np.ones(len(rows), bool)
    if all(fetch.timezone for fetch in fetches):
        timezones = np.array([fetch.timezone for fetch in fetches], object)
        is_new = ~fetched.is_repeated(session, table, rows, timezones[fetch_of_row])
    session.insert(table, rows[is_new])
    with_news = [fetches[position] for position in np.unique(fetch_of_row[is_new])]
    return [fetch for fetch in with_news if not fetch.is_late]


def _first_days(session: Session, fetches: list[Fetch]) -> dict[str, date]:
    """By site, the earliest day that any of these fetches brought.

    A run for some sites also fetches for their neighbours, which only the database knows of.
    """
    neighbours = sites_by_place(session, [fetch.place for fetch in fetches if fetch.place])
    first_days: dict[str, date] = {}
    for fetch in fetches:
        for site in (*fetch.sites, *neighbours.get(fetch.place, [])):
            first_days[site] = min(fetch.days.first, first_days.get(site, date.max))
    return first_days
