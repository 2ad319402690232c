"""Carries out a plan: reads what each stage declares, has it computed, and stores the result.

Sites go in batches, so memory stays bounded. Only this process touches the database: a worker runs
`compute`, which takes frames and gives frames.
"""

import logging
import traceback
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, FusionSettings, Site
from fusion_pipeline.forecast.walk_forward import Fit
from fusion_pipeline.pipeline.engine.planning import Graph, Plan, fingerprints
from fusion_pipeline.pipeline.engine.stage import LookBack, Reads, Stage, Task, Written
from fusion_pipeline.pipeline.engine.workers import Workers, workers_for
from fusion_pipeline.store.cache import load_fits, save_fits
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.freshness import Fingerprints
from fusion_pipeline.store.schema import PLACE, Table
from fusion_pipeline.store.session import rows_of_keys, split_by_key
from fusion_pipeline.util import progress
from fusion_pipeline.util.days import Days

log = logging.getLogger(__name__)

# Both bound a batch's memory. With them, 1,000 roofs take what docs/speed.md states.
MAX_BATCH_SITES = 200
# Only the days of hourly or finer rows count, since daily rows are small.
MAX_BATCH_SITE_DAYS = 6000


@dataclass(frozen=True)
class Batch:
    """The tasks of several sites, with their rows in one frame for each table.

    `key_numbers` says which rows are whose, in the order of `sites`. If the batch
    `is_between_fits`, its frames hold only the stage's `reads_between_fits`. A task may keep so
    many `cores` busy.
    """

    stage: Stage
    settings: FusionSettings
    days: Days
    tomorrow: date
    sites: dict[str, Site]
    key_numbers: range
    frames: dict[Table, pd.DataFrame]
    fits: dict[str, list[Fit]]
    is_between_fits: bool
    cores: int

    def part(self, positions: slice) -> "Batch":
        """The batch of the sites at these positions."""
        names = list(self.sites)[positions]
        key_numbers = self.key_numbers[positions]
        return replace(
            self,
            sites={name: self.sites[name] for name in names},
            key_numbers=key_numbers,
            frames={table: rows_of_keys(rows, key_numbers) for table, rows in self.frames.items()},
            fits={name: self.fits[name] for name in names if name in self.fits},
        )

    def tasks(self) -> Iterator[tuple[str, Task]]:
        """Each site's name and task."""
        split = {table: split_by_key(rows, self.key_numbers) for table, rows in self.frames.items()}
        for position, (name, site) in enumerate(self.sites.items()):
            frames = {table: by_site[position] for table, by_site in split.items()}
            fits = self.fits.get(name, [])
            task = Task(site, self.settings, self.days, frames, self.tomorrow, fits, self.cores)
            yield name, task


class Failure(NamedTuple):
    """Why a site has no result."""

    cause: str
    traceback: str = ""


@dataclass
class Computed:
    """What came of a batch. Each site is `done`, `due_for_a_fit` or among the `failures`.

    `rows` are those of the sites that are done, with a column `site`.
    """

    done: list[str] = field(default_factory=list)
    rows: dict[Table, pd.DataFrame] = field(default_factory=dict)
    changed_fits: dict[str, Sequence[Fit]] = field(default_factory=dict)
    due_for_a_fit: list[str] = field(default_factory=list)
    failures: dict[str, Failure] = field(default_factory=dict)


def compute(batch: Batch) -> Computed:
    """Computes each task of the batch, and returns what came of them all."""
    stage = batch.stage
    computed = Computed()
    rows_by_table: dict[Table, list[pd.DataFrame]] = {}
    for position, (name, task) in enumerate(batch.tasks()):
        try:
            if batch.is_between_fits and stage.fitting and stage.fitting.is_due(task):
                computed.due_for_a_fit.append(name)
                continue
            with progress.part(position, position + 1, of=len(batch.sites)):
                result = stage.compute(task)
        # One site's fault, whatever it is, must not cost the others their forecast.
        except Exception as error:  # noqa: BLE001
            computed.failures[name] = Failure(repr(error), traceback.format_exc())
            continue
        computed.done.append(name)
        if list(result.fits) != list(task.fits):
            computed.changed_fits[name] = result.fits
        for table in stage.tables:
            rows_by_table.setdefault(table, []).append(result.rows[table])

    for table, frames in rows_by_table.items():
        lengths = [len(frame) for frame in frames]
        sites = np.repeat(np.array(computed.done, object), lengths)
        computed.rows[table] = pd.concat(frames, ignore_index=True).assign(site=sites)
    return computed


@dataclass
class Outcome:
    """The days computed for each stage's table and site, and why each failed site failed."""

    computed: dict[Table, dict[str, Days]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, later: "Outcome") -> None:
        """Takes in the outcome of a later step."""
        self.failures.update(later.failures)
        for table, days_by_site in later.computed.items():
            self.computed.setdefault(table, {}).update(days_by_site)


def carry_out(plan: Plan, graph: Graph, config: Config, database: Database) -> Outcome:
    """Computes and stores the plan's days, and returns what came of it.

    A site that fails is left out of the later stages. The caller holds the write lock.
    """
    outcome = Outcome()
    # The dates are taken once, so that all that is computed across midnight is out of date.
    todays = {site.timezone: site.today() for site in config.sites.values()}
    for stage, days_by_site in plan.items():
        # The sites of a batch share one query, so they must share their days and their midnight.
        alike = defaultdict(list)
        for name, days in days_by_site.items():
            if name not in outcome.failures:
                alike[days, config.sites[name].timezone].append(name)

        if not alike:
            continue
        label = f"[{graph.stages.index(stage) + 1}/{len(graph.stages)}] {stage.name}"
        site_days = sum(len(days) for days in days_by_site.values())
        with (
            progress.step(stage.name),
            workers_for(config, len(days_by_site), site_days) as workers,
        ):
            for position, ((days, timezone), names) in enumerate(alike.items()):
                run = _StageRun(
                    stage=stage,
                    label=label,
                    unused_keys=graph.unused_keys(stage),
                    days=days,
                    timezone=timezone,
                    today=todays[timezone],
                    config=config,
                    database=database,
                    workers=workers,
                    outcome=outcome,
                )
                with progress.part(position, position + 1, of=len(alike)):
                    run.compute_sites(names)
    return outcome


@dataclass(frozen=True)
class _StageRun:
    """One stage on some days, for sites in one time zone. It adds to `outcome`."""

    stage: Stage
    label: str
    unused_keys: frozenset[str]
    days: Days
    timezone: str
    today: date
    config: Config
    database: Database
    workers: Workers
    outcome: Outcome

    def compute_sites(self, names: list[str]) -> None:
        all_reads = self.stage.reads(self.config.fusion)
        if not self.stage.fitting:
            self._run_in_batches(names, all_reads, is_between_fits=False)
            return
        # Where any fit is due, the fits take most of the time.
        with progress.part(0, 1, of=10):
            short_reads = self.stage.fitting.reads_between_fits
            due_for_a_fit = self._run_in_batches(names, short_reads, is_between_fits=True)
        with progress.part(1, 10, of=10):
            self._run_in_batches(due_for_a_fit, all_reads, is_between_fits=False)

    def _run_in_batches(self, names: list[str], reads: Reads, is_between_fits: bool) -> list[str]:
        """Returns the sites that were put off because a fit is due."""
        due_for_a_fit = []
        size = self._batch_size(reads)
        for start in range(0, len(names), size):
            in_batch = names[start : start + size]
            with progress.part(start, start + len(in_batch), of=len(names)):
                due_for_a_fit += self._run_batch(in_batch, reads, is_between_fits)
        return due_for_a_fit

    def _run_batch(self, names: list[str], reads: Reads, is_between_fits: bool) -> list[str]:
        marks = {
            name: fingerprints(self.config, name, self.unused_keys, self.today) for name in names
        }
        parts = self._compute(self._read(marks, reads, is_between_fits))
        for part in parts:
            self._report(part.failures)
        self._write(marks, [part for part in parts if part.done])
        return [name for part in parts for name in part.due_for_a_fit]

    def _batch_size(self, reads: Reads) -> int:
        """As many sites as memory allows, but at least one for each worker."""
        days_per_site = len(self.days)
        for table, look_back in reads.items():
            if not table.is_daily:
                days_per_site = max(days_per_site, len(self._days_read(look_back)))
        size = max(MAX_BATCH_SITE_DAYS // days_per_site, self.workers.count)
        return min(size, MAX_BATCH_SITES)

    def _days_read(self, look_back: LookBack) -> Days:
        days = look_back.around(self.days)
        return Days(max(days.first, self.config.start), days.last)

    def _read(self, marks: dict[str, Fingerprints], reads: Reads, is_between_fits: bool) -> Batch:
        """The batch of the sites whose fingerprints are `marks`."""
        names = list(marks)
        sites = {name: self.config.sites[name] for name in names}
        places = [site.place for site in sites.values()]
        frames = {}
        fits = {}
        with self.database.reading() as session:
            for table, look_back in reads.items():
                keys = places if PLACE in table.columns else names
                days = self._days_read(look_back)
                frames[table] = session.read_many(table, keys, days, self.timezone)
            if self.stage.caches_models:
                # A fit skips the newest days, so midnight never outdates it.
                lasting = {name: marks[name].lasting for name in names}
                fits = load_fits(session, self.database.cache, lasting, self.days.first)

        who = names[0] if len(names) == 1 else f"{len(names)} sites from {names[0]} on"
        log.info("%s: %s, %s", self.label, who, self.days)
        return Batch(
            stage=self.stage,
            settings=self.config.fusion,
            days=self.days,
            tomorrow=self.today + timedelta(1),
            sites=sites,
            key_numbers=range(len(names)),
            frames=frames,
            fits=fits,
            is_between_fits=is_between_fits,
            cores=self.workers.cores_each,
        )

    def _compute(self, batch: Batch) -> list[Computed]:
        size = len(batch.sites)
        shares = [batch.part(positions) for positions in self.workers.shares(size)]
        parts = self.workers.map(compute, shares)
        if parts is not None:
            return parts
        if size == 1:
            return [Computed(failures=dict.fromkeys(batch.sites, Failure("its worker died")))]
        # Halving finds the site that kills its worker, as by running out of memory.
        first_half = batch.part(slice(0, size // 2))
        second_half = batch.part(slice(size // 2, size))
        return self._compute(first_half) + self._compute(second_half)

    def _report(self, failures: dict[str, Failure]) -> None:
        for name, failure in failures.items():
            message = f"{self.stage.name} failed: {failure.cause}"
            self.outcome.failures[name] = message
            log.error("%s: %s", name, message)
            log.debug("%s", failure.traceback)

    def _write(self, marks: dict[str, Fingerprints], parts: list[Computed]) -> None:
        done = [name for part in parts for name in part.done]
        if not done:
            return
        lasting = {name: marks[name].lasting for name in done}
        dated = {name: marks[name].until_midnight for name in done}
        changed_fits = {name: fits for part in parts for name, fits in part.changed_fits.items()}

        with self.database.writing() as session:
            for table in self.stage.tables:
                rows = pd.concat([part.rows[table] for part in parts], ignore_index=True)
                is_over = rows["date"] < pd.Timestamp(self.today)
                of_row = np.where(is_over, rows["site"].map(lasting), rows["site"].map(dated))
                session.replace_days(table, done, self.days, rows.assign(fingerprint=of_row))
            if changed_fits:
                save_fits(session, self.database.cache, lasting, changed_fits)
            if self.stage.after_write:
                self.stage.after_write(session, Written(done, self.days, self.today, self.timezone))

        computed = self.outcome.computed.setdefault(self.stage.table, {})
        computed.update(dict.fromkeys(done, self.days))
