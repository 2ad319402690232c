"""Scores the forecasts that were really issued, and finds when they get worse.

Each rule takes one site's scored days in order, with what was produced and what was forecast. All
thresholds are by judgement. A spell of odd weather sets them off about once a year, and leaves the
owner nothing to mend, so they give notes.
"""

from datetime import timedelta

import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.evaluation.metrics import coverage_percent, nan_if_zero, point_scores
from fusion_pipeline.store import checked, results
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.problems import Problem, note

# So many days are read: those that the rules compare, with room for unusable ones between them.
SCORED_DAYS = 150

# The error of the recent days is compared with that of the reference days before them.
ERROR_RECENT_DAYS = 21
ERROR_REFERENCE_DAYS = 90
ERROR_MIN_REFERENCE_DAYS = 30
# The factor is large because the error of three weeks swings widely with the weather.
ERROR_DRIFT_FACTOR = 2.5

# The band is too narrow when chance would seldom give so many misses in its last days.
BAND_RECENT_DAYS = 42
FALSE_ALARM_SHARE = 0.005


def error_drift(days: pd.DataFrame, site: Site) -> Problem | None:
    """A note, if the recent daily error is far above that of the days before."""
    recent = days.iloc[-ERROR_RECENT_DAYS:]
    reference = days.iloc[:-ERROR_RECENT_DAYS].iloc[-ERROR_REFERENCE_DAYS:]
    if len(reference) < ERROR_MIN_REFERENCE_DAYS:
        return None
    recent_percent = _error_percent(recent)
    reference_percent = _error_percent(reference)
    if recent_percent > ERROR_DRIFT_FACTOR * reference_percent:
        return note(
            f"the daily error rose from {reference_percent:.0f} % to {recent_percent:.0f} % "
            f"over the last {ERROR_RECENT_DAYS} days"
        )
    return None


def undercoverage(days: pd.DataFrame, site: Site) -> Problem | None:
    """A note, if the recent bands missed more days than their confidence allows by chance."""
    recent = days.dropna(subset="lower_kwh").iloc[-BAND_RECENT_DAYS:]
    if recent.empty:
        return None
    is_inside = recent["actual_kwh"].between(recent["lower_kwh"], recent["upper_kwh"])
    misses = len(recent) - is_inside.sum()
    miss_share = 1 - recent["confidence"].iloc[-1]
    if _is_beyond_chance(misses, len(recent), miss_share):
        return note(f"the band missed {misses} of the last {len(recent)} days")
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


def update_scores(config: Config, database: Database) -> None:
    """Scores anew all forecasts that were issued before their day."""
    timezones = {name: site.timezone for name, site in config.sites.items()}
    with database.write_lock(), database.writing() as session:
        results.score_issued_forecasts(session, timezones)


def day_ahead_scores(config: Config, database: Database, count: int = SCORED_DAYS) -> pd.DataFrame:
    """The rows of `forecast_scores` with a lead of one day, for the last `count` days."""
    with database.reading() as session:
        return checked.day_ahead_scores(session, list(config.sites), last_days(config, count))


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


def last_days(config: Config, count: int) -> Days:
    """So many days, through today or the end of a closed history."""
    last = min(config.today(), config.last_day())
    return Days(last - timedelta(count - 1), last)
