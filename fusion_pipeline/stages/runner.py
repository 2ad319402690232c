"""Runs a stage for every site: reads what it declares, computes, and stores the result."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import Days
from fusion_pipeline.errors import FusionError
from fusion_pipeline.stages.fingerprint import fingerprints
from fusion_pipeline.stages.graph import LAST_STAGE, STAGES, sources_of, upstream_stages
from fusion_pipeline.stages.inbox import was_never_read
from fusion_pipeline.stages.stage import Stage, Task, Window
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import PLACE, Table
from fusion_pipeline.store.session import Session

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    """The days computed for each stage's table and site, and why each failed site failed."""

    computed: dict[Table, dict[str, Days]] = field(default_factory=lambda: defaultdict(dict))
    failures: dict[str, str] = field(default_factory=dict)


def pending_days(config: Config, database: Database, last: date) -> Days:
    """From the first day that any stage lacks for any site through `last`; at least that day."""
    with database.reading() as session:
        firsts = [
            _first_outdated_day(session, config, site, stage, last) or last
            for site in config.sites
            for stage in STAGES
        ]
    return Days(min(firsts), last)


def materialize(stage: Stage, home: Home, database: Database, days: Days) -> Outcome:
    """Compute `days`, after whatever they rest on that is missing or out of date."""
    outcome = Outcome()
    with database.turn():
        with database.reading() as session:
            plans = {site: _plan(session, home, site, stage, days) for site in home.config.sites}
        for site, plan in plans.items():
            for step, step_days in plan:
                try:
                    _compute(step, home.config, database, site, step_days)
                except FusionError:
                    raise
                # One site's fault, whatever it is, must not cost the others their forecast.
                except Exception as error:
                    outcome.failures[site] = f"{step.name} failed: {error!r}"
                    log.exception("%s: %s", site, outcome.failures[site])
                    break
                outcome.computed[step.table][site] = step_days
    return outcome


def _plan(
    session: Session, home: Home, site: str, target: Stage, days: Days
) -> list[tuple[Stage, Days]]:
    """The stages and days to compute, in order, for `target` to have all of its look-back."""
    config, plan = home.config, []
    needed_through = {target: days.last}
    for stage in reversed(STAGES):
        if (last := needed_through.get(stage)) is None:
            continue
        first = _first_outdated_day(session, config, site, stage, last)
        if stage is target:
            first = min(days.first, first or days.first)
        if first is None:
            continue
        plan.append((stage, Days(first, last)))
        for upstream, window in upstream_stages(stage, config.fusion).items():
            last_read = Days(first, last).shifted(*window).last
            needed_through[upstream] = max(last_read, needed_through.get(upstream, last_read))
        for source in sources_of(stage, config.fusion):
            if was_never_read(source, home, site, session):
                raise FusionError(
                    f"{target.name} rests on inbox/{site}/{source.folder}, which has not been "
                    f"read yet. Materialize {source.table.name} first, or run `fusion run`."
                )
    return plan[::-1]


def _first_outdated_day(
    session: Session, config: Config, site: str, stage: Stage, last: date
) -> date | None:
    days = Days(config.start, last)
    return session.first_outdated_day(stage.table, site, days, *fingerprints(config, site))


def _compute(stage: Stage, config: Config, database: Database, site: str, days: Days) -> None:
    log.info("[%d/%d] %s: %s, %s", STAGES.index(stage) + 1, len(STAGES), stage.name, site, days)
    timezone = config.sites[site].timezone
    with database.reading() as session:
        frames = {
            table: session.read(
                table,
                config.sites[site].place if PLACE in table.columns else site,
                _days_read(config, days, window),
                timezone,
            )
            for table, window in stage.reads(config.fusion).items()
        }

    tomorrow = config.sites[site].today() + timedelta(1)
    results = stage.compute(Task(config.sites[site], config.fusion, days, frames, tomorrow))
    settled, provisional = fingerprints(config, site)

    with database.writing() as session:
        for table in stage.tables:
            rows = results[table][results[table]["date"] >= days.index[0]]
            is_outlook = rows["date"] > pd.Timestamp(tomorrow)
            rows = rows.assign(fingerprint=np.where(is_outlook, provisional, settled))
            session.replace_days(table, site, days, rows)
        if stage is LAST_STAGE:
            session.issue_forecasts(site, days)


def _days_read(config: Config, days: Days, window: Window) -> Days:
    shifted = days.shifted(*window)
    return Days(max(shifted.first, config.start), shifted.last)
