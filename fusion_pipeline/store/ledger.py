"""What the forecast services were asked, and when."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.store.schema import FETCHES, SERVICE_CALLS
from fusion_pipeline.store.session import Session, quoted

# No quota counts over more than a day.
CALLS_KEPT_FOR = timedelta(days=3)
# No answer counts as fresh for longer than this, so from then on its own time does not matter.
FETCHES_APART_FOR = timedelta(days=7)


class Made(NamedTuple):
    """A row of `fetches`, without its service and its subject."""

    first_day: date
    last_day: date
    fetched_at: datetime
    failed_tries: int


MadeBySubject = Mapping[str, list[Made]]


def fetches(session: Session, service: str) -> MadeBySubject:
    """The service's rows in `fetches`."""
    query = f"SELECT subject, {quoted(Made._fields)} FROM fetches WHERE service = ?"
    made: dict[str, list[Made]] = {}
    for subject, *fields in session.execute(query, [service]).fetchall():
        made.setdefault(subject, []).append(Made(*fields))
    return made


def join_old_fetches(session: Session, service: str) -> None:
    """Makes one row of each unbroken run of days that came whole. Else each day would add rows."""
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
