"""What was fetched from the services: which days and when, the calls made, and the new rows.

The rows of weather, forecasts and production are only ever added to.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.store.schema import (
    FETCHED_FORECASTS,
    FETCHED_PRODUCTION,
    FETCHED_WEATHER,
    FETCHES,
    SERVICE_CALLS,
    Column,
    Table,
)
from fusion_pipeline.store.session import Session, quoted

# No quota counts over more than a day.
CALLS_KEPT_FOR = timedelta(days=3)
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
    query = f"SELECT subject, {quoted(FetchRecord._fields)} FROM fetches WHERE service = ?"
    made: dict[str, list[FetchRecord]] = {}
    for subject, *fields in session.execute(query, [service]).fetchall():
        made.setdefault(subject, []).append(FetchRecord(*fields))
    return made


def join_old_fetches(session: Session, service: str) -> None:
    """Joins the old rows of complete, consecutive days into one, so that `fetches` stays small."""
    is_old = "service = $service AND failed_tries = 0 AND fetched_at < $before"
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
            max(fetched_at) AS fetched_at, 0 AS failed_tries, count(*) AS row_count
        FROM numbered GROUP BY service, subject, gaps_before
        """,
        parameters,
    ).df()
    if (joined["row_count"] > 1).any():
        session.execute(f"DELETE FROM fetches WHERE {is_old}", parameters)
        session.insert(FETCHES, joined)


def record_fetches(session: Session, rows: pd.DataFrame) -> None:
    """Stores `rows` of `fetches`, each in place of an earlier one for the same days."""
    with session.given(FETCHES, rows):
        same = "(service, subject, first_day, last_day)"
        session.execute(f"DELETE FROM fetches WHERE {same} IN (SELECT {same} FROM given)")
    session.insert(FETCHES, rows)


def recent_calls(session: Session, service: str) -> list[tuple]:
    """The service's rows in `service_calls`, without its name and oldest first."""
    query = "SELECT * EXCLUDE (service) FROM service_calls WHERE service = ? ORDER BY called_at"
    return session.execute(query, [service]).fetchall()


def record_calls(session: Session, service: str, calls: Sequence[tuple]) -> None:
    """Appends `calls`, and drops the old ones that no quota counts any more."""
    rows = pd.DataFrame([(service, *call) for call in calls], columns=SERVICE_CALLS.column_names)
    session.insert(SERVICE_CALLS, rows)
    oldest_kept = datetime.now(UTC) - CALLS_KEPT_FOR
    session.execute("DELETE FROM service_calls WHERE called_at < ?", [oldest_kept])


# Rows that agree in these columns are issues of one forecast.
_IDENTITY = {
    FETCHED_WEATHER: ("place", "model", "period_start", "period_end"),
    FETCHED_FORECASTS: ("site", "asked_for", "date"),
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
                FROM {table.name} WHERE issued_at > ? AND {key} IN (SELECT {key} FROM given)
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

    The columns are `period_start`, `period_end`, `energy_kwh` and `fetched_at`. A period whose
    newest row has no energy was withdrawn, and is left out.
    """
    return session.execute(
        """
        FROM (
            SELECT
                period_start,
                period_end,
                arg_max_null(energy_kwh, fetched_at) AS energy_kwh,
                max(fetched_at) AS fetched_at
            FROM fetched_production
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
    [(newest,)] = session.execute("SELECT max(fetched_at) FROM fetched_production").fetchall()
    if newest is None:
        return now
    return max(now, newest + timedelta(microseconds=1))


def add_rows(
    session: Session, site: str, statistic: str, rows: pd.DataFrame, fetched_at: datetime
) -> None:
    """Appends a statistic's `rows`, which have `period_start`, `period_end` and `energy_kwh`."""
    whole_rows = rows.assign(site=site, statistic=statistic, fetched_at=fetched_at)
    session.insert(FETCHED_PRODUCTION, whole_rows)


def was_fetched_on(session: Session, service: str, subject: str, day: date) -> bool:
    """Whether `fetches` has a row of this subject that ends on `day`."""
    query = "SELECT 1 FROM fetches WHERE service = ? AND subject = ? AND last_day = ? LIMIT 1"
    return bool(session.execute(query, [service, subject, day]).fetchall())


def inverters_in_log(session: Session, file: str) -> dict[str, list[str]]:
    """By site, the inverters that have rows under this file name in `raw_inverter_logs`."""
    query = """
        SELECT site, list(DISTINCT inverter ORDER BY inverter) FROM raw_inverter_logs
        WHERE file = ? GROUP BY site
    """
    return dict(session.execute(query, [file]).fetchall())
