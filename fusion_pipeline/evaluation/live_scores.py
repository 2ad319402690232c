"""Scores live forecasts against what the rest of their day gave, beside the day-ahead forecast."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.evaluation.metrics import DAY_AHEAD, LIVE, coverage_percent, intraday_scores
from fusion_pipeline.evaluation.scores import SCORED_DAYS, last_days
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG, measured_steps
from fusion_pipeline.solar.pv import with_sun
from fusion_pipeline.store import live_issues
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import LIVE_SCORES, RAW_INVERTER_LOGS
from fusion_pipeline.store.session import Session
from fusion_pipeline.util import progress
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import QUARTER, Days


def remaining_actual_kwh(
    session: Session, name: str, site: Site, issues: pd.DataFrame
) -> np.ndarray:
    """For each of one site's `issues`: what it gave on that `date`, from `remaining_from` on.

    It is NaN where the log does not resolve those hours.
    """
    days = Days(issues["date"].min().date(), issues["date"].max().date())
    log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
    quarters = days.quarters(site.timezone).assign(energy_kwh=_measured_kwh(log, site, days))

    numbered = issues[["date", "remaining_from"]].assign(issue=range(len(issues)))
    rows = numbered.merge(quarters, how="left", on="date")
    share_after = ((rows["period_end"] - rows["remaining_from"]) / QUARTER).clip(0, 1).to_numpy()
    energy_kwh = np.where(share_after > 0, share_after * rows["energy_kwh"].to_numpy(), 0)
    of_issue = Groups(rows["issue"].to_numpy())
    return np.where(of_issue.any(np.isnan(energy_kwh)), np.nan, of_issue.sum(energy_kwh))


def _measured_kwh(log: pd.DataFrame, site: Site, days: Days) -> np.ndarray:
    """By quarter: what was logged. An inverter that is silent under a low sun gave nothing."""
    quarters = with_sun(site, days.quarters(site.timezone))
    measured = measured_steps(log, quarters, site, earlier_inverters={})
    is_asleep = np.isnan(measured.energy_kwh) & (quarters["zenith"].to_numpy() > ASLEEP_ZENITH_DEG)
    return np.select([is_asleep, measured.is_resolved], [0, measured.energy_kwh], default=np.nan)


def update_live_scores(config: Config, database: Database) -> None:
    """Keeps the last SCORED_DAYS in `live_scores`. Only a log that is new or changed is read."""
    first = last_days(config, SCORED_DAYS).first
    with database.write_lock(), database.writing() as session:
        live_issues.drop_outdated_scores(session, first)
        by_site = live_issues.unscored_issues(session, list(config.sites), first).groupby("site")
        scored = []
        for name, issues in progress.through("forecast_scores", list(by_site)):
            actual_kwh = remaining_actual_kwh(session, name, config.sites[name], issues)
            scored.append(issues.assign(remaining_actual_kwh=actual_kwh))
        if scored:
            session.insert(LIVE_SCORES, pd.concat(scored))


def scored_issues(config: Config, database: Database, count: int = SCORED_DAYS) -> pd.DataFrame:
    """The scored live forecasts of the last `count` days, as `read_scores` gives them."""
    with database.reading() as session:
        return live_issues.read_scores(session, list(config.sites), last_days(config, count))


def headline(issues: pd.DataFrame) -> dict[str, float]:
    """The number of `live_days` in these `scored_issues` and, if there are any, their scores.

    Both errors are of the same remaining hours. The day-ahead forecast has no band for those, so
    its coverage is of the whole days.
    """
    days = issues.drop_duplicates(["site", "date"])
    numbers: dict[str, float] = {"live_days": len(days)}
    if days.empty:
        return numbers
    scores = intraday_scores(issues).reindex(columns=["error_percent", "p10_p90_percent"])
    numbers["live_error_percent"] = float(scores["error_percent"][LIVE])
    numbers["live_p10_p90_percent"] = float(scores["p10_p90_percent"][LIVE])
    numbers["day_ahead_error_percent"] = float(scores["error_percent"][DAY_AHEAD])
    banded_kwh = days[["actual_kwh", "p10_kwh", "p90_kwh"]].dropna().to_numpy()
    numbers["day_ahead_p10_p90_percent"] = (
        coverage_percent(*banded_kwh.T) if len(banded_kwh) else np.nan
    )
    return numbers


def scores_by_hour(issues: pd.DataFrame) -> dict[range, dict[str, float]]:
    """The `headline` of these `scored_issues`, by the local hours in which they were made."""
    return {
        range(hour, hour + live_issues.ISSUE_STEP_H): headline(of_hour)
        for hour, of_hour in issues.groupby("from_hour")
    }
