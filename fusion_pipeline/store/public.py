"""The tables and columns that other programs may rely on: their rows, digests and summaries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import SITE, Column, Table
from fusion_pipeline.store.session import Session, quoted, trusted
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import InputError

QUANTILE_NAMES = tuple(column.name for column in schema.QUANTILES)
BAND_NAMES = ("lower_kwh", "upper_kwh", *QUANTILE_NAMES)
_ISSUE = ("issued_at", "forecast_kwh", *BAND_NAMES)
_REST_OF_DAY = tuple(column.name for column in schema.REST_OF_DAY)
_SORT_COLUMNS = ("site", "date", "period_start", "issued_at", "lead_days")
# By DuckDB's type. Left to DuckDB, a dtype would depend on whether any value is missing.
_DTYPES = {
    "VARCHAR": "str",
    "DATE": "datetime64[us]",
    "TIMESTAMPTZ": "datetime64[us, UTC]",
    "DOUBLE": "float64",
    "INTEGER": "Int64",
    "BOOLEAN": "boolean",
}
_AGGREGATES = {"DOUBLE": "avg", "INTEGER": "avg", "BOOLEAN": "count_if", "VARCHAR": "list"}

# By name. docs/reference/dagster.md lists the same.
PUBLIC_TABLES = {
    view.name: view
    for view in (
        schema.SOLAR_DAYS.only("daylight_hours", "clear_sky_kwh"),
        schema.DAILY_PRODUCTION.only("energy_kwh", "is_usable", "reason"),
        schema.GTI_FORECASTS.only("gti_kwh", "source", "is_imputed"),
        schema.AI_FORECASTS.only("ai_kwh", "source", "is_imputed"),
        schema.FUSION_WEIGHTS.only("w_ai", "w_gti", "b"),
        schema.DAILY_SCALE.only("scale"),
        schema.FORECASTS.only("forecast_kwh", "lead_days", "flags"),
        schema.FORECAST_UNCERTAINTY.only("sigma_kwh", *BAND_NAMES, "lead_days", "band_flags"),
        schema.HOURLY_FORECASTS.only("period_end", "forecast_kwh", *QUANTILE_NAMES, "lead_days"),
        schema.ISSUED_FORECASTS.only(*_ISSUE, "lead_days", "flags"),
        schema.LIVE_FORECASTS.only(*_ISSUE, "flags", "produced_kwh", "remaining_kwh"),
        schema.ISSUED_LIVE_FORECASTS.only("issued_at", *_REST_OF_DAY),
        schema.FORECAST_SCORES.only(*_ISSUE, "lead_days", "actual_kwh"),
    )
}
# By the name of a step, the public tables that it writes beside the one of that name.
_FURTHER_TABLES = {
    schema.FORECAST_UNCERTAINTY.name: (schema.HOURLY_FORECASTS.name, schema.ISSUED_FORECASTS.name),
    schema.LIVE_FORECASTS.name: (schema.ISSUED_LIVE_FORECASTS.name,),
}


def names_written_by(step_name: str) -> tuple[str, ...]:
    """The step's own name, and then those of its further public tables. Each is an asset."""
    return (step_name, *_FURTHER_TABLES.get(step_name, ()))


def public_table(name: str) -> Table:
    """Its public columns. Raises InputError for any other name."""
    if name not in PUBLIC_TABLES:
        raise InputError(f"{name!r} is not a public table. Those are: {', '.join(PUBLIC_TABLES)}")
    return PUBLIC_TABLES[name]


def day_digests(session: Session, view: Table, sites: Sequence[str]) -> dict[str, str]:
    """By ISO date, ascending: a text that changes when these sites' rows of that day do."""
    return _digests(session, view, sites, "date::VARCHAR")


def month_digests(session: Session, view: Table, sites: Sequence[str]) -> dict[str, str]:
    """The same by month, such as "2025-01"."""
    return _digests(session, view, sites, "strftime(date, '%Y-%m')")


def table_digest(session: Session, view: Table, sites: Sequence[str]) -> str:
    """The same for all days together. It is "0" without any rows."""
    return _digests(session, view, sites, "'all'").get("all") or "0"


def _digests(session: Session, view: Table, sites: Sequence[str], period: str) -> dict[str, str]:
    query = f"""
        SELECT {period}, hex(sum(digest)) FROM (
            SELECT date, sum(hash({quoted(view.column_names)})) AS digest FROM {trusted(view)}
            WHERE site IN (SELECT unnest(?)) GROUP BY date
        ) GROUP BY ALL ORDER BY ALL
    """
    return dict(session.execute(query, [list(sites)]).fetchall())


def sorted_rows(view: Table, relation: str) -> str:
    """A query for the view's rows in `relation`. It takes the sites, a first day and a last one."""
    order = [name for name in _SORT_COLUMNS if name in view.column_names]
    return f"""
        SELECT {quoted(view.column_names)} FROM {relation}
        WHERE site IN (SELECT unnest(?)) AND date BETWEEN ? AND ? ORDER BY {quoted(order)}
    """


def public_rows(
    session: Session, view: Table, sites: Sequence[str], days: Days, relation: str | None = None
) -> pd.DataFrame:
    """These sites' sorted rows on `days`, from the table itself or else from `relation`."""
    query = sorted_rows(view, relation or trusted(view))
    rows = session.execute(query, [list(sites), days.first, days.last]).df()
    return rows.astype({column.name: _DTYPES[column.type] for column in view.columns})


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
