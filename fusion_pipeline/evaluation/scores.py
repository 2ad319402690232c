"""Scores the forecasts that were really issued, and warns when they or the roof get worse.

Each of SCORE_CHECKS takes one site's days in order, with what was produced and what was forecast.
All thresholds are by judgement, and are meant to keep false alarms rare.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.evaluation.metrics import coverage_percent, nan_if_zero, point_scores
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.store import results
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days

# So many days are read: those that the checks compare, with room for unusable ones between them.
SCORED_DAYS = 150
PRODUCTION_DAYS = 90

# The error of the recent days is compared with that of the reference days before them.
ERROR_RECENT_DAYS = 21
ERROR_REFERENCE_DAYS = 90
ERROR_MIN_REFERENCE_DAYS = 30
# The factor is large because the error of three weeks swings widely with the weather.
ERROR_DRIFT_FACTOR = 2.5

# The band is too narrow when chance would seldom give so many misses in its last days.
BAND_RECENT_DAYS = 42
FALSE_ALARM_SHARE = 0.005

# The roof underperforms when the median of its last days is under LOW_SHARE of the usual, and
# none of them is above the WEAK_DAY_LEVEL quantile of the days before.
LOW_DAYS = 5
LOW_MIN_REFERENCE_DAYS = 15
LOW_SHARE = 0.7
WEAK_DAY_LEVEL = 0.3


def error_drift(days: pd.DataFrame) -> str | None:
    """A warning if the recent daily error is far above that of the days before."""
    recent = days.iloc[-ERROR_RECENT_DAYS:]
    reference = days.iloc[:-ERROR_RECENT_DAYS].iloc[-ERROR_REFERENCE_DAYS:]
    if len(reference) < ERROR_MIN_REFERENCE_DAYS:
        return None
    recent_percent = _error_percent(recent)
    reference_percent = _error_percent(reference)
    if recent_percent > ERROR_DRIFT_FACTOR * reference_percent:
        return (
            f"the daily error rose from {reference_percent:.0f} % to {recent_percent:.0f} % "
            f"over the last {ERROR_RECENT_DAYS} days"
        )
    return None


def undercoverage(days: pd.DataFrame) -> str | None:
    """A warning if the recent bands missed more days than their confidence allows by chance."""
    recent = days.dropna(subset="lower_kwh").iloc[-BAND_RECENT_DAYS:]
    if recent.empty:
        return None
    is_inside = recent["actual_kwh"].between(recent["lower_kwh"], recent["upper_kwh"])
    misses = len(recent) - is_inside.sum()
    miss_share = 1 - recent["confidence"].iloc[-1]
    if _is_beyond_chance(misses, len(recent), miss_share):
        return f"the band missed {misses} of the last {len(recent)} days"
    return None


def underperformance(days: pd.DataFrame) -> str | None:
    """A warning if the last days all gave far less than is usual for their weather.

    They are measured against the AI forecast, since the scale gets used to a fault within a week.
    """
    days = days[days["ai_kwh"] > 0]
    ratios = days["actual_kwh"] / days["ai_kwh"]
    recent = ratios.iloc[-LOW_DAYS:]
    reference = ratios.iloc[:-LOW_DAYS]
    if len(reference) < LOW_MIN_REFERENCE_DAYS:
        return None
    share = recent.median() / nan_if_zero(reference.median())
    if share < LOW_SHARE and not _has_ordinary_day(recent, reference):
        return (
            f"the roof gave about {100 * share:.0f} % of what is usual for the weather, over the "
            f"last {LOW_DAYS} logged days; look for a fault, dirt or new shade"
        )
    return None


def _error_percent(days: pd.DataFrame) -> float:
    """The absolute error as a percentage of production; NaN if there was no production."""
    error_kwh = (days["forecast_kwh"] - days["actual_kwh"]).abs().sum()
    return 100 * error_kwh / nan_if_zero(days["actual_kwh"].sum())


def _is_beyond_chance(misses: int, day_count: int, miss_share: float) -> bool:
    """Whether a true band would miss so often or more in less than FALSE_ALARM_SHARE of cases."""
    # scipy.stats takes half a second to import, and `fusion show` needs it for nothing else.
    # No more misses than expected have a chance of at least one half, so they are spared that.
    if misses <= day_count * miss_share:
        return False
    from scipy.stats import binom

    return binom.sf(misses - 1, day_count, miss_share) < FALSE_ALARM_SHARE


def _has_ordinary_day(recent: pd.Series, reference: pd.Series) -> bool:
    """Whether one of the recent ratios is above the weak ones of the reference."""
    return (recent > reference.quantile(WEAK_DAY_LEVEL)).any()


class ScoreCheck(NamedTuple):
    """`find` gets one site's recent days, and returns the problem or None.

    Those are the day-ahead forecasts that were issued or, if not `needs_issued`, the stored ones.
    """

    description: str
    find: Callable[[pd.DataFrame], str | None]
    needs_issued: bool


SCORE_CHECKS = {
    "error_is_steady": ScoreCheck(
        description="The error has not risen sharply of late.",
        find=error_drift,
        needs_issued=True,
    ),
    "band_holds": ScoreCheck(
        description="The band misses no more than chance allows.",
        find=undercoverage,
        needs_issued=True,
    ),
    "roof_is_producing": ScoreCheck(
        description="The roof has not fallen short for days on end.",
        find=underperformance,
        needs_issued=False,
    ),
}


def update_scores(config: Config, database: Database) -> None:
    """Scores anew all forecasts that were issued before their day."""
    timezones = {name: site.timezone for name, site in config.sites.items()}
    with database.write_lock(), database.writing() as session:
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
    """The recent scored days without snow, with the AI forecast at a performance index of 1."""
    days = last_days(config, PRODUCTION_DAYS)
    rows = read_results(config, database, days, has_quantiles=False)
    rows = rows[rows["actual_kwh"].notna() & (rows["reason"] != "snow")]
    rows = rows[~rows["flags"].str.contains("imputed")]
    return rows.assign(ai_kwh=rows["ai_kwh"] / rows["ai_level"])


def last_days(config: Config, count: int) -> Days:
    """So many days, through today or the end of a closed history."""
    last = min(config.today(), config.last_day())
    return Days(last - timedelta(count - 1), last)
