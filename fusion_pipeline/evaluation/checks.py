"""The checks that follow a step of the job, and find its problems. A new one is an entry in CHECKS.

A check judges what is stored, and not only what its run has computed. So a problem stays until its
cause is gone. Only notes are about the run's own days.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.evaluation import scores
from fusion_pipeline.evaluation.portrait import angles_mismatch
from fusion_pipeline.evaluation.roof_events import change_event
from fusion_pipeline.evaluation.roof_faults import roof_fault
from fusion_pipeline.pipeline.engine.runner import MAX_BATCH_SITES
from fusion_pipeline.pipeline.ingest.home_assistant import LOG_NAME
from fusion_pipeline.quality import problems as of_the_log
from fusion_pipeline.quality.size import size_mismatch
from fusion_pipeline.solar.roof_geometry import Angles
from fusion_pipeline.store import checked, schema
from fusion_pipeline.store.results import read_sites
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session, as_matrix
from fusion_pipeline.util.arrays import trailing
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.problems import Problem, note

# The inputs of so many last days are judged, since one day's fault tends to come again.
RECENT_INPUT_DAYS = 7


class Span(NamedTuple):
    """What the days of a check are chosen from: the home's, the run's, and a site's today."""

    home: Days
    computed: Days
    today: date

    def through(self, last: date) -> Days:
        return Days(self.home.first, min(last, self.home.last))


def _computed_days(span: Span) -> Days:
    return span.computed


def _last_computed_day(span: Span) -> Days:
    return Days(span.computed.last, span.computed.last)


def _through_today(span: Span) -> Days:
    return span.through(span.today)


def _through_tomorrow(span: Span) -> Days:
    return span.through(span.today + timedelta(1))


def _last_known_day(span: Span) -> Days:
    last = _through_today(span).last
    return Days(last, last)


def _recent_days(span: Span) -> Days:
    last = _through_tomorrow(span).last
    return Days(last - timedelta(RECENT_INPUT_DAYS - 1), last)


def _scored_days(span: Span) -> Days:
    last = _through_today(span).last
    return Days(last - timedelta(scores.SCORED_DAYS - 1), last)


class Rows(NamedTuple):
    """Which rows a check gets. Checks with the same ones share a read."""

    read: Callable[[Session, list[str], Days], pd.DataFrame]
    days: Callable[[Span], Days]


def _of_table(view: Table, days: Callable[[Span], Days]) -> Rows:
    return Rows(lambda session, sites, wanted: read_sites(session, view, sites, wanted), days)


@dataclass(frozen=True)
class Check:
    """`find` gets one site's `rows` and its settings, and returns its problem or None.

    A fleet calls it for every site, so it should be quick where all is well.
    """

    step: Table
    name: str
    description: str
    rows: Rows
    find: Callable[[pd.DataFrame, Site], Problem | None]


def checks_of(step_name: str) -> list[Check]:
    """The checks that follow that step."""
    return [check for check in CHECKS if check.step.name == step_name]


def run_checks(
    checks: list[Check], session: Session, config: Config, computed: Mapping[str, Days]
) -> dict[str, list[Problem]]:
    """By check, the problems of the sites in `computed`, which has the run's days for each."""
    found: dict[str, list[Problem]] = {check.name: [] for check in checks}
    for rows in dict.fromkeys(check.rows for check in checks):
        for name, days in _by_site(rows, session, config, computed):
            for check in checks:
                if check.rows is rows and (problem := check.find(days, config.sites[name])):
                    found[check.name].append(problem._replace(site=name))
    return found


def _by_site(
    rows: Rows, session: Session, config: Config, computed: Mapping[str, Days]
) -> Iterator[tuple[str, pd.DataFrame]]:
    home_days = Days(config.start, config.last_day())
    sites_by_days = defaultdict(list)
    for name, days in sorted(computed.items()):
        sites_by_days[rows.days(Span(home_days, days, config.sites[name].today()))].append(name)
    for days, sites in sites_by_days.items():
        for start in range(0, len(sites), MAX_BATCH_SITES):
            batch = rows.read(session, sites[start : start + MAX_BATCH_SITES], days)
            for name, own in batch.groupby("site").indices.items():
                yield name, batch[own[0] : own[-1] + 1]


def _when(rows: pd.DataFrame) -> str:
    last = f"{rows['date'].max():%Y-%m-%d}"
    return f"on {last}" if len(rows) == 1 else f"on {len(rows)} days, the last being {last}"


def _has_flag(flags: pd.Series, flag: str) -> np.ndarray:
    return np.array([flag in of_day.split() for of_day in flags.tolist()])


def _disagreeing_files(rows: pd.DataFrame, site: Site) -> Problem | None:
    names = [
        ["Home Assistant" if file == LOG_NAME else file for file in of_day]
        for of_day in rows["files"]
    ]
    return of_the_log.contradictory(rows.assign(files=names), site)


def _changed_roof(rows: pd.DataFrame, site: Site) -> Problem | None:
    if not rows["roof_flags"].iloc[-1]:
        return None
    [row] = rows.to_dict("records")
    if "not_producing" in row["roof_flags"]:
        return note("the last logged day gave next to nothing")
    if "roof_changed" in row["roof_flags"] and row["level"] != row["former_level"]:
        return note(change_event(row).sentence)
    return None


def _imputed(forecast_name: str, rows: pd.DataFrame, site: Site) -> Problem | None:
    is_imputed = rows["is_imputed"].to_numpy()
    if not is_imputed.any():
        return None
    return note(f"the {forecast_name} forecast is imputed {_when(rows[is_imputed])}")


def _absent_feature(rows: pd.DataFrame, site: Site) -> Problem | None:
    features = as_matrix(rows["features"][~rows["is_imputed"]])
    is_absent = np.isnan(features).all(axis=0)
    if not len(features) or not is_absent.any():
        return None
    return Problem(
        "feature_missing",
        f"The weather lacks entry {is_absent.argmax() + 1} of `extra_features`. Correct its name "
        "in fusion.toml, or take it out.",
    )


def _unfitted_model(rows: pd.DataFrame, site: Site) -> Problem | None:
    errors = rows["fit_error"]
    if pd.isna(errors.iloc[-1]):
        return None
    failing = rows[trailing(errors.notna().to_numpy())]
    return Problem(
        "model_failing",
        f"The learned model cannot be fitted ({errors.iloc[-1]}), so the forecast comes from the "
        "physics. Fusion tries again by itself. If this lasts, choose another `model`.",
        since=min(failing["date"].iloc[0].date(), site.today()),
    )


def _fallback(rows: pd.DataFrame, site: Site) -> Problem | None:
    reason = rows["fallback_reason"].iloc[-1]
    if pd.isna(reason):
        return None
    return note(f"the fallback weights are in use {_when(rows)} ({reason})")


def _kept_scale(rows: pd.DataFrame, site: Site) -> Problem | None:
    if not rows["is_scale_kept"].to_numpy().any():
        return None
    return note(f"too few recent days to calibrate {_when(rows)}; the scale stays as it was")


def _without_weather(rows: pd.DataFrame, site: Site) -> Problem | None:
    is_guess = rows["is_guess"].to_numpy()
    if not is_guess[-1] or rows["date"].iloc[-1].date() < site.today():
        return None
    guesses = rows[trailing(is_guess)]
    advice = "Check that its weather service answers."
    if site.weather == "files":
        advice = "Put a newer forecast into its folder `weather` in the inbox."
    return Problem(
        "weather_missing",
        "There is no weather for the coming day, so its forecast is only what the roof usually "
        f"gives. {advice}",
        since=min(guesses["date"].iloc[0].date(), site.today()),
    )


def _beyond_physics(rows: pd.DataFrame, site: Site) -> Problem | None:
    recent = rows[-RECENT_INPUT_DAYS:]
    is_dropped = _has_flag(recent["flags"], "impossible_input")
    if is_dropped.any():
        dropped = recent[is_dropped]
        names = ", ".join(dropped["impossible_inputs"].str.split(", ").explode().unique())
        return Problem(
            "forecast_impossible",
            f"An impossible external forecast is not used {_when(dropped)}. Check the unit of "
            f"{names}, and `kwp`.",
        )
    is_capped = _has_flag(recent["flags"], "capped")
    if not is_capped.any():
        return None
    return note(f"the forecast was cut to the physical limit {_when(recent[is_capped])}")


def _weak_band(rows: pd.DataFrame, site: Site) -> Problem | None:
    is_missing = np.isnan(rows["lower_kwh"].to_numpy())
    is_weak = is_missing | _has_flag(rows["band_flags"], "short_history")
    if not is_weak.any():
        return None
    return note(f"too few past days for a reliable band {_when(rows)}")


_LOG = Rows(checked.logged_days, _through_today)
_FORECASTS = Rows(checked.forecast_inputs, _through_tomorrow)
_SCORES = Rows(checked.day_ahead_scores, _scored_days)

CHECKS = (
    Check(
        step=schema.ROOF_GEOMETRY,
        name="angles_fit_the_log",
        description="The clearest days do not rule out the stated tilt and azimuth.",
        rows=_of_table(
            schema.ROOF_GEOMETRY.only(*Angles._fields, "contradicts_settings"), _last_known_day
        ),
        find=angles_mismatch,
    ),
    Check(
        step=schema.DAILY_PRODUCTION,
        name="recent_days_usable",
        description="Readings keep coming, and most recent days can be learned from.",
        rows=_LOG,
        find=of_the_log.missing_or_unusable,
    ),
    Check(
        step=schema.DAILY_PRODUCTION,
        name="log_is_on_time",
        description="Output is centred where the sun and the arrays put it.",
        rows=_LOG,
        find=of_the_log.shifted,
    ),
    Check(
        step=schema.DAILY_PRODUCTION,
        name="log_is_to_scale",
        description="All days of the log fit the stated size.",
        rows=_LOG,
        find=size_mismatch,
    ),
    Check(
        step=schema.DAILY_PRODUCTION,
        name="files_agree",
        description="Overlapping files give the same totals.",
        rows=Rows(checked.disagreeing_days, _through_today),
        find=_disagreeing_files,
    ),
    Check(
        step=schema.DAILY_PRODUCTION,
        name="log_is_not_curtailed",
        description="Output does not look curtailed, or `curtailed` says whether it is.",
        rows=_LOG,
        find=of_the_log.curtailed,
    ),
    Check(
        step=schema.DAILY_PRODUCTION,
        name="log_is_within_inverter",
        description="The log does not keep exceeding `inverter_kw`.",
        rows=_LOG,
        find=of_the_log.above_inverter,
    ),
    Check(
        step=schema.ROOF_LEVELS,
        name="roof_is_unchanged",
        description="The roof produces on the last day, and its performance has not just changed.",
        rows=_of_table(
            schema.ROOF_LEVELS.only("level", "former_level", "since", "roof_flags"),
            _last_computed_day,
        ),
        find=_changed_roof,
    ),
    Check(
        step=schema.GTI_FORECASTS,
        name="not_imputed",
        description="Every day has weather.",
        rows=_of_table(schema.GTI_FORECASTS.only("is_imputed"), _computed_days),
        find=partial(_imputed, "GTI"),
    ),
    Check(
        step=schema.GTI_FORECASTS,
        name="features_present",
        description="The weather has each of `extra_features`.",
        rows=_of_table(schema.GTI_FORECASTS.only("features", "is_imputed"), _recent_days),
        find=_absent_feature,
    ),
    Check(
        step=schema.AI_FORECASTS,
        name="not_imputed",
        description="Every day has an AI forecast.",
        rows=_of_table(schema.AI_FORECASTS.only("is_imputed"), _computed_days),
        find=partial(_imputed, "AI"),
    ),
    Check(
        step=schema.AI_FORECASTS,
        name="model_is_fitted",
        description="The fit of the coming day's model did not fail.",
        rows=_of_table(schema.AI_FORECASTS.only("fit_error"), _through_tomorrow),
        find=_unfitted_model,
    ),
    Check(
        step=schema.FUSION_WEIGHTS,
        name="no_fallback",
        description="The last day's weights come from the regression.",
        rows=_of_table(schema.FUSION_WEIGHTS.only("fallback_reason"), _last_computed_day),
        find=_fallback,
    ),
    Check(
        step=schema.DAILY_SCALE,
        name="scale_is_fresh",
        description="The last day had enough recent days to calibrate.",
        rows=_of_table(schema.DAILY_SCALE.only("is_scale_kept"), _last_computed_day),
        find=_kept_scale,
    ),
    Check(
        step=schema.FORECASTS,
        name="has_weather",
        description="The coming day's forecast rests on weather, or on an external forecast.",
        rows=_FORECASTS,
        find=_without_weather,
    ),
    Check(
        step=schema.FORECASTS,
        name="within_physical_bounds",
        description="No recent forecast was cut or dropped for exceeding what the roof can give.",
        rows=_FORECASTS,
        find=_beyond_physics,
    ),
    Check(
        step=schema.FORECAST_UNCERTAINTY,
        name="has_band",
        description="The last day's band rests on enough past errors.",
        rows=_of_table(
            schema.FORECAST_UNCERTAINTY.only("lower_kwh", "band_flags"), _last_computed_day
        ),
        find=_weak_band,
    ),
    Check(
        step=schema.FORECAST_SCORES,
        name="error_is_steady",
        description="The error has not risen sharply of late.",
        rows=_SCORES,
        find=scores.error_drift,
    ),
    Check(
        step=schema.FORECAST_SCORES,
        name="band_holds",
        description="The band misses no more than chance allows.",
        rows=_SCORES,
        find=scores.undercoverage,
    ),
    Check(
        step=schema.FORECAST_SCORES,
        name="roof_is_producing",
        description="The roof is neither dead nor weakened.",
        rows=Rows(checked.roof_days, _through_today),
        find=roof_fault,
    ),
)
