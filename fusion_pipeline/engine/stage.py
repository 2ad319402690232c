"""What a stage declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.days import Days
from fusion_pipeline.engine.task import Frames, Task
from fusion_pipeline.models.walk_forward import Fit
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session


class LookBack(NamedTuple):
    """The days that a stage reads, as offsets from the day that it computes."""

    first: int
    last: int

    def around(self, days: Days) -> Days:
        """All days that are read to compute `days`."""
        return days.shifted(self.first, self.last)


SAME_DAY = LookBack(0, 0)
Reads = Mapping[Table, LookBack]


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
    what was just written, within the same transaction.

    `first_to_use` are the keys, of a site or of `[fusion]`, that no earlier stage uses. A change
    to one leaves those stages up to date. A key that no stage names outdates them all.
    """

    tables: tuple[Table, ...]
    group: str
    description: str
    reads: Callable[[FusionSettings], Reads]
    compute: Callable[[Task], Result]
    fitting: Fitting | None = None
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
