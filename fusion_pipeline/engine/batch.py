"""One stage for some sites: frames in, frames out. This is what a worker runs."""

import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline import progress
from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.days import Days
from fusion_pipeline.engine.stage import Stage
from fusion_pipeline.engine.task import Task
from fusion_pipeline.models.walk_forward import Fit
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import rows_of_keys, split_by_key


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
