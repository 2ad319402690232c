"""Runs a stage for every site: reads what it declares, has it computed, and stores the result.

Sites go in batches, so memory stays bounded. Only this process touches the database.
"""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import Days
from fusion_pipeline.stages.batch import Batch, Computed, compute
from fusion_pipeline.stages.fingerprint import fingerprints
from fusion_pipeline.stages.graph import LAST_STAGE, STAGES
from fusion_pipeline.stages.planning import plan
from fusion_pipeline.stages.stage import Reads, Stage, Window
from fusion_pipeline.stages.workers import Workers, workers_for
from fusion_pipeline.store import fits, results
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import PLACE, Table

log = logging.getLogger(__name__)

MAX_BATCH_SITES = 200
# Of hourly or finer rows.
MAX_BATCH_SITE_DAYS = 6000


@dataclass
class Outcome:
    """The days computed for each stage's table and site, and why each failed site failed."""

    computed: dict[Table, dict[str, Days]] = field(default_factory=lambda: defaultdict(dict))
    failures: dict[str, str] = field(default_factory=dict)


def materialize(
    stage: Stage, home: Home, database: Database, days: Days, is_forced: bool = True
) -> Outcome:
    """Compute `days`, after whatever they rest on that is missing or out of date."""
    outcome, config = Outcome(), home.config
    with database.turn():
        with database.reading() as session:
            steps = plan(session, home, stage, days, is_forced)
        for step, spans in steps.items():
            alike = defaultdict(list)
            for site in spans:
                if site not in outcome.failures:
                    alike[spans[site], config.sites[site].timezone].append(site)
            with workers_for(config, len(spans), sum(map(len, spans.values()))) as workers:
                run = _Run(step, config, database, workers, outcome)
                for (span, _), sites in alike.items():
                    if step.light_reads:
                        sites = run.in_batches(sites, span, step.light_reads, has_history=False)
                    run.in_batches(sites, span, step.reads(config.fusion), has_history=True)
    return outcome


@dataclass(frozen=True)
class _Run:
    stage: Stage
    config: Config
    database: Database
    workers: Workers
    outcome: Outcome

    def in_batches(
        self, sites: list[str], days: Days, reads: Reads, has_history: bool
    ) -> list[str]:
        """For sites in one time zone. Returns those that need more than `reads`."""
        fine = [len(self._days_read(days, x)) for table, x in reads.items() if not table.is_daily]
        size = MAX_BATCH_SITE_DAYS // max(len(days), *fine, 1)
        size, left = min(max(size, self.workers.count), MAX_BATCH_SITES), []
        for start in range(0, len(sites), size):
            batch = self._read(sites[start : start + size], days, reads, has_history)
            parts = self._compute(batch)
            self._write(batch, [part for part in parts if part.done])
            left += [site for part in parts for site in part.needing_history]
        return left

    def _days_read(self, days: Days, window: Window) -> Days:
        shifted = days.shifted(*window)
        return Days(max(shifted.first, self.config.start), shifted.last)

    def _read(self, names: list[str], days: Days, reads: Reads, has_history: bool) -> Batch:
        sites, number = {name: self.config.sites[name] for name in names}, STAGES.index(self.stage)
        first = sites[names[0]]
        with self.database.reading() as session:
            frames = {
                table: session.read_many(
                    table,
                    [site.place for site in sites.values()] if PLACE in table.columns else names,
                    self._days_read(days, window),
                    first.timezone,
                )
                for table, window in reads.items()
            }
            known = (
                fits.load_fits(session, self.database.cache, self._settled(names), days.first)
                if self.stage.light_reads
                else {}
            )
        who = names[0] if len(names) == 1 else f"{len(names)} sites from {names[0]} on"
        log.info("[%d/%d] %s: %s, %s", number + 1, len(STAGES), self.stage.name, who, days)
        tomorrow = first.today() + timedelta(1)
        return Batch(
            number,
            self.config.fusion,
            days,
            tomorrow,
            has_history,
            sites,
            range(len(names)),
            frames,
            known,
        )

    def _compute(self, batch: Batch) -> list[Computed]:
        size = len(batch.sites)
        parts = self.workers.map(compute, list(map(batch.part, self.workers.shares(size))))
        if parts is None and size > 1:
            # Halving finds the site that kills its worker, as by running out of memory.
            halves = (range(size // 2), range(size // 2, size))
            return [part for half in halves for part in self._compute(batch.part(half))]
        parts = parts or [Computed(failures=dict.fromkeys(batch.sites, ("its worker died", "")))]
        for part in parts:
            for site, (cause, trace) in part.failures.items():
                self.outcome.failures[site] = f"{self.stage.name} failed: {cause}"
                log.error("%s: %s", site, self.outcome.failures[site])
                log.debug("%s", trace)
        return parts

    def _write(self, batch: Batch, parts: list[Computed]) -> None:
        done = [site for part in parts for site in part.done]
        if not done:
            return
        settled = self._settled(done)
        passing = {site: fingerprints(self.config, site)[1] for site in done}
        with self.database.writing() as session:
            for table in self.stage.tables:
                rows = pd.concat([part.rows[table] for part in parts], ignore_index=True)
                is_outlook = rows["date"] > pd.Timestamp(batch.tomorrow)
                marks = np.where(is_outlook, rows["site"].map(passing), rows["site"].map(settled))
                session.replace_days(table, done, batch.days, rows.assign(fingerprint=marks))
            if fitted := {site: kept for part in parts for site, kept in part.fits.items()}:
                fits.save_fits(session, self.database.cache, settled, fitted)
            if self.stage is LAST_STAGE:
                results.issue_forecasts(session, done, batch.days)
        self.outcome.computed[self.stage.table] |= dict.fromkeys(done, batch.days)

    def _settled(self, sites: list[str]) -> dict[str, str]:
        return {site: fingerprints(self.config, site)[0] for site in sites}
