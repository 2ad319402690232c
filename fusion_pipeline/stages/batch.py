"""One stage for some sites: frames in, frames out. This is what a worker runs."""

import traceback
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.days import Days
from fusion_pipeline.models.walk_forward import Fit
from fusion_pipeline.stages.graph import STAGES
from fusion_pipeline.stages.stage import NeedsHistoryError, Task
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import OWNER, split_by_owner


@dataclass(frozen=True)
class Batch:
    """`frames` has the rows of all `sites`, whose OWNER numbers are `owners`."""

    stage_number: int
    settings: FusionSettings
    days: Days
    tomorrow: date
    has_history: bool
    sites: dict[str, Site]
    owners: range
    frames: dict[Table, pd.DataFrame]
    fits: dict[str, list[Fit]]

    def part(self, positions: range) -> "Batch":
        names, owners = (
            list(self.sites)[positions.start : positions.stop],
            self.owners[positions.start : positions.stop],
        )
        return replace(
            self,
            sites={name: self.sites[name] for name in names},
            owners=owners,
            frames={
                table: rows[slice(*np.searchsorted(rows[OWNER], [owners.start, owners.stop]))]
                for table, rows in self.frames.items()
            },
            fits={name: self.fits[name] for name in names if name in self.fits},
        )


@dataclass
class Computed:
    """`rows` have a `site`. A failure is its cause and its traceback."""

    rows: dict[Table, pd.DataFrame] = field(default_factory=dict)
    done: list[str] = field(default_factory=list)
    fits: dict[str, list[Fit]] = field(default_factory=dict)
    needing_history: list[str] = field(default_factory=list)
    failures: dict[str, tuple[str, str]] = field(default_factory=dict)


def compute(batch: Batch) -> Computed:
    stage, result, parts = STAGES[batch.stage_number], Computed(), defaultdict(list)
    by_owner = {table: split_by_owner(rows, batch.owners) for table, rows in batch.frames.items()}
    for position, (name, site) in enumerate(batch.sites.items()):
        frames = {table: rows[position] for table, rows in by_owner.items()}
        fits = list(batch.fits.get(name, ()))
        task = Task(
            site, batch.settings, batch.days, frames, batch.tomorrow, fits, batch.has_history
        )
        try:
            rows = stage.compute(task)
        except NeedsHistoryError:
            result.needing_history.append(name)
        # One site's fault, whatever it is, must not cost the others their forecast.
        except Exception as error:  # noqa: BLE001
            result.failures[name] = (repr(error), traceback.format_exc())
        else:
            result.done.append(name)
            result.fits |= {name: fits} if fits != batch.fits.get(name, []) else {}
            for table in stage.tables:
                parts[table].append(rows[table])
    for table, frames_of_sites in parts.items():
        sites = np.repeat(np.array(result.done, object), list(map(len, frames_of_sites)))
        result.rows[table] = pd.concat(frames_of_sites, ignore_index=True).assign(site=sites)
    return result
