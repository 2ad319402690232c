"""What the raw tables held up to a moment."""

from datetime import datetime

from fusion_pipeline.store.schema import ISSUED_AT, Table
from fusion_pipeline.store.session import Session, quoted


def last_reading(
    session: Session, site: str, until: datetime, max_length_h: float
) -> datetime | None:
    """When the site's last logged interval of at most that length ends; None if it has none."""
    [(last,)] = session.execute(
        """
        SELECT max(period_end) FROM raw_inverter_logs
        WHERE site = ? AND period_end <= ? AND epoch(period_end - period_start) <= ? * 3600
        """,
        [site, until, max_length_h],
    ).fetchall()
    return last


def digest_of_rows(
    session: Session, table: Table, key: str, after: datetime, until: datetime
) -> str:
    """Changes whenever a site's or place's rows between two moments do, without fetching them.

    Readings count once they have ended by `until`, and forecasts once they were issued by then.
    """
    is_known = "period_end <= $until"
    if ISSUED_AT.name in table.column_names:
        is_known = "period_start < $until AND coalesce(issued_at <= $until, true)"
    [(total,)] = session.execute(
        f"""
        SELECT sum(hash({quoted(table.column_names)})) FROM {table.name}
        WHERE {table.column_names[0]} = $key AND period_end > $after AND {is_known}
        """,
        {"key": key, "after": after, "until": until},
    ).fetchall()
    return str(total)
