"""The live forecast's tables, which hold only its latest issue."""

from collections.abc import Mapping

import pandas as pd

from fusion_pipeline.days import Days
from fusion_pipeline.store.freshness import Fingerprints
from fusion_pipeline.store.schema import LIVE_FORECASTS, LIVE_QUARTERS
from fusion_pipeline.store.session import Session


def drop_other_days(session: Session, sites: list[str], days: Days) -> None:
    """Deletes what these sites have outside `days`."""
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
