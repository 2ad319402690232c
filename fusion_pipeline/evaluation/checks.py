"""The checks on the daily tables, which Dagster shows. A new one is an entry in CHECKS."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.evaluation.overview import change_event
from fusion_pipeline.pipeline.engine.runner import MAX_BATCH_SITES
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.quality import problems
from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session, as_matrix, split_by_key
from fusion_pipeline.util.days import Days

RECENT_LOG_DAYS = 14
MAX_NAMED_SITES = 20


def _all_days(days: Days, config: Config) -> Days:
    return days


def _last_day(days: Days, config: Config) -> Days:
    return Days(days.last, days.last)


def _recent_past(days: Days, config: Config, count: int = RECENT_LOG_DAYS) -> Days:
    yesterday = config.today() - timedelta(1)
    last = min(days.last, yesterday)
    return Days(last - timedelta(count - 1), last)


def _all_days_and_recent_past(days: Days, config: Config) -> Days:
    return Days(min(days.first, _recent_past(days, config).first), days.last)


@dataclass(frozen=True)
class Check:
    """`find` gets one site's rows of `view`, and returns the problem or None.

    `looks_at` picks the days of those rows, from the days that a run has computed. A fleet calls
    `find` for every site, so it should be quick where all is well.
    """

    name: str
    description: str
    view: Table
    find: Callable[[pd.DataFrame], str | None]
    looks_at: Callable[[Days, Config], Days] = _all_days

    def problems(self, session: Session, config: Config, computed: dict[str, Days]) -> list[str]:
        """A line for each site that has the problem, up to MAX_NAMED_SITES."""
        lines = []
        for site, rows in self._rows_by_site(session, config, computed):
            problem = None if rows.empty else self.find(rows)
            if problem:
                lines.append(f"{site}: {problem}")
            if len(lines) == MAX_NAMED_SITES:
                return [*lines, "and perhaps more; `fusion show` lists the sites with problems"]
        return lines

    def _rows_by_site(
        self, session: Session, config: Config, computed: dict[str, Days]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        sites_by_days = defaultdict(list)
        for site, days in sorted(computed.items()):
            sites_by_days[days].append(site)
        for days, sites in sites_by_days.items():
            checked_days = self.looks_at(days, config)
            for start in range(0, len(sites), MAX_BATCH_SITES):
                batch = sites[start : start + MAX_BATCH_SITES]
                rows = session.read_many(self.view, batch, checked_days, config.timezone)
                yield from zip(batch, split_by_key(rows, range(len(batch))), strict=True)


def checks_of(stage: Stage) -> list[Check]:
    """The checks on the stage's own table."""
    return [check for check in CHECKS if check.view == stage.table]


def _when(rows: pd.DataFrame) -> str:
    last = f"{rows['date'].max():%Y-%m-%d}"
    return f"on {last}" if len(rows) == 1 else f"on {len(rows)} days, the last being {last}"


def _has_flag(flags: pd.Series, flag: str) -> np.ndarray:
    return np.array([flag in of_day.split() for of_day in flags.tolist()])


def _mostly_unusable(rows: pd.DataFrame) -> str | None:
    is_usable = rows["is_usable"].to_numpy()
    if is_usable.mean() >= 0.5:
        return None
    unusable = rows[~is_usable]
    return f"production is unusable {_when(unusable)} (mostly {unusable['reason'].mode()[0]})"


def _changed_roof(rows: pd.DataFrame) -> str | None:
    if not rows["roof_flags"].iloc[-1]:
        return None
    [row] = rows.to_dict("records")
    if "not_producing" in row["roof_flags"]:
        return "the roof gives next to nothing; look at the inverter, and for snow"
    if "roof_changed" in row["roof_flags"] and row["level"] != row["former_level"]:
        return change_event(row).sentence
    return None


def _imputed(forecast_name: str, rows: pd.DataFrame) -> str | None:
    is_imputed = rows["is_imputed"].to_numpy()
    if not is_imputed.any():
        return None
    return f"the {forecast_name} forecast is imputed {_when(rows[is_imputed])}"


def _absent_feature(rows: pd.DataFrame) -> str | None:
    is_absent = np.isnan(as_matrix(rows["features"])).all(axis=0)
    if not is_absent.any():
        return None
    return f"the weather lacks entry {is_absent.argmax() + 1} of extra_features"


def _fallback(rows: pd.DataFrame) -> str | None:
    reason = rows["fallback_reason"].iloc[-1]
    if pd.isna(reason):
        return None
    return f"the fallback weights are in use {_when(rows)} ({reason})"


def _kept_scale(rows: pd.DataFrame) -> str | None:
    if not rows["is_scale_kept"].to_numpy().any():
        return None
    return f"too few recent days to calibrate {_when(rows)}; the scale stays as it was"


def _capped(rows: pd.DataFrame) -> str | None:
    is_dropped = _has_flag(rows["flags"], "impossible_input")
    if is_dropped.any():
        when = _when(rows[is_dropped])
        return f"an impossible external forecast is not used {when}; check its unit, and kwp"
    is_capped = _has_flag(rows["flags"], "capped")
    if not is_capped.any():
        return None
    when = _when(rows[is_capped])
    return f"the forecast was cut to the physical limit {when}; check kwp and the units"


def _weak_band(rows: pd.DataFrame) -> str | None:
    is_missing = np.isnan(rows["lower_kwh"].to_numpy())
    is_weak = is_missing | _has_flag(rows["band_flags"], "short_history")
    if not is_weak.any():
        return None
    return f"too few past days for a reliable band {_when(rows)}"


CHECKS = (
    Check(
        name="recent_days_usable",
        description=f"At least half of the last {RECENT_LOG_DAYS} past days can be learned from.",
        view=schema.DAILY_PRODUCTION.only("is_usable", "reason"),
        find=_mostly_unusable,
        looks_at=_recent_past,
    ),
    Check(
        name="log_is_on_time",
        description="Output is centred where the sun and the arrays put it.",
        view=schema.DAILY_PRODUCTION.only("noon_offset_h", "clearness", "reason"),
        find=problems.shifted,
        looks_at=_all_days_and_recent_past,
    ),
    Check(
        name="log_is_to_scale",
        description="The log is not off by a factor of 1000.",
        view=schema.DAILY_PRODUCTION.only("clearness"),
        find=problems.misscaled,
        looks_at=_all_days_and_recent_past,
    ),
    Check(
        name="files_agree",
        description="Overlapping files give the same totals.",
        view=schema.DAILY_PRODUCTION.only("disagreement"),
        find=problems.contradictory,
        looks_at=_all_days_and_recent_past,
    ),
    Check(
        name="log_is_not_curtailed",
        description="Output does not look curtailed, or `curtailed` says whether it is.",
        view=schema.DAILY_PRODUCTION.only("looks_held_back", "peak_kw"),
        find=problems.curtailed,
        looks_at=partial(_recent_past, count=problems.CURTAILMENT_STRETCH_DAYS),
    ),
    Check(
        name="log_is_within_inverter",
        description="The log does not keep exceeding `inverter_kw`.",
        view=schema.DAILY_PRODUCTION.only("inverter_share", "is_usable"),
        find=problems.above_inverter,
        looks_at=_all_days_and_recent_past,
    ),
    Check(
        name="roof_is_unchanged",
        description="The roof produces on the last day, and its performance has not just changed.",
        view=schema.ROOF_LEVELS.only("level", "former_level", "since", "roof_flags"),
        find=_changed_roof,
        looks_at=_last_day,
    ),
    Check(
        name="not_imputed",
        description="Every day has weather.",
        view=schema.GTI_FORECASTS.only("is_imputed"),
        find=partial(_imputed, "GTI"),
    ),
    Check(
        name="features_present",
        description="The weather has each of `extra_features`.",
        view=schema.GTI_FORECASTS.only("features"),
        find=_absent_feature,
    ),
    Check(
        name="not_imputed",
        description="Every day has an AI forecast.",
        view=schema.AI_FORECASTS.only("is_imputed"),
        find=partial(_imputed, "AI"),
    ),
    Check(
        name="no_fallback",
        description="The last day's weights come from the regression.",
        view=schema.FUSION_WEIGHTS.only("fallback_reason"),
        find=_fallback,
        looks_at=_last_day,
    ),
    Check(
        name="scale_is_fresh",
        description="The last day had enough recent days to calibrate.",
        view=schema.DAILY_SCALE.only("is_scale_kept"),
        find=_kept_scale,
        looks_at=_last_day,
    ),
    Check(
        name="within_physical_bounds",
        description="No forecast had to be cut or dropped for exceeding what the roof can give.",
        view=schema.FORECASTS.only("flags"),
        find=_capped,
    ),
    Check(
        name="has_band",
        description="The last day's band rests on enough past errors.",
        view=schema.FORECAST_UNCERTAINTY.only("lower_kwh", "band_flags"),
        find=_weak_band,
        looks_at=_last_day,
    ),
)
