"""Queries on the stages' results: forecasts with production, issued ones, and the live one."""

from collections.abc import Mapping
from datetime import UTC, date, datetime

import pandas as pd

from fusion_pipeline.store import schema
from fusion_pipeline.store.freshness import Fingerprints
from fusion_pipeline.store.schema import ISSUED_FORECASTS, LIVE_FORECASTS, LIVE_QUARTERS, Table
from fusion_pipeline.store.session import PRESENT_RUN, Session, quoted, trusted
from fusion_pipeline.util.days import Days

CURTAILED_REASON = "held_back"
# Each forecast with its band, and with the flags of both.
_FORECASTS = """
    SELECT * REPLACE (trim(flags || ' ' || band_flags) AS flags)
    FROM (SELECT * EXCLUDE (fingerprint, lead_days) FROM forecasts)
    JOIN forecast_uncertainty USING (site, date)
"""
# Each day's production. `actual_kwh` is what a forecast is scored against. A curtailed day has
# none, since the forecast is of the available energy.
SCORED_PRODUCTION = f"""
    SELECT site, date, energy_kwh,
        coalesce(reason, if(held_back_kwh > 0, '{CURTAILED_REASON}', NULL)) AS reason,
        if(
            (is_usable OR daily_production.reason IN {schema.TRUE_LOG_REASONS})
                AND coalesce(held_back_kwh, 0) = 0,
            energy_kwh,
            NULL
        ) AS actual_kwh
    FROM daily_production
"""


def issue_forecasts(session: Session, sites: list[str], days: Days, today: date) -> None:
    """Appends the forecasts that differ from the last ones issued for their day.

    Of a day that is over only `forecast_kwh` counts, so another band does not repeat the history.
    """
    numbers = quoted([name for name in ISSUED_FORECASTS.column_names if name != "issued_at"])
    wanted = "site IN (SELECT unnest($sites)) AND date BETWEEN $first AND $last"
    session.execute(
        f"""
        INSERT INTO {ISSUED_FORECASTS.name} BY NAME
        WITH last_issued AS (
            SELECT {numbers} FROM {trusted(ISSUED_FORECASTS)} WHERE {wanted}
            QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site, date)
        ), differing AS (
            SELECT {numbers} FROM ({_FORECASTS}) WHERE {wanted} EXCEPT FROM last_issued
        )
        SELECT *, $now AS issued_at, {PRESENT_RUN} AS run_number FROM differing
        ANTI JOIN (FROM last_issued WHERE date < $today) USING (site, date, forecast_kwh)
        ORDER BY date
        """,
        {
            "sites": sites,
            "first": days.first,
            "last": days.last,
            "today": today,
            "now": datetime.now(UTC),
        },
    )


def issued_kwh(session: Session, site: str, first: date) -> pd.Series:
    """By `date`, from `first` on: every forecast that was issued for the site."""
    query = f"FROM {trusted(ISSUED_FORECASTS)} WHERE site = ? AND date >= ?"
    return session.execute(query, [site, first]).df().set_index("date")["forecast_kwh"]


def read_results(
    session: Session, sites: list[str], days: Days, has_quantiles: bool
) -> pd.DataFrame:
    """Forecasts with their inputs and production, in the order of `sites` and then by date."""
    quantiles = "quantiles_kwh," if has_quantiles else ""
    return session.execute(
        f"""
        SELECT date, site, actual_kwh, forecast_kwh,
            lower_kwh, upper_kwh, ai_kwh, gti_kwh, sigma_kwh, p10_kwh, p50_kwh, p90_kwh,
            f.lead_days, flags, reason, energy_kwh, clear_sky_kwh, w_ai, w_gti, scale,
            coalesce(ai_level, 1) AS ai_level, level, former_level, since, was_covered,
            clear_share, shade_kwh, forecast_kwh - own_kwh AS by_outside_kwh,
            {quantiles} f.fingerprint
        FROM ({_FORECASTS}) f
        JOIN ai_forecasts USING (site, date) JOIN gti_forecasts USING (site, date)
        JOIN fusion_weights USING (site, date) JOIN daily_scale USING (site, date)
        JOIN solar_days USING (site, date) LEFT JOIN ({SCORED_PRODUCTION}) USING (site, date)
        LEFT JOIN roof_levels USING (site, date)
        JOIN unnest($sites) WITH ORDINALITY AS wanted(site, position) USING (site)
        WHERE date BETWEEN $first AND $last ORDER BY position, date
        """,
        {"sites": sites, "first": days.first, "last": days.last},
    ).df()


def loss_inputs(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """By site and date, what losses are estimated from. `physics_kwh` is empty without weather."""
    wanted = "site IN (SELECT unnest($sites)) AND date BETWEEN $first AND $last"
    return session.execute(
        f"""
        SELECT site, date, physics_kwh, clipped_kwh, held_back_kwh, free_kwh
        FROM gti_forecasts
        JOIN forecasts USING (site, date) JOIN daily_production USING (site, date)
        LEFT JOIN (
            SELECT site, date, sum(physics_kwh) AS physics_kwh FROM gti_hours
            WHERE {wanted} GROUP BY ALL
        ) USING (site, date)
        WHERE {wanted}
        """,
        {"sites": sites, "first": days.first, "last": days.last},
    ).df()


def last_forecast_days(session: Session, until: date) -> dict[str, date]:
    """By site, the last day through `until` that has a forecast."""
    query = "SELECT site, max(date) FROM forecast_uncertainty WHERE date <= ? GROUP BY site"
    return dict(session.execute(query, [until]).fetchall())


def score_issued_forecasts(session: Session, timezones: dict[str, str]) -> None:
    """Fills `forecast_scores` anew.

    With a lead of one day, a logged day gets the forecast that was in force when it began. With a
    lead of two, it gets the one in force a day earlier, and so on. An unchanged forecast is not
    issued again, so one may be in force for several leads.
    """
    session.execute(f"DELETE FROM {schema.FORECAST_SCORES.name}")
    session.execute(
        f"""
        INSERT INTO {schema.FORECAST_SCORES.name} BY NAME
        SELECT * EXCLUDE (days_ahead) FROM (
            SELECT issued.* EXCLUDE (lead_days, flags, run_number), actual_kwh,
                date - timezone(zones.zone, issued_at)::DATE AS days_ahead,
                unnest(generate_series(1, days_ahead)) AS lead_days
            FROM {trusted(ISSUED_FORECASTS)} issued JOIN ({SCORED_PRODUCTION}) USING (site, date)
            JOIN (SELECT unnest($sites) AS site, unnest($zones) AS zone) zones USING (site)
            WHERE actual_kwh IS NOT NULL
        )
        QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site, date, lead_days)
        """,
        {"sites": list(timezones), "zones": list(timezones.values())},
    )


def logged_and_forecast_hours(
    session: Session, sites: list[str], days: Days, max_zenith_deg: float
) -> pd.DataFrame:
    """By site and time, the logged hours with sun, and whether their day `is_usable`.

    `energy_kwh` includes what was curtailed, as `forecast_kwh` does. Excluded days are left out.
    """
    return session.execute(
        """
        SELECT site, date, period_start, forecast_kwh, is_usable,
            hour.energy_kwh + hour.held_back_kwh AS energy_kwh
        FROM production_hours AS hour
        JOIN hourly_forecasts USING (site, date, period_start)
        JOIN solar_hours USING (site, date, period_start)
        JOIN daily_production USING (site, date)
        WHERE date BETWEEN ? AND ? AND site IN (SELECT unnest(?))
            AND zenith < ? AND reason IS DISTINCT FROM 'excluded'
        ORDER BY site, period_start
        """,
        [days.first, days.last, sites, max_zenith_deg],
    ).df()


def read_sites(session: Session, table: Table, sites: list[str], days: Days) -> pd.DataFrame:
    """The rows of these sites on `days`, by site and time."""
    query = f"""
        SELECT {quoted(table.column_names)} FROM {table.name}
        WHERE site IN (SELECT unnest(?)) AND date BETWEEN ? AND ?
        ORDER BY site, {table.time_column}
    """
    return session.execute(query, [sites, days.first, days.last]).df()


def newest_rows(session: Session, table: Table, sites: list[str], until: date) -> pd.DataFrame:
    """Each site's row of its last day through `until`."""
    query = f"""
        SELECT {quoted(table.column_names)} FROM {table.name} SEMI JOIN (
            SELECT site, max(date) AS date FROM {table.name}
            WHERE site IN (SELECT unnest(?)) AND date <= ? GROUP BY site
        ) USING (site, date)
    """
    return session.execute(query, [sites, until]).df()


def drop_other_days(session: Session, sites: list[str], days: Days) -> None:
    """Deletes these sites' live rows outside `days`, since only the latest issue is kept."""
    for table in (LIVE_FORECASTS, LIVE_QUARTERS):
        session.execute(
            f"DELETE FROM {table.name} "
            "WHERE date NOT BETWEEN ? AND ? AND site IN (SELECT unnest(?))",
            [days.first, days.last, sites],
        )


def outdate_live(session: Session, sites: list[str]) -> None:
    """Marks that the day-ahead forecast under these sites' live one has changed."""
    query = "UPDATE live_forecasts SET fingerprint = NULL WHERE site IN (SELECT unnest(?))"
    session.execute(query, [sites])


def current_live_days(session: Session, fingerprints: Mapping[str, Fingerprints]) -> pd.DataFrame:
    """The rows of `live_forecasts` that are up to date, for these sites, by site and date."""
    rows = session.execute(
        "FROM live_forecasts WHERE site IN (SELECT unnest(?)) ORDER BY site, date",
        [list(fingerprints)],
    ).df()
    current = [fingerprint for of_site in fingerprints.values() for fingerprint in of_site]
    return rows[rows["fingerprint"].isin(current)].drop(columns="fingerprint")
