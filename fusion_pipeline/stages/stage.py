"""What a stage is, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.days import Days
from fusion_pipeline.store.schema import Table

Frames = Mapping[Table, pd.DataFrame]


class Window(NamedTuple):
    """The days that a stage reads, as offsets from the day that it computes."""

    first: int = 0
    last: int = 0


SAME_DAY = Window()


def days_before(count: int) -> Window:
    return Window(-count, -1)


def through_the_day(count: int) -> Window:
    return Window(-count, 0)


@dataclass(frozen=True)
class Task:
    """One site's days to compute, with the rows that the stage declared that it reads.

    Days after `tomorrow` are an outlook, which is made again each day.
    """

    site: Site
    settings: FusionSettings
    days: Days
    frames: Frames
    tomorrow: date = date.max

    def __getitem__(self, table: Table) -> pd.DataFrame:
        return self.frames[table]

    def daily(self, table: Table) -> pd.DataFrame:
        """A table with one row a day, by date."""
        return self.frames[table].set_index("date")

    def earlier(self, table: Table) -> pd.DataFrame:
        """The stage's own rows from before the task, by date."""
        rows = self.daily(table)
        return rows[rows.index < self.days.index[0]]


@dataclass(frozen=True)
class Stage:
    """Computes the rows of `tables` for a site and some days. The first table names the stage.

    `reads` decides both what `compute` gets and the lineage that Dagster shows.
    """

    tables: tuple[Table, ...]
    group: str
    description: str
    reads: Callable[[FusionSettings], Mapping[Table, Window]]
    compute: Callable[[Task], Frames]

    @property
    def table(self) -> Table:
        return self.tables[0]

    @property
    def name(self) -> str:
        return self.table.name
