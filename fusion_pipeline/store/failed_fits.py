"""The days on which the physics stands in for a model that has failed."""

from datetime import date

from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days


def failed_days(session: Session, sites: list[str], days: Days) -> dict[str, set[date]]:
    """Those of `days` that have a `fit_error`, for each of these sites that has any."""
    query = """
        SELECT site, list(date) FROM ai_forecasts
        WHERE fit_error IS NOT NULL AND site IN (SELECT unnest(?)) AND date BETWEEN ? AND ?
        GROUP BY site
    """
    rows = session.execute(query, [sites, days.first, days.last]).fetchall()
    return {site: set(dates) for site, dates in rows}
