"""What a stage declares, and the task that it is given."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.forecast.walk_forward import Fit
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.arrays import looked_up
from fusion_pipeline.util.days import Days, day_numbers
from fusion_pipeline.util.frames import column_of, floats_of

Frames = Mapping[Table, pd.DataFrame]


@dataclass(frozen=True)
class Task:
    """One site's days to compute, with the rows that the stage declared that it reads.

    `task[table]` gives those rows. Days after `tomorrow` are the outlook. `fits` are the site's
    cached fits that are still true to its data. The task may keep so many `cores` busy.
    """

    site: Site
    settings: FusionSettings
    days: Days
    frames: Frames
    tomorrow: date = date.max
    fits: Sequence[Fit] = ()
    cores: int = 1
    # Taking a column out of a frame costs more than a look-up in it, so each is taken once.
    _days_read: dict[Table, np.ndarray] = field(default_factory=dict, init=False)
    _columns_read: dict[tuple[Table, str], np.ndarray] = field(default_factory=dict, init=False)

    def __getitem__(self, table: Table) -> pd.DataFrame:
        return self.frames[table]

    @property
    def today(self) -> date:
        """The first day that is not over."""
        return self.tomorrow - timedelta(1)

    def day_rows(self, **columns: object) -> pd.DataFrame:
        """A row for each of the task's days, with its `date` and these columns."""
        return pd.DataFrame({"date": self.days.index, **columns})

    def values(self, table: Table, column: str, days: np.ndarray | None = None) -> np.ndarray:
        """The column on these day numbers, by default the task's; NaN where there is no row.

        Dates come as day numbers.
        """
        if days is None:
            days = self.days.numbers
        if (table, column) not in self._columns_read:
            self._columns_read[table, column] = _as_numbers(self[table], column)
        return looked_up(self.days_read(table), self._columns_read[table, column], days)

    def is_true(self, table: Table, column: str, days: np.ndarray | None = None) -> np.ndarray:
        """A boolean column on the same days as `values`; False where there is no row."""
        return self.values(table, column, days) == 1

    def is_one_of(
        self, table: Table, column: str, texts: Collection[str], days: np.ndarray
    ) -> np.ndarray:
        """Whether a text column has one of `texts` on these day numbers."""
        is_among = self[table][column].isin(texts).to_numpy()
        return looked_up(self.days_read(table), is_among, days) == 1

    def days_read(self, table: Table) -> np.ndarray:
        """The day number of each row that the task has read of the table."""
        if table not in self._days_read:
            self._days_read[table] = day_numbers(column_of(self[table], "date"))
        return self._days_read[table]

    def days_before(self, count: int) -> np.ndarray:
        """The numbers of the `count` days before the task's first."""
        first = self.days.first.toordinal()
        return np.arange(first - count, first)

    def days_with_look_back(self, count: int) -> np.ndarray:
        """The numbers of the `count` days before the task's first, and then of its own."""
        return self.days.shifted(-count, 0).numbers


def _as_numbers(rows: pd.DataFrame, name: str) -> np.ndarray:
    values = column_of(rows, name)
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), np.nan, day_numbers(values))
    return floats_of(rows, name)


class LookBack(NamedTuple):
    """The days that a stage reads, as offsets from the day that it computes."""

    first: int
    last: int

    def around(self, days: Days) -> Days:
        """All days that are read to compute `days`."""
        return days.shifted(self.first, self.last)

    def of(self, *views: Table) -> "Reads":
        """Declares that these days of these tables are read."""
        return combined(*({view: self} for view in views))


SAME_DAY = LookBack(0, 0)
Reads = Mapping[Table, LookBack]


def combined(*parts: Reads) -> Reads:
    """All that the parts read. A task has one frame for each table, so none may come twice."""
    reads: dict[Table, LookBack] = {}
    for part in parts:
        for view, look_back in part.items():
            if view in reads:
                raise ValueError(f"{view.name} is read twice; declare one view with all columns")
            reads[view] = look_back
    return reads


def days_before(count: int) -> LookBack:
    """The `count` days before the day, without the day itself."""
    return LookBack(-count, -1)


def through_the_day(count: int) -> LookBack:
    """The `count` days before the day, and the day itself."""
    return LookBack(-count, 0)


class Result(NamedTuple):
    """What a stage computed for a task: rows for each of its tables, and the fits to keep."""

    rows: Frames
    fits: Sequence[Fit] = ()


class Written(NamedTuple):
    """The sites and days that a stage has stored, and the first day that is not over there."""

    sites: list[str]
    days: Days
    today: date
    timezone: str


class Fitting(NamedTuple):
    """How a stage that fits models does without its long history, on the days between two fits.

    A task first gets `reads_between_fits`. Only if `is_due` for that task is it read again in full.
    """

    reads_between_fits: Reads
    is_due: Callable[[Task], bool]


@dataclass(frozen=True, eq=False)
class Stage:
    """Computes the rows of `tables` for a site and some days. The first table names the stage.

    `reads` decides both what `compute` gets and the lineage that Dagster shows. `after_write` gets
    what was just written, within the same transaction. The one stage that `caches_models` gets its
    earlier fits with each task.

    `first_to_use` are the keys, of a site or of `[fusion]`, that no earlier stage uses. A change
    to one leaves those stages up to date. A key that no stage names outdates them all.
    """

    tables: tuple[Table, ...]
    group: str
    description: str
    reads: Callable[[FusionSettings], Reads]
    compute: Callable[[Task], Result]
    fitting: Fitting | None = None
    caches_models: bool = False
    after_write: Callable[[Session, Written], None] | None = None
    first_to_use: tuple[str, ...] = ()

    @property
    def table(self) -> Table:
        """The table with one row for each day, whose fingerprints stand for all of the stage's."""
        return self.tables[0]

    @property
    def name(self) -> str:
        """Also the name of its asset, and of its file or folder in `stages`."""
        return self.table.name
