"""Rows of text cells, whatever kind of file they come from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil

# A sample has this many runs of rows, so that it sees several seasons and still has whole days.
SAMPLE_RUNS = 8

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """`rows` gives each row's line number and cells, as often as it is called.

    `name` is what messages call it, and `title` tells it from the file's other sheets, if any.
    `delimiter` is None unless the cells come straight from a CSV file.
    """

    name: str
    rows: Callable[[], Rows]
    row_count: int
    delimiter: str | None = None
    title: str = ""

    @classmethod
    def of(cls, name: str, rows: list[list[str]], title: str = "") -> "Sheet":
        """A sheet of rows that are in memory, numbered from 1."""
        return cls(name, lambda: enumerate(rows, start=1), len(rows), title=title)

    def with_rows(self, numbered_rows: list[tuple[int, list[str]]]) -> "Sheet":
        """The same sheet with other rows, each with its line number."""
        return replace(self, rows=lambda: iter(numbered_rows), row_count=len(numbered_rows))

    def filled_rows(self) -> Rows:
        """The line number and cells of each row that is not blank."""
        for line, row in self.rows():
            if "".join(row).strip():
                yield line, row

    def sample(self, row_count: int) -> "Sheet":
        """About so many rows, in runs from top to bottom; the sheet itself if it is short."""
        if self.row_count <= row_count:
            return self
        run_length = row_count // SAMPLE_RUNS
        stride = ceil(self.row_count / SAMPLE_RUNS)
        numbered = enumerate(self.rows())
        return self.with_rows([row for position, row in numbered if position % stride < run_length])


def as_text(cell: object) -> str:
    """A value from a workbook or from JSON, as a cell."""
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if cell.is_integer():
        return f"{cell:.0f}"
    # A fourth decimal keeps the point in 1.272 from looking like a thousands separator.
    return f"{cell:.4f}" if round(cell, 3) == cell else repr(cell)
