"""What a stage is, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.hours import values_by_day
from fusion_pipeline.models.walk_forward import Fit
from fusion_pipeline.store.schema import Table

Frames = Mapping[Table, pd.DataFrame]


class Window(NamedTuple):
    """The days that a stage reads, as offsets from the day that it computes."""

    first: int = 0
    last: int = 0


SAME_DAY = Window()
Reads = Mapping[Table, Window]


class NeedsHistoryError(Exception):
    """A stage cannot do with its `light_reads`."""


def days_before(count: int) -> Window:
    return Window(-count, -1)


def through_the_day(count: int) -> Window:
    return Window(-count, 0)


@dataclass(frozen=True)
class Task:
    """One site's days to compute, with the rows that the stage declared that it reads.

    Days after `tomorrow` are an outlook, which is made again each day. `fits` are the models
    that need no fitting, and the stage leaves in it those to keep.
    """

    site: Site
    settings: FusionSettings
    days: Days
    frames: Frames
    tomorrow: date = date.max
    fits: list[Fit] = field(default_factory=list)
    has_history: bool = True

    def __getitem__(self, table: Table) -> pd.DataFrame:
        return self.frames[table]

    def frame(self, **columns: object) -> pd.DataFrame:
        """A row for each of the task's days."""
        return pd.DataFrame({"date": self.days.index, **columns})

    def values(self, table: Table, column: str, look_back: int = 0) -> np.ndarray:
        """For each of the task's days, and so many before them. NaN where there is no row."""
        return values_by_day(self.frames[table], column, self.days.shifted(-look_back, 0).numbers)

    def before(self, table: Table, column: str, count: int) -> np.ndarray:
        """The same for the days before the task alone."""
        return self.values(table, column, count)[:count]

    def earlier(self, table: Table) -> pd.DataFrame:
        """The stage's own rows from before the task."""
        rows = self.frames[table]
        return rows[: np.searchsorted(day_numbers(rows["date"]), self.days.first.toordinal())]


@dataclass(frozen=True, eq=False)
class Stage:
    """Computes the rows of `tables` for a site and some days. The first table names the stage.

    `reads` decides both what `compute` gets and the lineage that Dagster shows. A stage that
    fits models is first tried on its `light_reads`, which do while no fit is due.
    """

    tables: tuple[Table, ...]
    group: str
    description: str
    reads: Callable[[FusionSettings], Reads]
    compute: Callable[[Task], Frames]
    light_reads: Reads | None = None

    @property
    def table(self) -> Table:
        return self.tables[0]

    @property
    def name(self) -> str:
        return self.table.name
