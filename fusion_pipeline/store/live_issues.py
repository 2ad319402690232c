"""The live forecasts that are recorded of each day, and their scores."""

from datetime import date

import pandas as pd

from fusion_pipeline.store.results import SCORED_PRODUCTION
from fusion_pipeline.store.schema import ISSUED_LIVE_FORECASTS, LIVE_SCORES
from fusion_pipeline.store.session import PRESENT_RUN, Session, quoted, trusted
from fusion_pipeline.util.days import Days

# Both are by judgement. One issue is recorded in every so many hours of the local clock.
ISSUE_STEP_H = 3
# With less than this share of the day to come, an error in percent says nothing.
MIN_REMAINING_SHARE = 0.05

_COLUMNS = quoted(ISSUED_LIVE_FORECASTS.column_names)
# The issues that are to be scored, from the day `$first` on. When a run that was set aside comes
# back, an hour may have two.
_DUE = f"""(
    SELECT {_COLUMNS}, coalesce(checksum_kwh, 0) AS checksum_kwh
    FROM {trusted(ISSUED_LIVE_FORECASTS)}
    JOIN daily_production USING (site, date)
    SEMI JOIN (FROM ({SCORED_PRODUCTION}) WHERE actual_kwh IS NOT NULL) USING (site, date)
    WHERE date >= $first
    QUALIFY row_number() OVER (PARTITION BY site, date, from_hour ORDER BY issued_at) = 1
)"""
# A score stands while these stay the same.
_SCORE_KEY = "site, issued_at, checksum_kwh"


def record_issue(session: Session, sites: list[str], timezone: str) -> None:
    """Appends these sites' live forecast for today, if it is the first of its ISSUE_STEP_H."""
    session.execute(
        f"""
        INSERT INTO {ISSUED_LIVE_FORECASTS.name} BY NAME
        SELECT {_COLUMNS}, {PRESENT_RUN} AS run_number FROM (
            SELECT *, timezone($timezone, issued_at) AS local_time,
                hour(local_time) - hour(local_time) % {ISSUE_STEP_H} AS from_hour
            FROM live_forecasts WHERE site IN (SELECT unnest($sites))
        )
        ANTI JOIN {trusted(ISSUED_LIVE_FORECASTS)} USING (site, date, from_hour)
        WHERE date = local_time::DATE AND
            greatest(remaining_kwh, remaining_day_ahead_kwh) > {MIN_REMAINING_SHARE} * forecast_kwh
        """,
        {"sites": sites, "timezone": timezone},
    )


def drop_outdated_scores(session: Session, first: date) -> None:
    """Deletes those before `first`, of a day whose log has changed, or of a run set aside."""
    session.execute(
        f"""
        DELETE FROM {LIVE_SCORES.name} WHERE rowid IN (
            SELECT score.rowid FROM {LIVE_SCORES.name} score ANTI JOIN {_DUE} USING ({_SCORE_KEY})
        )
        """,
        {"first": first},
    )


def unscored_issues(session: Session, sites: list[str], first: date) -> pd.DataFrame:
    """The rows that `live_scores` lacks from `first` on, without their `remaining_actual_kwh`."""
    query = f"""
        FROM {_DUE} ANTI JOIN {LIVE_SCORES.name} USING ({_SCORE_KEY})
        WHERE site IN (SELECT unnest($sites))
    """
    return session.execute(query, {"sites": sites, "first": first}).df()


def read_scores(session: Session, sites: list[str], days: Days) -> pd.DataFrame:
    """The `live_scores` that the log resolves, by site and time.

    `actual_kwh`, `p10_kwh` and `p90_kwh` are of the whole day, if it was forecast a day ahead.
    """
    query = f"""
        SELECT live.*, actual_kwh, p10_kwh, p90_kwh FROM {LIVE_SCORES.name} live
        LEFT JOIN (FROM forecast_scores WHERE lead_days = 1) USING (site, date)
        WHERE site IN (SELECT unnest(?)) AND date BETWEEN ? AND ?
            AND remaining_actual_kwh IS NOT NULL
        ORDER BY site, live.issued_at
    """
    return session.execute(query, [sites, days.first, days.last]).df()
