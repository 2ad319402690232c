"""Finds the fetched rows that say only what an earlier issue of the same day has said."""

import numpy as np
import pandas as pd

from fusion_pipeline.store.schema import FETCHED_FORECASTS, FETCHED_WEATHER, Column, Table
from fusion_pipeline.store.session import Session, quoted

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
