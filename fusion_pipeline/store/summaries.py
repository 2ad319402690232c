"""A table's rows in brief, over all sites: for each day, and as a whole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fusion_pipeline.store.public import day_digests
from fusion_pipeline.store.schema import SITE, Column, Table
from fusion_pipeline.store.session import Session, trusted
from fusion_pipeline.util.days import Days

_AGGREGATES = {"DOUBLE": "avg", "INTEGER": "avg", "BOOLEAN": "count_if", "VARCHAR": "list"}


class Summary(NamedTuple):
    """Energies are summed, other numbers averaged, truths counted and texts listed."""

    row_count: int
    totals: dict[Column, Any]


def day_summaries(
    session: Session, view: Table, sites: Sequence[str], days: Days
) -> dict[str, Summary]:
    """By ISO date, ascending, for those of `days` on which these sites have rows."""
    columns = [column for column in view.columns if column != SITE and column.type in _AGGREGATES]
    totals = ["count(*)"]
    for column in columns:
        aggregate = "sum" if column.name.endswith("_kwh") else _AGGREGATES[column.type]
        totals.append(f'{aggregate}("{column.name}")')
    query = f"""
        SELECT date::VARCHAR, {", ".join(totals)} FROM {trusted(view)}
        WHERE date BETWEEN ? AND ? AND site IN (SELECT unnest(?)) GROUP BY date ORDER BY date
    """
    rows = session.execute(query, [days.first, days.last, list(sites)]).fetchall()
    return {
        day: Summary(row_count, dict(zip(columns, values, strict=True)))
        for day, row_count, *values in rows
    }


def table_digest(session: Session, view: Table, sites: Sequence[str]) -> str:
    """A text that changes when any of these sites' rows does."""
    return f"{sum(int(digest, 16) for digest in day_digests(session, view, sites).values()):X}"
