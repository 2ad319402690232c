"""Rows of text cells, whatever kind of file they come from."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from math import ceil, inf

from fusion_pipeline.errors import InputError

# A sample has this many runs of rows, so that it sees several seasons and still has whole days.
SAMPLE_RUNS = 8
# A small workbook, grid or JSON document can stand for a huge table that is nearly empty.
MAX_CELLS_IN_MEMORY = 20_000_000

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """`rows_from` gives each row's line number and cells from a line on, as often as it is called.

    `name` is what messages call it, and `title` tells it from the file's other sheets, if any.
    `delimiter` is None unless the cells come straight from a CSV file. Below `last_wordy_line`, all
    rows are known to have numbers or times.
    """

    name: str
    rows_from: Callable[[int], Rows]
    row_count: int
    delimiter: str | None = None
    title: str = ""
    last_wordy_line: float = inf

    @classmethod
    def of(cls, name: str, rows: list[list[str]], title: str = "") -> "Sheet":
        """A sheet of rows that are in memory, numbered from 1."""
        return cls(name, partial(_listed_rows, list(enumerate(rows, 1))), len(rows), title=title)

    def with_rows(self, rows: list[tuple[int, list[str]]]) -> "Sheet":
        """The same sheet with other rows, each with its line number."""
        return replace(self, rows_from=partial(_listed_rows, rows), row_count=len(rows))

    def rows(self) -> Rows:
        """The line number and cells of each row."""
        return self.rows_from(0)

    def filled_rows(self) -> Rows:
        """The same for the rows that are not blank."""
        for line, row in self.rows():
            if "".join(row).strip():
                yield line, row

    def sample(self, row_count: int) -> "Sheet":
        """About so many rows, in runs from top to bottom; the sheet itself if it is short."""
        if self.row_count <= row_count:
            return self
        top_line, _ = next(self.rows())
        first_lines = range(top_line, top_line + self.row_count, ceil(self.row_count / SAMPLE_RUNS))
        runs = [islice(self.rows_from(line), row_count // SAMPLE_RUNS) for line in first_lines]
        # The runs overlap if cells span lines.
        return self.with_rows(sorted(dict(chain.from_iterable(runs)).items()))


def _listed_rows(rows: list[tuple[int, list[str]]], first_line: int) -> Rows:
    return islice(rows, bisect_left(rows, first_line, key=lambda row: row[0]), None)


def refuse_too_many_cells(name: str, cell_count: int) -> None:
    """Raises InputError for a table that would not fit in memory. Empty cells count too."""
    if cell_count > MAX_CELLS_IN_MEMORY:
        limit = f"the limit of {MAX_CELLS_IN_MEMORY:,} cells"
        raise InputError(f"{name}: spans more than {limit}; split it, or save it as a plain CSV")


def as_text(cell: object) -> str:
    """A value from a workbook or from JSON, as a cell."""
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if cell.is_integer():
        return f"{cell:.0f}"
    # A fourth decimal keeps the point in 1.272 from looking like a thousands separator.
    return f"{cell:.4f}" if round(cell, 3) == cell else repr(cell)
