"""How the forecasts that were really issued have turned out, and what to warn of."""

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.analysis.results import read_results
from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.evaluation import monitoring
from fusion_pipeline.evaluation.metrics import coverage_percent, point_scores
from fusion_pipeline.store import results
from fusion_pipeline.store.database import Database

TRACKED_DAYS = 150
PRODUCTION_DAYS = 90
HEADLINE_DAYS = 30


class Watch(NamedTuple):
    """`find` gets the day-ahead forecasts that were issued or, if not `is_issued`, the stored."""

    description: str
    find: Callable[[pd.DataFrame], str | None]
    is_issued: bool = True


WATCHES = {
    "error_is_steady": Watch("The error has not leapt of late.", monitoring.error_slipped),
    "band_holds": Watch("The band misses no more than chance allows.", monitoring.band_slipped),
    "roof_is_producing": Watch(
        "The roof has not fallen short for days on end.", monitoring.under_producing, False
    ),
}


def update_scores(config: Config, database: Database) -> None:
    with database.turn(), database.writing() as session:
        results.score_issued_forecasts(
            session, {name: site.timezone for name, site in config.sites.items()}
        )


def day_ahead_scores(config: Config, database: Database, count: int = TRACKED_DAYS) -> pd.DataFrame:
    with database.reading() as session:
        return results.day_ahead_scores(session, _last_days(config, count))


def headline(scores: pd.DataFrame) -> dict[str, float]:
    """Error and coverage of some issued forecasts."""
    banded = scores[["actual_kwh", "lower_kwh", "upper_kwh"]].dropna().to_numpy().T
    numbers = (
        point_scores(*scores[["actual_kwh", "forecast_kwh"]].to_numpy().T) if len(scores) else {}
    )
    coverage = {"coverage_percent": coverage_percent(*banded)} if banded.size else {}
    return {"days": len(scores), **numbers, **coverage}


def warnings(config: Config, database: Database) -> dict[str, dict[str, str]]:
    """For each of WATCHES, the sites that it has something to say about."""
    stored = read_results(
        config, database, _last_days(config, PRODUCTION_DAYS), has_quantiles=False
    )
    # A roof that gives nothing teaches nothing, but is the one to warn of.
    actual_kwh = stored["actual_kwh"].mask(stored["reason"] == "inverter_off", stored["energy_kwh"])
    stored = stored.assign(actual_kwh=actual_kwh).dropna(subset="actual_kwh")
    stored = stored[~stored["flags"].str.contains("imputed")]
    issued = day_ahead_scores(config, database)
    return {
        name: {
            site: problem
            for site, days in (issued if watch.is_issued else stored).groupby("site")
            if (problem := watch.find(days))
        }
        for name, watch in WATCHES.items()
    }


def _last_days(config: Config, count: int) -> Days:
    last = min(config.today(), config.last_day())
    return Days(last - timedelta(count - 1), last)
