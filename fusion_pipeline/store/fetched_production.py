"""The statistics that were fetched from Home Assistant. Rows are only ever added."""

from datetime import date, datetime, timedelta

import pandas as pd

from fusion_pipeline.store.schema import FETCHED_PRODUCTION
from fusion_pipeline.store.session import Session


def newest_rows(
    session: Session, site: str, statistic: str, length: timedelta, since: datetime
) -> pd.DataFrame:
    """The newest value of each period of this length from `since` on, in order.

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
    """Appends `rows`, which have `period_start`, `period_end` and `energy_kwh`."""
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
