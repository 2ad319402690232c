"""Reads and writes on one connection, for many sites at once.

Names come from the schema, and values are parameters. A table's key is its first column: the site
or, for fetched weather, the place. No read shows the rows of a run that is set aside.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd

from fusion_pipeline.solar.variables import RANGES
from fusion_pipeline.store.schema import FETCHED_WEATHER, RUN_NUMBER, RUN_STAMPS, Issues, Table
from fusion_pipeline.util.days import Days

# This column has the position of a row's key among the keys that were asked for.
KEY_NUMBER = "key_number"
# Rows are sorted by those of these columns that their table has.
_SORT_COLUMNS = ("file", "inverter", "date", "period_start", "issued_at", "variable")
# In SQL: the number of the run at hand, and whether a row's run counts. An unlisted one does.
PRESENT_RUN = "(SELECT max(run_number) FROM runs)"
IS_TRUSTED = "coalesce(run_number NOT IN (SELECT run_number FROM runs WHERE NOT is_trusted), true)"


class Session:
    """One connection. Whether it may write is decided by the `Database` that opens it."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.execute = connection.execute
        self._connection = connection

    def read_all(self, table: Table) -> pd.DataFrame:
        """All rows, in no particular order."""
        return self.execute(f"SELECT {quoted(table.column_names)} FROM {trusted(table)}").df()

    def read(self, table: Table, key: str, days: Days, timezone: str) -> pd.DataFrame:
        """The rows of one site or place that touch `days`, by file and time."""
        return self.read_many(table, [key], days, timezone).drop(columns=KEY_NUMBER)

    def read_many(
        self, table: Table, keys: Sequence[str], days: Days, timezone: str
    ) -> pd.DataFrame:
        """The rows of these sites or places that touch `days`, by KEY_NUMBER, file and time."""
        key, *names = table.column_names
        bounds: dict[str, object]
        if "date" in names:
            touches = "date BETWEEN $first AND $last"
            bounds = {"first": days.first, "last": days.last}
        else:
            touches = "period_end > $first AND period_start < $last"
            edges = days.edges(timezone)
            bounds = {"first": edges[0].to_pydatetime(), "last": edges[-1].to_pydatetime()}
        relation = trusted(table)
        # Sites on weather files have no place, and are spared the slow choice among issues.
        if table.issues and any(keys):
            relation = _newest_weather(
                table.issues, f"{touches} AND {key} IN (SELECT unnest($keys))"
            )
            bounds["timezone"] = timezone
        order = [KEY_NUMBER, *(name for name in _SORT_COLUMNS if name in names)]
        return self.execute(
            f"""
            SELECT {KEY_NUMBER} - 1 AS {KEY_NUMBER}, {quoted(names)}
            FROM {relation}
            JOIN unnest($keys) WITH ORDINALITY AS wanted({key}, {KEY_NUMBER}) USING ({key})
            WHERE {touches} ORDER BY {quoted(order)}
            """,
            {"keys": list(keys), **bounds},
        ).df()

    def insert(self, table: Table, rows: pd.DataFrame) -> None:
        """Appends `rows`, which have all of the table's columns."""
        if not len(rows):
            return
        columns = "*"
        if table in RUN_STAMPS and RUN_NUMBER not in table.columns:
            columns = f"*, {PRESENT_RUN} AS run_number"
        with self.given(table, rows):
            self.execute(f"INSERT INTO {table.name} BY NAME SELECT {columns} FROM given")

    def not_yet_stored(self, table: Table, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of `rows` that the table does not have, in all of its columns."""
        key = table.column_names[0]
        time = table.time_column
        with self.given(table, rows):
            # The conditions let DuckDB skip all but the rows of the same key and time.
            return self.execute(
                f"""
                FROM given EXCEPT SELECT {quoted(table.column_names)} FROM {trusted(table)}
                WHERE {key} IN (SELECT {key} FROM given) AND {time} IN (SELECT {time} FROM given)
                """
            ).df()

    def replace_days(
        self, table: Table, sites: Sequence[str], days: Days, rows: pd.DataFrame
    ) -> None:
        """Stores `rows` in place of all that these sites had on `days`."""
        self.execute(
            f"DELETE FROM {table.name} WHERE date BETWEEN ? AND ? AND site IN (SELECT unnest(?))",
            [days.first, days.last, list(sites)],
        )
        self.insert(table, rows)

    def count(self, table: Table) -> int:
        """The number of rows in the table."""
        [(rows,)] = self.execute(f"SELECT count(*) FROM {table.name}").fetchall()
        return rows

    @contextmanager
    def given(self, table: Table, rows: pd.DataFrame) -> Iterator[None]:
        """Offers `rows` to SQL as the relation `given`, in the table's types. NaN is NULL."""
        casts = [f'"{column.name}"::{column.type} AS "{column.name}"' for column in table.columns]
        self._connection.register("frame", rows[table.column_names])
        self.execute(f"CREATE OR REPLACE TEMP VIEW given AS SELECT {', '.join(casts)} FROM frame")
        yield
        self._connection.unregister("frame")


def trusted(table: Table) -> str:
    """The table as a relation in SQL, without the rows of the runs that are set aside."""
    if table not in RUN_STAMPS:
        return table.name
    # In a large table, this is quicker than IS_TRUSTED.
    return f"(FROM {table.name} ANTI JOIN (FROM runs WHERE NOT is_trusted) USING (run_number))"


def _newest_weather(issues: Issues, is_wanted: str) -> str:
    """A relation with those rows of `fetched_weather` from which a value may be taken.

    Hourly runs leave dozens of issues for each hour, and only the newest at each lead is needed.
    `is_wanted` is the condition on a row's place and period. The query needs `$timezone`.
    Each variable has its own newest issue, since a newer one may lack it or have it out of range.
    """
    newest_by_variable = ", ".join(
        f"max(issued_at) FILTER ({name} BETWEEN {lowest} AND {highest})"
        for name, (lowest, highest) in RANGES.items()
    )
    issue_day = "timezone($timezone, issued_at)::DATE"
    first_day = "timezone($timezone, period_start)::DATE"
    # In a half-hour time zone, an hour may reach into the next day.
    last_day = "timezone($timezone, period_end - INTERVAL 1 MICROSECOND)::DATE"
    is_in_time = "true" if issues.has_late_ones else f"{issue_day} < {last_day}"
    late_issue = (
        f"if({issue_day} >= {first_day}, issued_at, NULL)" if issues.has_late_ones else "NULL"
    )
    return f"""(
        FROM (FROM {trusted(FETCHED_WEATHER)} WHERE {is_wanted})
        SEMI JOIN (
            SELECT place, model, period_start, unnest(list_distinct(newest)) AS issued_at FROM (
                SELECT place, model, period_start, [{newest_by_variable}] AS newest
                FROM {trusted(FETCHED_WEATHER)} WHERE {is_wanted} AND {is_in_time}
                GROUP BY place, model, period_start, period_end, {late_issue}::TIMESTAMPTZ,
                    greatest({issue_day}, {first_day} - {issues.lead_count})
            )
        ) USING (place, model, period_start, issued_at)
    )"""


def rows_of_keys(rows: pd.DataFrame, key_numbers: range) -> pd.DataFrame:
    """The part of what `read_many` gave that belongs to these keys."""
    start, stop = np.searchsorted(rows[KEY_NUMBER], [key_numbers.start, key_numbers.stop])
    return rows[start:stop]


def split_by_key(rows: pd.DataFrame, key_numbers: range) -> list[pd.DataFrame]:
    """What `read_many` gave, as a frame for each of these keys."""
    edges = np.searchsorted(rows[KEY_NUMBER].to_numpy(), [*key_numbers, key_numbers.stop])
    # The copy joins the columns of one type, which makes each slice quick.
    columns = rows.drop(columns=KEY_NUMBER).copy()
    frames = [columns[start:stop] for start, stop in pairwise(edges)]
    for frame in frames:
        frame.index = pd.RangeIndex(len(frame))
    return frames


def as_matrix(lists: pd.Series) -> np.ndarray:
    """A column of DOUBLE[] as one row for each list, with NaN for NULL."""
    return np.array([np.ma.filled(values, np.nan) for values in lists.tolist()], float)


def quoted(names: Sequence[str]) -> str:
    """Column names as a list in SQL."""
    return ", ".join(f'"{name}"' for name in names)
