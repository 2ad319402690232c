"""Reads and writes on one connection, for many sites at once.

Names come from the schema, and values are parameters.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd

from fusion_pipeline.days import Days
from fusion_pipeline.store.schema import Table

# The column that says which of the keys that were asked for a row belongs to.
OWNER = "owner"
_ORDER = ("file", "inverter", "date", "period_start", "issued_at", "variable")


class Session:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.execute = connection.execute
        self._connection = connection

    def read_all(self, table: Table) -> pd.DataFrame:
        return self.execute(f"SELECT {_listed(table.column_names)} FROM {table.name}").df()

    def read(self, table: Table, key: str, days: Days, timezone: str) -> pd.DataFrame:
        return self.read_many(table, [key], days, timezone).drop(columns=OWNER)

    def read_many(
        self, table: Table, keys: Sequence[str], days: Days, timezone: str
    ) -> pd.DataFrame:
        """The rows of these sites or places that touch `days`: by OWNER, file and time."""
        key, *names = table.column_names
        if "date" in names:
            touches, bounds = "date BETWEEN $first AND $last", (days.first, days.last)
        else:
            touches = "period_end > $first AND period_start < $last"
            bounds = tuple(days.edges(timezone)[[0, -1]].to_pydatetime())
        return self.execute(
            f"""
            SELECT {OWNER} - 1 AS {OWNER}, {_listed(names)}
            FROM {table.name}
            JOIN unnest($keys) WITH ORDINALITY AS wanted({key}, {OWNER}) USING ({key})
            WHERE {touches} ORDER BY {_listed([OWNER, *(x for x in _ORDER if x in names)])}
            """,
            {"keys": list(keys), "first": bounds[0], "last": bounds[1]},
        ).df()

    def insert(self, table: Table, rows: pd.DataFrame) -> None:
        if len(rows):
            with self.given(table, rows):
                self.execute(f"INSERT INTO {table.name} BY NAME FROM given")

    def replace_days(
        self, table: Table, sites: Sequence[str], days: Days, rows: pd.DataFrame
    ) -> None:
        self.execute(
            f"DELETE FROM {table.name} WHERE date BETWEEN ? AND ? AND site IN (SELECT unnest(?))",
            [days.first, days.last, list(sites)],
        )
        self.insert(table, rows)

    def first_outdated_days(
        self, table: Table, start: date, fingerprints: Mapping[str, Sequence[str]]
    ) -> dict[str, date]:
        """By site: the first day that has no row, or one made from other inputs or settings."""
        rows = self.execute(
            f"""
            WITH wanted AS (
                SELECT unnest($sites) AS site, unnest($settled) AS x, unnest($passing) AS y
            ),
            current AS (
                SELECT site, date FROM {table.name} JOIN wanted USING (site)
                WHERE date >= $start AND (fingerprint = x OR fingerprint = y)
            ),
            spans AS (
                SELECT site, count(*) AS days, max(date) - $start + 1 = count(*) AS is_whole
                FROM current GROUP BY site
            )
            SELECT site, days FROM spans WHERE is_whole
            UNION ALL
            SELECT site, count(*) FROM (
                FROM current SEMI JOIN (FROM spans WHERE NOT is_whole) USING (site)
                QUALIFY date - $start + 1 = row_number() OVER (PARTITION BY site ORDER BY date)
            ) GROUP BY site
            """,
            {
                "sites": list(fingerprints),
                "settled": [x[0] for x in fingerprints.values()],
                "passing": [x[1] for x in fingerprints.values()],
                "start": start,
            },
        ).fetchall()
        return dict.fromkeys(fingerprints, start) | {x: start + timedelta(n) for x, n in rows}

    def outdate(self, tables: Sequence[Table], firsts: Mapping[str, date]) -> None:
        """From each site's day on. The rows stay, to be read until they are made again."""
        for table in tables if firsts else ():
            self.execute(
                f"""
                UPDATE {table.name} AS rows SET fingerprint = NULL
                FROM (SELECT unnest(?) AS site, unnest(?) AS first) AS changes
                WHERE rows.site = changes.site AND date >= first AND date >= ?
                """,
                [list(firsts), list(firsts.values()), min(firsts.values())],
            )

    def count(self, table: Table) -> int:
        [(rows,)] = self.execute(f"SELECT count(*) FROM {table.name}").fetchall()
        return rows

    @contextmanager
    def given(self, table: Table, rows: pd.DataFrame) -> Iterator[None]:
        """Offers `rows` as the relation `given`, in the table's types. NaN is NULL."""
        casts = ", ".join(f'"{name}"::{type_} AS "{name}"' for name, type_, _ in table.columns)
        self._connection.register("frame", rows[table.column_names])
        self.execute(f"CREATE OR REPLACE TEMP VIEW given AS SELECT {casts} FROM frame")
        yield
        self._connection.unregister("frame")


def split_by_owner(rows: pd.DataFrame, owners: range) -> list[pd.DataFrame]:
    """What `read_many` gave, as a frame for each of `owners`."""
    edges = np.searchsorted(rows[OWNER].to_numpy(), [*owners, owners.stop])
    rest = rows.drop(columns=OWNER).copy()  # the copy joins the columns, so each slice is quick
    return [rest[a:b].reset_index(drop=True) for a, b in pairwise(edges)]


def as_matrix(lists: pd.Series) -> np.ndarray:
    """A column of DOUBLE[] as one row for each list, with NaN for NULL."""
    return np.array([np.ma.filled(values, np.nan) for values in lists.tolist()], float)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
