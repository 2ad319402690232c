"""Forecasts beside their inputs and what was produced."""

from datetime import timedelta

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.engine.fingerprint import fingerprints
from fusion_pipeline.store import results
from fusion_pipeline.store.database import Database

PAST_DAYS_SHOWN = 7


def read_results(
    config: Config,
    database: Database,
    days: Days,
    sites: list[str] | None = None,
    has_quantiles: bool = True,
) -> pd.DataFrame:
    """One row for each site and day with a forecast, with its energies in kWh.

    `actual_kwh` is NaN on an unusable day, and `is_current` says whether the row is up to date.
    """
    sites = sites or list(config.sites)
    with database.reading() as session:
        rows = results.read_results(session, sites, days, has_quantiles)
    current = [fingerprint for site in sites for fingerprint in fingerprints(config, site)]
    is_current = rows["fingerprint"].isin(current)
    return rows.drop(columns="fingerprint").assign(is_current=is_current)


def coming_days(config: Config, database: Database) -> pd.DataFrame:
    """Each site's results from its today on or, if it has none, those of its last days."""
    with database.reading() as session:
        last_days = results.last_forecast_days(session, config.last_day())
    first_days = {}
    for name, site in config.sites.items():
        if name not in last_days:
            continue
        if last_days[name] >= site.today():
            first_days[name] = site.today()
        else:
            first_days[name] = last_days[name] - timedelta(PAST_DAYS_SHOWN - 1)

    earliest = min(first_days.values(), default=config.start)
    rows = read_results(config, database, Days(max(earliest, config.start), config.last_day()))
    return rows[rows["date"] >= pd.to_datetime(rows["site"].map(first_days))]
