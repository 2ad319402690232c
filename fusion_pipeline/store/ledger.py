"""What the forecast services were asked, and when."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import pandas as pd

from fusion_pipeline.store.schema import FETCHES, SERVICE_CALLS
from fusion_pipeline.store.session import Session

# No quota counts over more than a day.
CALLS_KEPT_FOR = timedelta(days=3)


def fetches(session: Session, service: str) -> pd.DataFrame:
    """The service's rows in `fetches`."""
    return session.execute("FROM fetches WHERE service = ?", [service]).df()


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
