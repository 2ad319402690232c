"""What a stage is given."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.frames import column_of, floats_of
from fusion_pipeline.models.walk_forward import Fit
from fusion_pipeline.store.schema import Table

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
