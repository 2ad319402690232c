"""Some columns of a sheet, as cells of text that know their line."""

import re
from dataclasses import dataclass, replace
from itertools import chain
from typing import NoReturn

import numpy as np
import pandas as pd

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers import numbers
from fusion_pipeline.readers.cells import MISSING, QUOTED_CHARACTERS
from fusion_pipeline.readers.doubts import Doubt, DoubtError
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.header import Header


@dataclass(frozen=True)
class Table:
    """`cells` has the file's line numbers as its index, and so has each series read from it."""

    file: File
    header: Header
    cells: pd.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    @property
    def name(self) -> str:
        """What messages call the table: the file, and its sheet if it has several."""
        return self.header.sheet.name

    def where(self, is_kept: pd.Series) -> "Table":
        """A table of the rows for which `is_kept` holds."""
        return replace(self, cells=self.cells[is_kept])

    def fail(self, cause: str) -> NoReturn:
        """Raise InputError with the table's name before the cause."""
        raise InputError(f"{self.name}: {cause}")

    def quote(self, column: str, line: int) -> str:
        """The place and the text of a cell, for a message."""
        cell = self.cells[column][line]
        return f"line {line}, column {column}: {cell[:QUOTED_CHARACTERS]!r}"

    def refuse(self, is_bad: pd.Series, column: str, cause: str) -> None:
        """Raise for the first line where `is_bad` holds, if there is one."""
        if is_bad.any():
            first_line = is_bad.index[is_bad].min()
            self.fail(f"{self.quote(column, first_line)} {cause}")

    def without_repeats(self, rows: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
        """`rows`, as read from this table, sorted by `keys` and without exact repeats.

        A row that contradicts another with the same keys is refused, with its cell in `column`.
        """
        if rows.duplicated(keys).any():
            rows = rows.drop_duplicates()
            self.refuse(rows.duplicated(keys), column, "appears a second time, with other values")
        return rows.sort_values(keys)

    def filled(self, column: str) -> pd.Series:
        """The cells of a column that hold a value."""
        cells = self.cells[column]
        return cells[~cells.isin(MISSING)]

    def is_numeric(self, column: str) -> bool:
        """Whether most of the filled cells look like numbers."""
        is_number = self.filled(column).str.fullmatch(numbers.NUMBER)
        return bool(is_number.mean() > 0.5)

    def floats(self, column: str, decimal_mark: str) -> pd.Series:
        """The column's numbers, with NaN for a missing value. Any other text is refused."""
        values = numbers.to_floats(self.filled(column), decimal_mark)
        self.refuse(~np.isfinite(values), column, "is not a number")
        return values.reindex(self.cells.index)

    def floats_within(self, column: str, low: float, high: float) -> pd.Series:
        """The column's numbers, which must lie in a range. That may settle the decimal mark."""
        values_by_mark = [self.floats(column, mark) for mark in self.decimal_marks(column)]
        in_range = [values for values in values_by_mark if values.dropna().between(low, high).all()]
        if len(in_range) > 1:
            self.ask_for_decimal_mark(column)
        if in_range:
            return in_range[0]
        values = values_by_mark[0]
        self.refuse(values < low, column, f"is below {low:g}")
        self.refuse(values > high, column, f"is above {high:g}")
        return values

    def decimal_marks(self, column: str, expects_thousands: bool = False) -> list[str]:
        """The decimal marks that the column can be read with: two if 1.272 may also be 1272.

        `expects_thousands` says that values in the thousands are usual, as they are in watts.
        """
        hints = self.file.hints
        if hints.match and hints.decimal_mark:
            return [hints.decimal_mark]
        filled = self.filled(column)
        cells = filled.tolist()
        seen_mark = numbers.first_mark(cells)
        if seen_mark is None:
            return ["."]

        # The evidence is tried from the surest to the weakest.
        known_mark = numbers.proven_mark(cells) or self._declared_mark() or hints.decimal_mark
        if known_mark:
            return [known_mark]
        if numbers.looks_grouped(filled):
            return [numbers.OTHER_MARK[seen_mark]]
        mark_elsewhere = self._mark_proven_by_any_column()
        if mark_elsewhere:
            return [mark_elsewhere]
        customary_mark = "," if self.header.sheet.delimiter == ";" else "."
        if seen_mark == customary_mark and not expects_thousands:
            return [seen_mark]
        return [".", ","]

    def ask_for_decimal_mark(self, column: str) -> NoReturn:
        """Raise the error that quotes the column's first doubtful cell, and names the setting."""
        line = self.cells[column].str.contains("[.,]").idxmax()
        cause = f"{self.quote(column, line)} has a mark that may stand for decimals or thousands"
        raise DoubtError(self.name, Doubt(cause, "decimal_mark", (".", ",")))

    def _declared_mark(self) -> str | None:
        """The decimal mark that the preamble states, as SMA's does."""
        declared = re.search(r"Decimalpoint (dot|comma)", self.header.text)
        if declared is None:
            return None
        return "." if declared[1] == "dot" else ","

    def _mark_proven_by_any_column(self) -> str | None:
        samples = chain.from_iterable(column.samples for column in self.header.columns)
        return numbers.proven_mark(sample for sample in samples if numbers.is_number(sample))
