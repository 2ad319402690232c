"""The tables and columns that other programs may rely on, and a digest of each day's rows."""

from collections.abc import Sequence

from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session, quoted, trusted

_QUANTILES = tuple(column.name for column in schema.QUANTILES)
_BAND = ("lower_kwh", "upper_kwh", *_QUANTILES)
_ISSUE = ("issued_at", "forecast_kwh", *_BAND, "lead_days")
_REST_OF_DAY = tuple(column.name for column in schema.REST_OF_DAY)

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
        schema.FORECAST_UNCERTAINTY.only("sigma_kwh", *_BAND, "lead_days", "band_flags"),
        schema.HOURLY_FORECASTS.only("period_end", "forecast_kwh", *_QUANTILES, "lead_days"),
        schema.ISSUED_FORECASTS.only(*_ISSUE, "flags"),
        schema.LIVE_FORECASTS.only(*_ISSUE, "flags", "produced_kwh", "remaining_kwh"),
        schema.ISSUED_LIVE_FORECASTS.only("issued_at", *_REST_OF_DAY),
        schema.FORECAST_SCORES.only(*_ISSUE, "actual_kwh"),
    )
}


def day_digests(session: Session, view: Table, sites: Sequence[str]) -> dict[str, str]:
    """By ISO date, ascending: a text that changes when these sites' rows of that day do."""
    query = f"""
        SELECT date::VARCHAR, hex(sum(hash({quoted(view.column_names)}))) FROM {trusted(view)}
        WHERE site IN (SELECT unnest(?)) GROUP BY date ORDER BY date
    """
    return dict(session.execute(query, [list(sites)]).fetchall())
