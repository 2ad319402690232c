"""`forecast_scores`: how the forecasts that were really issued turned out, and what to warn of."""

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

# Both hold the days that `monitoring` compares, with room for unusable ones between them.
SCORED_DAYS = 150
PRODUCTION_DAYS = 90


class ScoreCheck(NamedTuple):
    """`find` gets one site's recent days, and returns the problem or None.

    Those are the day-ahead forecasts that were issued or, if not `needs_issued`, the stored ones.
    """

    description: str
    find: Callable[[pd.DataFrame], str | None]
    needs_issued: bool


SCORE_CHECKS = {
    "error_is_steady": ScoreCheck(
        description="The error has not leapt of late.",
        find=monitoring.error_slipped,
        needs_issued=True,
    ),
    "band_holds": ScoreCheck(
        description="The band misses no more than chance allows.",
        find=monitoring.band_slipped,
        needs_issued=True,
    ),
    "roof_is_producing": ScoreCheck(
        description="The roof has not fallen short for days on end.",
        find=monitoring.under_producing,
        needs_issued=False,
    ),
}


def update_scores(config: Config, database: Database) -> None:
    """Scores anew all forecasts that were issued before their day."""
    timezones = {name: site.timezone for name, site in config.sites.items()}
    with database.turn(), database.writing() as session:
        results.score_issued_forecasts(session, timezones)


def day_ahead_scores(config: Config, database: Database, count: int = SCORED_DAYS) -> pd.DataFrame:
    """The rows of `forecast_scores` with a lead of one day, for the last `count` days."""
    with database.reading() as session:
        return results.day_ahead_scores(session, last_days(config, count))


def headline(scores: pd.DataFrame) -> dict[str, float]:
    """The `days`, and if there are any the `point_scores` and the band's `coverage_percent`."""
    numbers: dict[str, float] = {"days": len(scores)}
    if len(scores):
        numbers |= point_scores(scores["actual_kwh"].to_numpy(), scores["forecast_kwh"].to_numpy())
    banded = scores.dropna(subset=["actual_kwh", "lower_kwh", "upper_kwh"])
    if len(banded):
        numbers["coverage_percent"] = coverage_percent(
            banded["actual_kwh"].to_numpy(),
            banded["lower_kwh"].to_numpy(),
            banded["upper_kwh"].to_numpy(),
        )
    return numbers


def warnings(config: Config, database: Database) -> dict[str, dict[str, str]]:
    """For each of SCORE_CHECKS, the problem of each site that has it."""
    issued = day_ahead_scores(config, database)
    stored = _stored_days(config, database)
    problems: dict[str, dict[str, str]] = {}
    for name, check in SCORE_CHECKS.items():
        problems[name] = {}
        rows = issued if check.needs_issued else stored
        for site, days in rows.groupby("site"):
            if problem := check.find(days):
                problems[name][site] = problem
    return problems


def _stored_days(config: Config, database: Database) -> pd.DataFrame:
    """The recent scored days without snow, with the AI forecast of the roof at a level of 1."""
    days = last_days(config, PRODUCTION_DAYS)
    rows = read_results(config, database, days, has_quantiles=False)
    rows = rows[rows["actual_kwh"].notna() & (rows["reason"] != "snow")]
    rows = rows[~rows["flags"].str.contains("imputed")]
    return rows.assign(ai_kwh=rows["ai_kwh"] / rows["ai_level"])


def last_days(config: Config, count: int) -> Days:
    """So many days, through today or the end of a closed history."""
    last = min(config.today(), config.last_day())
    return Days(last - timedelta(count - 1), last)
