"""Makes the requests that are due to a service, and stores the answers, which are only added to.

The table `fetches` records which days were asked for, and how often they came back missing.
`failed_fetches` has the requests that failed, so that they hold up no others.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.ingest import clock
from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.client import (
    Call,
    Client,
    RequestFailedError,
    ServiceError,
    ServiceUnavailableError,
    shared_connections,
)
from fusion_pipeline.store import fetched
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.fetched import (
    FailedFetch,
    FailuresBySubject,
    FetchesBySubject,
    FetchRecord,
)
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
    days: Days,
    made: Sequence[FetchRecord],
    max_days: int,
    waits: Sequence[timedelta],
    failed: Sequence[FailedFetch] = (),
) -> list[Chunk]:
    """Those `days` that these rows of `fetches` do not cover, or left missing long enough ago.

    The days of a `failed` request stay by themselves, so that no others fail with them.
    """

    def positions(first: date, last: date) -> slice:
        return slice(max((first - days.first).days, 0), max((last - days.first).days + 1, 0))

    is_due = np.ones(len(days), bool)
    failed_tries = np.zeros(len(days), int)
    for row in made:
        of_row = positions(row.first_day, row.last_day)
        failed_tries[of_row] = np.maximum(failed_tries[of_row], row.failed_tries)
        may_be_retried = 0 < row.failed_tries <= len(waits)
        if not (may_be_retried and row.fetched_at + waits[row.failed_tries - 1] <= client.now()):
            is_due[of_row] = False
    if not is_due.any():
        return []

    failure_number = np.zeros(len(days), int)
    for number, failure in enumerate(failed, start=1):
        if failure.first_day and failure.last_day:
            failure_number[positions(failure.first_day, failure.last_day)] = number
    alike = (is_due, failed_tries, failure_number)
    chunk_in_group = Groups(*alike).positions() // max_days
    return _chunks(days, failed_tries, Groups(*alike, chunk_in_group), is_due)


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
# The next three are by judgement. After so many failures in a row, the service counts as down.
MAX_FAILURES_IN_A_ROW = 2
# History that fails is asked for again after this share of the time for which it has been failing.
BACKOFF_SHARE = 0.25
# After so long, its days count as having no weather, and it is no longer a problem.
FAILING_HISTORY_LISTED_FOR = timedelta(days=30)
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

    @property
    def is_history(self) -> bool:
        """Whether it asks for past issues. A forecast's days move on, and these stay."""
        return self.timezone is None

    def likeness(self, other: "Fetch") -> int:
        """In how many of their sites, days and part the two agree."""
        return (self.sites == other.sites) + (self.days == other.days) + (self.part == other.part)


# From a service's rows in `fetches` and `failed_fetches`: what is due, the most urgent first.
DueFetches = Callable[[FetchesBySubject, FailuresBySubject], Iterator[Fetch]]


@dataclass
class Fetched:
    """How many fetches were answered, why others were not, and if the service is up."""

    requests: int = 0
    problems: list[Problem] = field(default_factory=list)
    is_available: bool = True


class _Round:
    """Asks for the due fetches, so that one that fails holds up no other.

    Those that failed in an earlier run go last. After a failure the fetch that is least like it
    goes next, with a single try. That tells whether the service is down.
    """

    def __init__(self, due: Iterable[Fetch], failed: FailuresBySubject, caller: Client) -> None:
        self._caller = caller
        self._answer_count = 0
        self._failures_in_a_row = 0
        self._has_failed = False
        self._earlier: dict[Fetch, FailedFetch] = {}
        # Why each fetch has no answer, and why a part or the whole service ("") is asked no more.
        self._causes: dict[Fetch, str] = {}
        self._stopped: dict[str, str] = {}
        self._stopped_on_days: dict[tuple[str, Days], str] = {}

        self.waiting: list[Fetch] = []
        for fetch in due:
            earlier = _earlier_failure(fetch, failed)
            if earlier:
                self._earlier[fetch] = earlier
            if earlier and fetch.is_history and _is_resting(earlier):
                self._causes[fetch] = earlier.cause
            else:
                self.waiting.append(fetch)
        self.waiting.sort(key=self._last_failed_s)

    def ask(self, count: int, answers: dict[Fetch, Answer], failures: list[Fetch]) -> None:
        """Makes the next `count` fetches, and adds each that it tried to one of the two."""
        first = self.waiting[0]
        more = f", and {count - 1} more" if count > 1 else ""
        if "" not in self._stopped:
            log.info("Asking %s: %s, %s%s", self._caller.service, first.label, first.days, more)
        for _ in range(count):
            fetch = self.waiting.pop(0)
            if cause := self._reason_to_skip(fetch):
                self._causes[fetch] = cause
                continue
            self._caller.may_retry = not (self._has_failed or fetch in self._earlier)
            try:
                answers[fetch] = fetch.get()
                self._answer_count += 1
                self._failures_in_a_row = 0
            except ServiceUnavailableError as error:
                self._causes[fetch] = self._stopped[fetch.part] = str(error)
            except ServiceError as error:
                self._causes[fetch] = str(error)
                failures.append(fetch)
                # Any other is a quick refusal of this very request.
                if isinstance(error, RequestFailedError):
                    self._steer_around(fetch)
            finally:
                self._caller.may_retry = True

    def record(self, session: Session, answered: Iterable[Fetch], failures: list[Fetch]) -> None:
        """Brings `failed_fetches` up to date for these fetches."""
        old = [self._earlier[fetch] for fetch in (*answered, *failures) if fetch in self._earlier]
        new = []
        now = client.now()
        for fetch in failures:
            first, last = (fetch.days.first, fetch.days.last) if fetch.is_history else (None, None)
            since = self._earlier[fetch].first_failed_at if fetch in self._earlier else now
            new.append(FailedFetch(fetch.subject, first, last, since, now, self._causes[fetch]))
        fetched.replace_failed_fetches(session, self._caller.service, old, new)

    def result(self) -> Fetched:
        """With a problem for each site that an unanswered fetch would have served."""
        oldest_listed = client.now() - FAILING_HISTORY_LISTED_FOR
        causes = {
            fetch: cause
            for fetch, cause in self._causes.items()
            if not (fetch.is_history and fetch in self._earlier)
            or self._earlier[fetch].first_failed_at > oldest_listed
        }
        of_main = {(site, causes[x]) for x in causes if not x.part for site in x.sites}
        problems = []
        for fetch, cause in causes.items():
            for site in fetch.sites:
                # Where the main forecast fails alike, it does not matter which part was wanted.
                part = "" if (site, cause) in of_main else f" (asked for {fetch.part})"
                message = f"{cause.rstrip('.')}{part}. {WHILE_A_SERVICE_FAILS}"
                problems.append(Problem("service_failing", message, site))
        is_down = not self._answer_count and "" in self._stopped
        return Fetched(self._answer_count, list(dict.fromkeys(problems)), not is_down)

    def _reason_to_skip(self, fetch: Fetch) -> str | None:
        of_part = self._stopped.get("") or self._stopped.get(fetch.part)
        return of_part or self._stopped_on_days.get((fetch.part, fetch.days))

    def _steer_around(self, failed: Fetch) -> None:
        self._has_failed = True
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= MAX_FAILURES_IN_A_ROW:
            self._stopped[""] = self._causes[failed]
        # A model that is down is so for every place. If it was this place, the next run shows it.
        if failed.part:
            self._stopped_on_days[failed.part, failed.days] = self._causes[failed]
        self.waiting.sort(key=lambda fetch: (self._last_failed_s(fetch), fetch.likeness(failed)))

    def _last_failed_s(self, fetch: Fetch) -> float:
        return self._earlier[fetch].failed_at.timestamp() if fetch in self._earlier else 0


def _earlier_failure(fetch: Fetch, failed: FailuresBySubject) -> FailedFetch | None:
    """The row of `failed_fetches` that stands for this fetch."""
    for row in failed.get(fetch.subject, []):
        if row.first_day is None or row.last_day is None:
            if not fetch.is_history:
                return row
        elif fetch.is_history and row.first_day <= fetch.days.first <= row.last_day:
            return row
    return None


def _is_resting(failure: FailedFetch) -> bool:
    wait = BACKOFF_SHARE * (failure.failed_at - failure.first_failed_at)
    return client.now() < failure.failed_at + wait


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
    # A home that has no use for the service must not wait for the write lock, or get a database.
    if next(due({}, {}), None) is None:
        return Fetched()

    account = f"{caller.service} {caller.account}".rstrip()
    has_trust_changed = False
    clock.read_clock(config, database)
    with database.write_lock():
        with database.reading() as session:
            made = _fetches_made(session, caller.service)
            failed = fetched.failed_fetches(session, caller.service)
            caller.calls = [Call(*row) for row in fetched.recent_calls(session, account)]
        asking = _Round(due(made, failed), failed, caller)
        sizes = _batch_sizes(asking.waiting)
        for position, size in enumerate(progress.through(table.name, sizes)):
            answers: dict[Fetch, Answer] = {}
            failures: list[Fetch] = []
            calls_before = len(caller.calls)
            caller.clock_errors = []
            try:
                with shared_connections():
                    asking.ask(size, answers, failures)
            finally:
                # Even an interrupted run has spent its calls, and keeps what they brought.
                with database.writing() as session:
                    error = min(caller.clock_errors, key=abs, default=None)
                    has_trust_changed |= clock.hear_witness(session, config, caller.service, error)
                    fetched.record_calls(session, account, caller.calls[calls_before:])
                    asking.record(session, answers, failures)
                    with_news = _store(session, table, caller.service, answers)
                    resting = graph.tables_resting_on(table, config.fusion)
                    outdate(session, resting, _first_days(session, with_news))
                    if position == 0:
                        fetched.join_old_fetches(session, caller.service)

    result = asking.result()
    if has_trust_changed:
        # What a run that is now set aside had fetched is due again.
        again = fetch_into(table, due, caller, graph, config, database)
        return replace(again, requests=result.requests + again.requests)
    return result


def _fetches_made(session: Session, service: str) -> FetchesBySubject:
    """The service's rows in `fetches`.

    If the clock has just gone back, none counts as fresh. So the service is asked, and its answer
    tells which time is right.
    """
    made = fetched.fetches(session, service)
    if not clock.has_just_gone_back(session):
        return made
    return {
        subject: [row._replace(fetched_at=row.fetched_at - timedelta(1)) for row in rows]
        for subject, rows in made.items()
    }


def _batch_sizes(fetches: list[Fetch]) -> list[int]:
    """How many of the fetches, in their order, are stored together each time."""
    sizes: list[int] = []
    day_count = 0
    for fetch in fetches:
        if not sizes or sizes[-1] >= FETCHES_PER_WRITE or day_count >= DAYS_PER_WRITE:
            sizes.append(0)
            day_count = 0
        sizes[-1] += 1
        day_count += len(fetch.days)
    return sizes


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
