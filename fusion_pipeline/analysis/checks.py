"""What a user should know about a stage's results. A check returns the problem, or None."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.quality import suspicions
from fusion_pipeline.stages.stage import Stage
from fusion_pipeline.store import schema
from fusion_pipeline.store.results import sites_with
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session, as_matrix

RECENT_LOG_DAYS = 14
MAX_NAMED_SITES = 20
LOW, HIGH = suspicions.CLEARNESS_RANGE


@dataclass(frozen=True)
class Check:
    """`find` gets one site's rows of `table` for the days that `days` picks for a run.

    Only the sites whose rows meet the SQL aggregate `suspect` are read.
    """

    name: str
    table: Table
    description: str
    find: Callable[[pd.DataFrame], str | None]
    suspect: str
    days: Callable[[Days, Config], Days] = lambda days, config: days

    def problems(self, session: Session, config: Config, computed: dict[str, Days]) -> list[str]:
        problems, alike = [], defaultdict(list)
        for site, days in computed.items():
            alike[days].append(site)
        for span, sites in alike.items():
            days = self.days(span, config)
            for site in sites_with(session, self.table, self.suspect, sites, days):
                if problem := self.find(session.read(self.table, site, days, config.timezone)):
                    problems.append(f"{site}: {problem}")
                if len(problems) == MAX_NAMED_SITES:
                    return [*problems, "and perhaps more; `fusion show` lists the sites in trouble"]
        return problems


def checks_of(stage: Stage) -> list[Check]:
    return [check for check in CHECKS if check.table is stage.table]


def _last_day(days: Days, config: Config) -> Days:
    return Days(days.last, days.last)


def _recent_past(days: Days, config: Config) -> Days:
    last = min(days.last, config.today() - timedelta(1))
    return Days(last - timedelta(RECENT_LOG_DAYS - 1), last)


def _with_recent_past(days: Days, config: Config) -> Days:
    return Days(min(days.first, _recent_past(days, config).first), days.last)


def _when(rows: pd.DataFrame) -> str:
    last = f"{rows['date'].max():%Y-%m-%d}"
    return f"on {last}" if len(rows) == 1 else f"on {len(rows)} days, the last being {last}"


def _mostly_unusable(rows: pd.DataFrame) -> str | None:
    if rows["is_usable"].mean() >= 0.5:
        return None
    unusable = rows[~rows["is_usable"]]
    return f"production is unusable {_when(unusable)} (mostly {unusable['reason'].mode()[0]})"


def _imputed(what: str) -> Callable[[pd.DataFrame], str | None]:
    def find(rows: pd.DataFrame) -> str | None:
        imputed = rows[rows["is_imputed"]]
        return f"the {what} forecast is imputed {_when(imputed)}" if len(imputed) else None

    return find


def _absent_feature(rows: pd.DataFrame) -> str | None:
    absent = np.flatnonzero(np.isnan(as_matrix(rows["features"])).all(axis=0))
    return f"the weather lacks entry {absent[0] + 1} of extra_features" if len(absent) else None


def _fallback(rows: pd.DataFrame) -> str | None:
    reasons = rows["fallback_reason"].dropna()
    if reasons.empty:
        return None
    return f"the fallback weights are in use {_when(rows)} ({reasons.iloc[0]})"


def _kept_scale(rows: pd.DataFrame) -> str | None:
    if not rows["is_scale_kept"].any():
        return None
    return f"too few recent days to calibrate {_when(rows)}; the scale stays as it was"


def _capped(rows: pd.DataFrame) -> str | None:
    capped = rows[rows["flags"].str.contains("capped")]
    if capped.empty:
        return None
    return f"the forecast was cut to the physical limit {_when(capped)}; check kwp and the units"


def _no_band(rows: pd.DataFrame) -> str | None:
    is_weak = rows["lower_kwh"].hasnans or rows["band_flags"].str.contains("short_history").any()
    return f"too few past days for a reliable band {_when(rows)}" if is_weak else None


CHECKS = (
    Check(
        "recent_days_usable",
        schema.DAILY_PRODUCTION,
        f"At least half of the last {RECENT_LOG_DAYS} past days can be learned from.",
        _mostly_unusable,
        "avg(is_usable::INT) < 0.5",
        _recent_past,
    ),
    Check(
        "log_is_on_time",
        schema.DAILY_PRODUCTION,
        "Output is centred where the sun and the arrays put it.",
        suspicions.shifted,
        f"count_if(abs(noon_offset_h) > {suspicions.MAX_NOON_OFFSET_H}) "
        ">= greatest(1, least(count(noon_offset_h) / 5, 10))",
        _with_recent_past,
    ),
    Check(
        "log_is_to_scale",
        schema.DAILY_PRODUCTION,
        "The log is not off by a factor of 1000.",
        suspicions.misscaled,
        f"bool_or(clearness NOT BETWEEN {LOW} AND {HIGH})",
        _with_recent_past,
    ),
    Check(
        "files_agree",
        schema.DAILY_PRODUCTION,
        "Overlapping files give the same totals.",
        suspicions.contradictory,
        f"max(disagreement) > {suspicions.MAX_DISAGREEMENT}",
        _with_recent_past,
    ),
    Check(
        "not_imputed",
        schema.GTI_FORECASTS,
        "Every day has weather.",
        _imputed("GTI"),
        "bool_or(is_imputed)",
    ),
    Check(
        "features_present",
        schema.GTI_FORECASTS,
        "The weather has each of `extra_features`.",
        _absent_feature,
        "bool_or(len(features) > 0)",
    ),
    Check(
        "not_imputed",
        schema.AI_FORECASTS,
        "Every day has an AI forecast.",
        _imputed("AI"),
        "bool_or(is_imputed)",
    ),
    Check(
        "no_fallback",
        schema.FUSION_WEIGHTS,
        "The last day's weights come from the regression.",
        _fallback,
        "count(fallback_reason) > 0",
        _last_day,
    ),
    Check(
        "scale_is_fresh",
        schema.DAILY_SCALE,
        "The last day had enough recent days to calibrate.",
        _kept_scale,
        "bool_or(is_scale_kept)",
        _last_day,
    ),
    Check(
        "within_physical_bounds",
        schema.FORECASTS,
        "No forecast had to be cut to P_max times daylight hours.",
        _capped,
        "bool_or(flags LIKE '%capped%')",
    ),
    Check(
        "has_band",
        schema.FORECAST_UNCERTAINTY,
        "The last day's band rests on enough past errors.",
        _no_band,
        "bool_or(lower_kwh IS NULL OR band_flags != '')",
        _last_day,
    ),
)
