"""What was fetched from the services: which days and when, the calls made, and the new rows.

The rows of weather, forecasts and production are only ever added to.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.store.schema import (
    FAILED_FETCHES,
    FETCHED_FORECASTS,
    FETCHED_PRODUCTION,
    FETCHED_WEATHER,
    FETCHES,
    RUN_NUMBER,
    SERVICE_CALLS,
    Column,
    Table,
)
from fusion_pipeline.store.session import IS_TRUSTED, PRESENT_RUN, Session, quoted, trusted

# No quota counts over more than a day.
CALLS_KEPT_FOR = timedelta(days=3)
# To a clock that is ahead all calls look old, so those of the last runs are kept anyway.
CALLS_KEPT_FOR_RUNS = 30
# No answer counts as fresh for longer than this, so from then on its row may be joined with others.
FETCHES_APART_FOR = timedelta(days=7)


class FetchRecord(NamedTuple):
    """A row of `fetches`, without its service and its subject."""

    first_day: date
    last_day: date
    fetched_at: datetime
    failed_tries: int


FetchesBySubject = Mapping[str, list[FetchRecord]]


def fetches(session: Session, service: str) -> FetchesBySubject:
    """The service's rows in `fetches`."""
    columns = quoted(FetchRecord._fields)
    query = f"SELECT subject, {columns} FROM {trusted(FETCHES)} WHERE service = ?"
    made: dict[str, list[FetchRecord]] = {}
    for subject, *fields in session.execute(query, [service]).fetchall():
        made.setdefault(subject, []).append(FetchRecord(*fields))
    return made


def join_old_fetches(session: Session, service: str) -> None:
    """Joins the old rows of complete, consecutive days into one, so that `fetches` stays small."""
    is_old = f"service = $service AND failed_tries = 0 AND fetched_at < $before AND {IS_TRUSTED}"
    parameters = {"service": service, "before": datetime.now(UTC) - FETCHES_APART_FOR}
    joined = session.execute(
        f"""
        WITH reaching AS (
            SELECT *, max(last_day) OVER (
                PARTITION BY subject ORDER BY first_day, last_day
                ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
            ) AS reached_before
            FROM fetches WHERE {is_old}
        ), numbered AS (
            SELECT *, count(*) FILTER (first_day > reached_before + 1) OVER (
                PARTITION BY subject ORDER BY first_day, last_day
            ) AS gaps_before
            FROM reaching
        )
        SELECT service, subject, min(first_day) AS first_day, max(last_day) AS last_day,
            max(fetched_at) AS fetched_at, 0 AS failed_tries, max(run_number) AS run_number,
            count(*) AS row_count
        FROM numbered GROUP BY service, subject, gaps_before
        """,
        parameters,
    ).df()
    if (joined["row_count"] > 1).any():
        session.execute(f"DELETE FROM fetches WHERE {is_old}", parameters)
        # The rows do not become the present run's, which may yet be set aside.
        session.insert(Table(FETCHES.name, (*FETCHES.columns, RUN_NUMBER)), joined)


def record_fetches(session: Session, rows: pd.DataFrame) -> None:
    """Stores `rows` of `fetches`, each in place of an earlier one that says the same of its days.

    Rows from before a run that is set aside stay, since the present one may be set aside instead.
    """
    same = "(service, subject, first_day, last_day, failed_tries)"
    with session.given(FETCHES, rows):
        session.execute(
            f"""
            DELETE FROM fetches WHERE {same} IN (SELECT {same} FROM given)
                AND coalesce(run_number, 0) > ALL (SELECT run_number FROM runs WHERE NOT is_trusted)
            """
        )
    session.insert(FETCHES, rows)


class FailedFetch(NamedTuple):
    """A row of `failed_fetches`, without its service."""

    subject: str
    first_day: date | None
    last_day: date | None
    first_failed_at: datetime
    failed_at: datetime
    cause: str


FailuresBySubject = Mapping[str, list[FailedFetch]]


def failed_fetches(session: Session, service: str) -> FailuresBySubject:
    """The service's rows in `failed_fetches`."""
    query = f"SELECT {quoted(FailedFetch._fields)} FROM {trusted(FAILED_FETCHES)} WHERE service = ?"
    failed: dict[str, list[FailedFetch]] = {}
    for subject, *fields in session.execute(query, [service]).fetchall():
        failed.setdefault(subject, []).append(FailedFetch(subject, *fields))
    return failed


def replace_failed_fetches(
    session: Session, service: str, old: Sequence[FailedFetch], new: Sequence[FailedFetch]
) -> None:
    """Stores the `new` rows in place of the `old` ones."""
    for row in old:
        session.execute(
            "DELETE FROM failed_fetches WHERE service = ? AND subject = ? "
            f"AND first_day IS NOT DISTINCT FROM ? AND {IS_TRUSTED}",
            [service, row.subject, row.first_day],
        )
    rows = pd.DataFrame([(service, *row) for row in new], columns=FAILED_FETCHES.column_names)
    session.insert(FAILED_FETCHES, rows)


def recent_calls(session: Session, service: str) -> list[tuple]:
    """The service's recent rows in `service_calls`, without its name and oldest first."""
    query = f"""
        SELECT * EXCLUDE (service, run_number) FROM {trusted(SERVICE_CALLS)}
        WHERE service = ? AND called_at >= ? ORDER BY called_at
    """
    return session.execute(query, [service, datetime.now(UTC) - CALLS_KEPT_FOR]).fetchall()


def record_calls(session: Session, service: str, calls: Sequence[tuple]) -> None:
    """Appends `calls`, and drops the old ones that no quota counts any more."""
    rows = pd.DataFrame([(service, *call) for call in calls], columns=SERVICE_CALLS.column_names)
    session.insert(SERVICE_CALLS, rows)
    session.execute(
        "DELETE FROM service_calls "
        f"WHERE called_at < ? AND coalesce(run_number, 0) < {PRESENT_RUN} - ?",
        [datetime.now(UTC) - CALLS_KEPT_FOR, CALLS_KEPT_FOR_RUNS],
    )


# Rows that agree in these columns are issues of one forecast.
_IDENTITY = {
    FETCHED_WEATHER: ("place", "model", "period_start", "period_end"),
    FETCHED_FORECASTS: ("site", "forecaster", "asked_for", "date"),
}
_POSITION = Column("position", "BIGINT", "Of the row among those given")
_TIMEZONE = Column("zone", "VARCHAR", "Whose calendar counts")


def is_repeated(
    session: Session, table: Table, rows: pd.DataFrame, timezones: np.ndarray
) -> np.ndarray:
    """For each row: whether the newest stored issue is of the same local day, and has its values.

    An issue of another day is never the same, since its lead differs.
    """
    identity = _IDENTITY[table]
    values = [name for name in table.column_names if name not in (*identity, "issued_at")]
    key = table.column_names[0]
    is_same = " AND ".join(f"given.{name} IS NOT DISTINCT FROM stored.{name}" for name in values)
    numbered = rows.assign(position=np.arange(len(rows)), zone=timezones)
    with session.given(Table(table.name, (*table.columns, _POSITION, _TIMEZONE)), numbered):
        # No day is two days long, and the bound lets DuckDB skip all older rows.
        positions = session.execute(
            f"""
            SELECT position FROM given
            ASOF JOIN (
                FROM {trusted(table)} WHERE issued_at > ? AND {key} IN (SELECT {key} FROM given)
            ) AS stored USING ({quoted(identity)}, issued_at)
            WHERE {is_same}
                AND timezone(zone, stored.issued_at)::DATE = timezone(zone, given.issued_at)::DATE
            """,
            [rows["issued_at"].min() - pd.Timedelta(days=2)],
        ).fetchnumpy()["position"]
    return np.isin(np.arange(len(rows)), positions)


def newest_rows(
    session: Session, site: str, statistic: str, length: timedelta, since: datetime
) -> pd.DataFrame:
    """A Home Assistant statistic's newest value for each period of this length from `since` on.

    The columns are `period_start`, `period_end`, `energy_kwh` and `is_power`. A period whose
    newest row has no energy was withdrawn, and is left out. The rows of format 6 are counters'.
    """
    return session.execute(
        f"""
        FROM (
            SELECT
                period_start,
                period_end,
                arg_max_null(energy_kwh, fetched_at) AS energy_kwh,
                arg_max(coalesce(is_power, false), fetched_at) AS is_power
            FROM {trusted(FETCHED_PRODUCTION)}
            WHERE site = ? AND statistic = ? AND period_start >= ?
                AND epoch(period_end) - epoch(period_start) = ?
            GROUP BY period_start, period_end
        )
        WHERE energy_kwh IS NOT NULL ORDER BY period_start
        """,
        [site, statistic, since, length.total_seconds()],
    ).df()


def next_stamp(session: Session, now: datetime) -> datetime:
    """`now`, or just after the newest row, so that a revision wins even if the clock went back."""
    query = f"SELECT max(fetched_at) FROM {trusted(FETCHED_PRODUCTION)}"
    [(newest,)] = session.execute(query).fetchall()
    if newest is None:
        return now
    return max(now, newest + timedelta(microseconds=1))


def add_rows(
    session: Session, site: str, statistic: str, rows: pd.DataFrame, fetched_at: datetime
) -> None:
    """Appends a statistic's `rows`, which have the columns that `newest_rows` gives."""
    whole_rows = rows.assign(site=site, statistic=statistic, fetched_at=fetched_at)
    session.insert(FETCHED_PRODUCTION, whole_rows)


def was_fetched_on(session: Session, service: str, subject: str, day: date) -> bool:
    """Whether `fetches` has a row of this subject that ends on `day`."""
    query = f"FROM {trusted(FETCHES)} WHERE service = ? AND subject = ? AND last_day = ? LIMIT 1"
    return bool(session.execute(query, [service, subject, day]).fetchall())


def inverters_in_log(session: Session, file: str) -> dict[str, list[str]]:
    """By site, the inverters that have rows under this file name in `raw_inverter_logs`."""
    query = """
        SELECT site, list(DISTINCT inverter ORDER BY inverter) FROM raw_inverter_logs
        WHERE file = ? GROUP BY site
    """
    return dict(session.execute(query, [file]).fetchall())
