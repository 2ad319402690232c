"""Forecasts beside their inputs and what was produced."""

from datetime import timedelta

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.stages.fingerprint import fingerprints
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
    """One row for each site and day with a forecast. `actual_kwh` is NaN on an unusable day."""
    sites = sites or list(config.sites)
    with database.reading() as session:
        rows = results.read_results(session, sites, days, has_quantiles)
    current = [x for site in sites for x in fingerprints(config, site)]
    return rows.assign(is_current=rows.pop("fingerprint").isin(current))


def coming_days(config: Config, database: Database) -> pd.DataFrame:
    """Each site's results from its today on or, if it has none, those of its last days."""
    with database.reading() as session:
        newest = results.last_forecast_days(session, config.last_day())
    firsts = {
        name: site.today()
        if newest[name] >= site.today()
        else newest[name] - timedelta(PAST_DAYS_SHOWN - 1)
        for name, site in config.sites.items()
        if name in newest
    }
    first = max(config.start, min(firsts.values(), default=config.start))
    rows = read_results(config, database, Days(first, config.last_day()))
    return rows[rows["date"] >= pd.to_datetime(rows["site"].map(firsts))]
