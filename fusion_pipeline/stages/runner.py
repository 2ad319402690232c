"""Runs a stage for every site: reads what it declares, computes, and stores the result."""

import logging
from dataclasses import dataclass, field
from datetime import date

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.errors import FusionError
from fusion_pipeline.stages.fingerprint import fingerprint
from fusion_pipeline.stages.graph import LAST_STAGE, STAGES, upstream_stages
from fusion_pipeline.stages.stage import Stage, Task, Window
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.session import Session

log = logging.getLogger(__name__)


class MissingLookBackError(FusionError):
    """The rows that a stage must read are missing or out of date."""


@dataclass
class Outcome:
    """The days computed for each site that succeeded, and why each other site failed."""

    computed: dict[str, Days] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


def first_outdated_day(
    session: Session, config: Config, site: str, stage: Stage, last: date
) -> date | None:
    days = Days(config.start, last)
    return session.first_outdated_day(stage.table, site, days, fingerprint(config, site))


def pending_days(config: Config, database: Database, last: date) -> Days:
    """From the first day that any stage lacks for any site through `last`; at least that day."""
    with database.reading() as session:
        firsts = [
            first_outdated_day(session, config, site, stage, last) or last
            for site in config.sites
            for stage in STAGES
        ]
    return Days(min(firsts), last)


def materialize(stage: Stage, config: Config, database: Database, days: Days) -> Outcome:
    """Compute `days`, and with them any earlier day of the stage that is missing or out of date."""
    outcome = Outcome()
    with database.turn():
        for site in config.sites:
            try:
                outcome.computed[site] = _materialize_site(stage, config, database, site, days)
            except MissingLookBackError as error:
                outcome.failures[site] = str(error)
            except FusionError:
                raise
            # One site's fault, whatever it is, must not cost the others their forecast.
            except Exception as error:
                log.exception("Site %r: %s failed: %r", site, stage.name, error)
                outcome.failures[site] = f"{stage.name} failed: {error!r}"
    return outcome


def _materialize_site(
    stage: Stage, config: Config, database: Database, site: str, days: Days
) -> Days:
    timezone = config.sites[site].timezone
    with database.reading() as session:
        _check_look_back(session, config, site, stage, days)
        first_outdated = first_outdated_day(session, config, site, stage, days.last)
        days = Days(min(days.first, first_outdated or days.first), days.last)
        frames = {
            table: session.read(table, site, _days_read(config, days, window), timezone)
            for table, window in stage.reads(config.fusion).items()
        }

    step = [other.name for other in STAGES].index(stage.name) + 1
    log.info("[%d/%d] %s: %s, %s", step, len(STAGES), stage.name, site, days)
    results = stage.compute(Task(config.sites[site], config.fusion, days, frames))

    with database.writing() as session:
        for table in stage.tables:
            rows = results[table].assign(fingerprint=fingerprint(config, site))
            session.replace_days(table, site, days, rows)
        if stage is LAST_STAGE:
            session.issue_forecasts(site, days)
    return days


def _days_read(config: Config, days: Days, window: Window) -> Days:
    shifted = days.shifted(*window)
    return Days(max(shifted.first, config.start), shifted.last)


def _check_look_back(session: Session, config: Config, site: str, stage: Stage, days: Days) -> None:
    for upstream, window in upstream_stages(stage, config.fusion).items():
        last = days.shifted(*window).last
        if upstream.table is not stage.table and (
            first := first_outdated_day(session, config, site, upstream, last)
        ):
            raise MissingLookBackError(
                f"{stage.name} needs {upstream.name}, which is missing or out of date. Backfill "
                f"{upstream.name} and its upstream assets for {Days(first, last)}, "
                "or run `fusion run`."
            )
