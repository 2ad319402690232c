"""Creates the schema, and brings an older one up to date."""

from collections.abc import Callable

from fusion_pipeline.store import schema
from fusion_pipeline.store.session import Session


def _add_what_is_missing(session: Session) -> None:
    """Adds tables and columns. A change that only adds needs no migration beyond this."""
    present = session.execute(
        "SELECT table_name, column_name FROM duckdb_columns() "
        "WHERE database_name = current_database()"
    ).fetchall()
    present_tables = {table_name for table_name, _ in present}
    for table in schema.TABLES:
        declarations = {column.name: f'"{column.name}" {column.type}' for column in table.columns}
        if table.name not in present_tables:
            session.execute(f"CREATE TABLE {table.name} ({', '.join(declarations.values())})")
            continue
        for name, declaration in declarations.items():
            if (table.name, name) not in present:
                session.execute(f"ALTER TABLE {table.name} ADD COLUMN {declaration}")


def _from_version_1(session: Session) -> None:
    """Every log was of the whole site, and every forecast a day ahead."""
    session.execute("UPDATE raw_inverter_logs SET naming = '', inverter = '', is_counted = false")
    for table in ("gti_forecasts", "forecasts", "forecast_uncertainty", "issued_forecasts"):
        session.execute(f"UPDATE {table} SET lead_days = 1")
    session.execute("UPDATE forecast_uncertainty SET band_flags = ''")


def _from_version_4(session: Session) -> None:
    """All weather was the best match, and days that came back missing counted as fetched."""
    session.execute("UPDATE fetched_weather SET model = ''")
    session.execute("UPDATE fetches SET failed_tries = 0")
    session.execute(
        """
        WITH of_weather AS (
            SELECT *, split_part(subject, ' ', 1) AS place, split_part(subject, ' ', 2) AS zone
            FROM fetches WHERE service = 'Open-Meteo'
        ), whole_days AS (
            SELECT place, zone, timezone(zone, period_start)::DATE AS day
            FROM (SELECT DISTINCT place, period_start FROM fetched_weather WHERE ghi IS NOT NULL)
            JOIN (SELECT DISTINCT place, zone FROM of_weather) USING (place)
            GROUP BY ALL HAVING count(*) >= 23
        ), asked_days AS (
            SELECT *, first_day + unnest(range(last_day - first_day + 1))::INTEGER AS day
            FROM of_weather
        )
        UPDATE fetches SET failed_tries = 1 WHERE (subject, first_day, last_day) IN (
            SELECT (subject, first_day, last_day)
            FROM asked_days ANTI JOIN whole_days USING (place, zone, day)
        )
        """
    )


def _from_version_5(session: Session) -> None:
    """A file's rows all came from its last readable version, whose hash begins the digest."""
    session.execute(
        "UPDATE inbox_files SET content_hash = split_part(digest, ' ', 1) WHERE error IS NULL"
    )


def _from_version_8(session: Session) -> None:
    """The column that a service filled said which one it was."""
    session.execute(
        """
        UPDATE fetched_forecasts SET
            forecaster = if(y_ai IS NULL, 'Forecast.Solar', 'Solcast'),
            forecast_kwh = coalesce(y_ai, y_gti)
        """
    )


def _only_additions(session: Session) -> None:
    """The next version has more tables or columns, which the next run fills."""


# The key is the version that a migration starts from. Missing tables and columns are added first.
MIGRATIONS: dict[int, Callable[[Session], None]] = {
    1: _from_version_1,
    2: _only_additions,
    3: _only_additions,
    4: _from_version_4,
    5: _from_version_5,
    6: _only_additions,
    7: _only_additions,
    8: _from_version_8,
}


def migrate(session: Session, version: int | None) -> None:
    """Brings the schema up to date, in the caller's transaction. A new one has no `version`."""
    _add_what_is_missing(session)
    for step in range(version or schema.VERSION, schema.VERSION):
        MIGRATIONS[step](session)
    session.execute(f"CREATE OR REPLACE TABLE schema_version AS SELECT {schema.VERSION} AS version")
