"""Reads the stored forecasts beside their inputs and what was produced."""

from typing import Any

import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.pipeline.engine.planning import fingerprints, fingerprints_by_site
from fusion_pipeline.pipeline.live import shown_days
from fusion_pipeline.store import results
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import LIVE_QUARTERS
from fusion_pipeline.util.days import Days


def read_results(
    config: Config,
    database: Database,
    days: Days,
    sites: list[str] | None = None,
    has_quantiles: bool = True,
) -> pd.DataFrame:
    """Reads the day-ahead forecasts, with their inputs and the production.

    Args:
        config: Tells which rows are up to date.
        database: The home's own, or a backtest's.
        days: In each site's local time.
        sites: By default, all of `config`.
        has_quantiles: Whether to read the lists in `quantiles_kwh` too.

    Returns:
        A row for each site and day with a forecast, in kWh. `actual_kwh` is NaN on a day that
        cannot be scored, and `reason` then says why. `is_current` says whether the row is up to
        date, and `is_over` whether its day has ended.
    """
    sites = sites or list(config.sites)
    with database.reading() as session:
        rows = results.read_results(session, sites, days, has_quantiles)
    current = [fingerprint for site in sites for fingerprint in fingerprints(config, site)]
    is_current = rows["fingerprint"].isin(current)
    todays = {site: pd.Timestamp(config.sites[site].today()) for site in sites}
    is_over = rows["date"] < pd.to_datetime(rows["site"].map(todays))
    return rows.drop(columns="fingerprint").assign(is_current=is_current, is_over=is_over)


def coming_days(config: Config, database: Database) -> pd.DataFrame:
    """Each site's results on its `shown_days`, with the live forecast where that is up to date.

    The columns that only `live_forecasts` has are empty in the other rows.
    """
    with database.reading() as session:
        days = shown_days(config, database)
        first_days = {name: of_site.first for name, of_site in days.items()}
        earliest = min(first_days.values(), default=config.start)
        rows = read_results(config, database, Days(earliest, config.last_day()))
        live_rows = results.current_live_days(session, fingerprints_by_site(config))
    rows = rows[rows["date"] >= pd.to_datetime(rows["site"].map(first_days))]

    live_rows = live_rows.set_index(["site", "date"])
    only_day_ahead = rows.drop(columns=live_rows.columns, errors="ignore")
    live = only_day_ahead.join(live_rows, on=["site", "date"], how="inner")
    return pd.concat([live, rows.drop(live.index)]).sort_index(ignore_index=True)


def live_quarters(database: Database, coming: pd.DataFrame) -> pd.DataFrame:
    """The rows of `live_quarters` on those of one site's `coming_days` that are live."""
    days = Days(coming["date"].min().date(), coming["date"].max().date())
    with database.reading() as session:
        quarters = results.read_sites(session, LIVE_QUARTERS, [coming["site"].iloc[0]], days)
    return quarters[quarters["date"].isin(coming["date"][coming["issued_at"].notna()])]


def live_row_of_today(
    coming: pd.DataFrame, quarters: pd.DataFrame, site: Site
) -> dict[str, Any] | None:
    """Of one site's `coming_days` and `live_quarters`, today's row; None if it is not live.

    Its times are local. The energy before `remaining_from` is split into `measured_kwh`,
    whose readings end at `measured_until` (None without any), and `estimated_kwh`. `surprise_kwh`
    is by how much the readings lie above the day-ahead forecast.
    """
    # Once the runs have stopped, the day that was live is an earlier one.
    today = pd.Timestamp(site.today())
    is_today = (coming["lead_days"] == 0) & (coming["date"] == today)
    if not is_today.any():
        return None
    timezone = site.timezone
    row = coming[is_today].iloc[0].to_dict()
    measured = quarters[quarters["is_measured"] & (quarters["date"] == row["date"])]
    measured_kwh = measured["forecast_kwh"].sum()
    measured_until = measured["period_end"].max().tz_convert(timezone) if len(measured) else None
    return row | {
        "issued_at": row["issued_at"].tz_convert(timezone),
        "remaining_from": row["remaining_from"].tz_convert(timezone),
        "measured_until": measured_until,
        "measured_kwh": measured_kwh,
        "estimated_kwh": max(row["forecast_kwh"] - row["remaining_kwh"] - measured_kwh, 0),
        "surprise_kwh": measured_kwh - measured["day_ahead_kwh"].sum(),
    }
