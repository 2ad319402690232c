"""Reads and writes on one connection. Names come from the schema, and values are parameters."""

from collections.abc import Sequence
from datetime import date, datetime

import duckdb
import numpy as np
import pandas as pd

from fusion_pipeline.days import Days
from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import Table

_FORECASTS = """
    SELECT * REPLACE (trim(flags || ' ' || band_flags) AS flags)
    FROM (SELECT * EXCLUDE (fingerprint, lead_days) FROM forecasts)
    JOIN forecast_uncertainty USING (site, date)
"""


def as_matrix(lists: pd.Series) -> np.ndarray:
    """A column of DOUBLE[] as one row for each list, with NaN for NULL."""
    return np.array([np.ma.filled(values, np.nan) for values in lists], float)


class Session:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def read_all(self, table: Table) -> pd.DataFrame:
        return self._connection.execute(f"FROM {table.name}").df()

    def read(self, table: Table, site: str, days: Days, timezone: str) -> pd.DataFrame:
        """A site's or a place's rows that touch `days`, by file and then by time."""
        names = table.column_names
        if "date" in names:
            touches, bounds = "date BETWEEN ? AND ?", [days.first, days.last]
        else:
            touches = "period_end > ? AND period_start < ?"
            bounds = list(days.edges(timezone)[[0, -1]].to_pydatetime())
        keys = ("file", "inverter", "date", "period_start", "issued_at", "variable")
        order = ", ".join(f'"{key}"' for key in keys if key in names)
        query = (
            f"SELECT * EXCLUDE ({names[0]}) FROM {table.name} WHERE {names[0]} = ? AND {touches}"
        )
        return self._connection.execute(f"{query} ORDER BY {order}", [site, *bounds]).df()

    def insert(self, table: Table, rows: pd.DataFrame) -> None:
        self._execute_with(table, rows, f"INSERT INTO {table.name} FROM given")

    def replace_days(self, table: Table, site: str, days: Days, rows: pd.DataFrame) -> None:
        self._connection.execute(
            f"DELETE FROM {table.name} WHERE site = ? AND date BETWEEN ? AND ?",
            [site, days.first, days.last],
        )
        self.insert(table, rows.assign(site=site))

    def first_outdated_day(
        self, table: Table, site: str, days: Days, *fingerprints: str
    ) -> date | None:
        """The first of `days` that has no row, or one made from other inputs or settings."""
        [(first,)] = self._connection.execute(
            f"""
            SELECT min(date) FROM (
                SELECT unnest(generate_series(?::DATE, ?::DATE, INTERVAL 1 DAY))::DATE AS date
                EXCEPT SELECT date FROM {table.name} WHERE site = ? AND fingerprint IN ?
            )
            """,
            [days.first, days.last, site, list(fingerprints)],
        ).fetchall()
        return first

    def outdate(self, table: Table, site: str, first: date) -> None:
        """The rows stay, to be read until they are made again."""
        self._connection.execute(
            f"UPDATE {table.name} SET fingerprint = NULL WHERE site = ? AND date >= ?",
            [site, first],
        )

    def inbox_files(self, site: str, folder: str) -> dict[str, tuple[str, str | None]]:
        """The digest of each file seen before, and the error if it could not be read."""
        rows = self._connection.execute(
            "SELECT file, digest, error FROM inbox_files WHERE site = ? AND folder = ?",
            [site, folder],
        ).fetchall()
        return {file: (digest, error) for file, digest, error in rows}

    def unreadable_files(self) -> dict[str, str]:
        """By site, the error of one such file."""
        query = "SELECT site, min(error) FROM inbox_files WHERE error IS NOT NULL GROUP BY site"
        return dict(self._connection.execute(query).fetchall())

    def record_file(
        self, site: str, folder: str, file: str, digest: str, error: str | None
    ) -> None:
        self.forget_file(site, folder, file)
        self._connection.execute(
            "INSERT INTO inbox_files VALUES (?, ?, ?, ?, ?)", [site, folder, file, digest, error]
        )

    def forget_file(self, site: str, folder: str, file: str) -> None:
        self._connection.execute(
            "DELETE FROM inbox_files WHERE site = ? AND folder = ? AND file = ?",
            [site, folder, file],
        )

    def replace_file_rows(
        self, table: Table, site: str, file: str, rows: pd.DataFrame | None, timezone: str
    ) -> date | None:
        """Returns the first local day on which the new rows differ from the old. None removes."""
        if rows is None:
            rows = pd.DataFrame(columns=table.column_names)
        rows = rows.assign(site=site, file=file)
        stored = f"{table.name} WHERE site = $site AND file = $file"
        key = {"site": site, "file": file}
        time = "date" if "date" in table.column_names else "period_start"
        changes = f"((FROM given EXCEPT FROM {stored}) UNION ALL (FROM {stored} EXCEPT FROM given))"
        if self._connection.execute(f"FROM {stored} LIMIT 1", key).fetchall():
            [(first,)] = self._execute_with(table, rows, f"SELECT min({time}) FROM {changes}", key)
        else:
            [(first,)] = self._execute_with(table, rows, f"SELECT min({time}) FROM given")
        if first is not None:
            self._connection.execute(f"DELETE FROM {stored}", key)
            self.insert(table, rows)
        if isinstance(first, datetime):
            return pd.Timestamp(first).tz_convert(timezone).date()
        return first

    def fetches(self, service: str) -> pd.DataFrame:
        return self._connection.execute("FROM fetches WHERE service = ?", [service]).df()

    def record_fetch(self, service: str, subject: str, days: Days, at: datetime) -> None:
        self._connection.execute(
            "INSERT INTO fetches VALUES (?, ?, ?, ?, ?)",
            [service, subject, days.first, days.last, at],
        )

    def recent_calls(self, service: str) -> list[tuple]:
        """In order: `called_at`, `cost` and `retry_at`."""
        query = "SELECT * EXCLUDE (service) FROM service_calls WHERE service = ? ORDER BY called_at"
        return self._connection.execute(query, [service]).fetchall()

    def record_calls(self, service: str, calls: Sequence[tuple]) -> None:
        """Calls that no quota counts any more are dropped."""
        for call in calls:
            self._connection.execute(
                "INSERT INTO service_calls VALUES (?, ?, ?, ?)", [service, *call]
            )
            self._connection.execute(
                "DELETE FROM service_calls WHERE called_at < ? - INTERVAL 2 DAY", [call[0]]
            )

    def issue_forecasts(self, site: str, days: Days) -> None:
        """Append the forecasts that differ from the last ones issued for their day."""
        numbers = ", ".join(x for x in schema.ISSUED_FORECASTS.column_names if x != "issued_at")
        wanted = "site = $site AND date BETWEEN $first AND $last"
        self._connection.execute(
            f"""
            INSERT INTO {schema.ISSUED_FORECASTS.name} BY NAME
            SELECT *, now() AS issued_at FROM (
                SELECT {numbers} FROM ({_FORECASTS}) WHERE {wanted}
                EXCEPT
                SELECT {numbers} FROM issued_forecasts WHERE {wanted}
                QUALIFY issued_at = max(issued_at) OVER (PARTITION BY date)
            )
            ORDER BY date
            """,
            {"site": site, "first": days.first, "last": days.last},
        )

    def results(self, sites: list[str], days: Days) -> pd.DataFrame:
        """Forecasts with their inputs and production, in the order of `sites` and then by date."""
        return self._connection.execute(
            f"""
            SELECT date, site, if(is_usable, energy_kwh, NULL) AS actual_kwh, forecast_kwh,
                lower_kwh, upper_kwh, ai_kwh, gti_kwh, sigma_kwh, p10_kwh, p50_kwh, p90_kwh,
                f.lead_days, flags, reason, energy_kwh, clear_sky_kwh, w_ai, w_gti, scale,
                quantiles_kwh, f.fingerprint
            FROM ({_FORECASTS}) f
            JOIN ai_forecasts USING (site, date) JOIN gti_forecasts USING (site, date)
            JOIN fusion_weights USING (site, date) JOIN daily_scale USING (site, date)
            JOIN solar_days USING (site, date) LEFT JOIN daily_production USING (site, date)
            JOIN unnest($sites) WITH ORDINALITY AS wanted(site, position) USING (site)
            WHERE date BETWEEN $first AND $last ORDER BY position, date
            """,
            {"sites": sites, "first": days.first, "last": days.last},
        ).df()

    def last_reading(self, site: str, until: datetime, max_length_h: float) -> datetime | None:
        [(last,)] = self._connection.execute(
            """
            SELECT max(period_end) FROM raw_inverter_logs
            WHERE site = ? AND period_end <= ? AND epoch(period_end - period_start) <= ? * 3600
            """,
            [site, until, max_length_h],
        ).fetchall()
        return last

    def last_forecast_days(self, until: date) -> dict[str, date]:
        query = "SELECT site, max(date) FROM forecast_uncertainty WHERE date <= ? GROUP BY site"
        return dict(self._connection.execute(query, [until]).fetchall())

    def score_issued_forecasts(self, timezones: dict[str, str]) -> None:
        """For each usable day, the last forecast that was issued on each of the days before it."""
        self._connection.execute(f"DELETE FROM {schema.FORECAST_SCORES.name}")
        self._connection.execute(
            f"""
            INSERT INTO {schema.FORECAST_SCORES.name} BY NAME
            SELECT issued.* EXCLUDE (lead_days, flags), energy_kwh AS actual_kwh,
                date - timezone(zones.zone, issued_at)::DATE AS lead_days
            FROM issued_forecasts issued JOIN daily_production USING (site, date)
            JOIN (SELECT unnest($sites) AS site, unnest($zones) AS zone) zones USING (site)
            WHERE is_usable AND timezone(zones.zone, issued_at)::DATE < date
            QUALIFY issued_at = max(issued_at) OVER (
                PARTITION BY site, date, timezone(zones.zone, issued_at)::DATE
            )
            """,
            {"sites": list(timezones), "zones": list(timezones.values())},
        )

    def day_ahead_scores(self, days: Days) -> pd.DataFrame:
        return self._connection.execute(
            "FROM forecast_scores WHERE lead_days = 1 AND date BETWEEN ? AND ? ORDER BY site, date",
            [days.first, days.last],
        ).df()

    def read_sites(self, table: Table, sites: list[str], days: Days) -> pd.DataFrame:
        order = "period_start" if "period_start" in table.column_names else "date"
        query = f"FROM {table.name} WHERE site IN ? AND date BETWEEN ? AND ? ORDER BY site, {order}"
        return self._connection.execute(query, [sites, days.first, days.last]).df()

    def count(self, table: Table) -> int:
        [(rows,)] = self._connection.execute(f"SELECT count(*) FROM {table.name}").fetchall()
        return rows

    def _execute_with(
        self, table: Table, rows: pd.DataFrame, query: str, parameters: dict[str, str] | None = None
    ) -> list[tuple]:
        """Run `query` with `rows` as the relation `given`, in the table's types; NaN is NULL."""
        casts = ", ".join(f'"{name}"::{type_} AS "{name}"' for name, type_, _ in table.columns)
        self._connection.register("frame", rows[table.column_names])
        query = f"WITH given AS (SELECT {casts} FROM frame) {query}"
        result = self._connection.execute(query, parameters).fetchall()
        self._connection.unregister("frame")
        return result
