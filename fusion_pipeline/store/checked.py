"""The rows that the checks judge, where they come from several tables. All are by site and date."""

import pandas as pd

from fusion_pipeline.quality.problems import MAX_DISAGREEMENT
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days

_WANTED = "site IN (SELECT unnest(?)) AND date BETWEEN ? AND ? ORDER BY site, date"
# `forecast_clearness` is what the weather promised, as a share of a clear day.
_LOGGED_DAYS = """
    SELECT daily_production.* EXCLUDE (fingerprint),
        if(is_imputed, NULL, gti_kwh / nullif(clear_sky_kwh, 0)) AS forecast_clearness,
        unshaded_kwh
    FROM daily_production
    JOIN solar_days USING (site, date) JOIN gti_forecasts USING (site, date)
"""


def logged_days(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """`daily_production`, with `unshaded_kwh` and `forecast_clearness`."""
    return _rows(session, _LOGGED_DAYS, sites, days)


def disagreeing_days(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """The days on which overlapping files disagree, with the names of those `files`.

    Two files overlap if both have rows on the day, unless they are of inverters that add up.
    """
    query = f"""
        WITH disagreeing AS (
            SELECT site, date, reason, disagreement,
                min(period_start) AS day_start, max(period_end) AS day_end
            FROM daily_production JOIN solar_hours USING (site, date)
            WHERE disagreement > {MAX_DISAGREEMENT} GROUP BY ALL
        ), series AS (
            SELECT DISTINCT site, date, reason, disagreement, file, naming, inverter
            FROM disagreeing JOIN raw_inverter_logs USING (site)
            WHERE period_end > day_start AND period_start < day_end
        )
        SELECT site, date, own.reason, own.disagreement, list(DISTINCT own.file) AS files
        FROM series AS own JOIN series AS other USING (site, date)
        WHERE own.naming != other.naming
            OR (own.inverter = other.inverter AND own.file != other.file)
        GROUP BY ALL
    """
    return _rows(session, query, sites, days)


def roof_days(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """The same with the roof's state, and `free_kwh`, the forecast without snow or an outage."""
    query = f"""
        SELECT logged.*, level, former_level, since, was_covered, roof_flags, free_kwh
        FROM ({_LOGGED_DAYS}) AS logged
        JOIN roof_levels USING (site, date) JOIN forecasts USING (site, date)
    """
    return _rows(session, query, sites, days)


def forecast_inputs(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """Each forecast's `flags` and `impossible_inputs`, and if it `is_guess`, made of no input."""
    query = """
        SELECT site, date, flags, coalesce(impossible_inputs, '') AS impossible_inputs,
            gti.source = 'clear_sky_proxy' AND ai.source != 'ready_made' AS is_guess
        FROM forecasts
        JOIN gti_forecasts AS gti USING (site, date) JOIN ai_forecasts AS ai USING (site, date)
    """
    return _rows(session, query, sites, days)


def day_ahead_scores(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """The scored forecasts that were in force when their day began."""
    return _rows(session, "FROM forecast_scores WHERE lead_days = 1", sites, days)


def _rows(session: Session, query: str, sites: list[str], days: Days) -> pd.DataFrame:
    return session.execute(f"FROM ({query}) WHERE {_WANTED}", [sites, days.first, days.last]).df()
