"""The cells of a sheet's table by column, and the numbers in them.

A cell knows its line, so that a message can point to it.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NoReturn

import numpy as np
import pandas as pd

from fusion_pipeline.solar.variables import column_name, split_name
from fusion_pipeline.sources.files.cells import (
    MISSING,
    NUMBER,
    OTHER_MARK,
    QUOTED_CHARACTERS,
    clean_column,
    first_mark,
    is_number,
    looks_grouped,
    proven_mark,
    to_floats,
)
from fusion_pipeline.sources.files.damage import blocks_of, refuse_damage
from fusion_pipeline.sources.files.file import Ambiguity, AmbiguityError, File, NothingToReadError
from fusion_pipeline.sources.files.header import Header, SheetColumn, find_header
from fusion_pipeline.sources.files.rows import value_rows
from fusion_pipeline.sources.files.sheets import Sheet
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import normal


class FaultyCellsError(InputError):
    """The cells on these `lines` have the same fault. The message quotes the first."""

    def __init__(self, message: str, lines: pd.Index, cause: str) -> None:
        super().__init__(message)
        self.lines = lines
        self.cause = cause


@dataclass(frozen=True)
class CellTable:
    """`cells` has the file's line numbers as its index, and so has each series read from it.

    `damage` says of each damaged line what is wrong with it. Those lines are not among the cells.
    """

    file: File
    header: Header
    cells: pd.DataFrame
    damage: Mapping[int, str] = field(default_factory=dict)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    @property
    def name(self) -> str:
        """What messages call the table: the file, and its sheet if it has several."""
        return self.header.sheet.name

    def where(self, is_kept: pd.Series) -> "CellTable":
        """A table of the rows for which `is_kept` holds."""
        return replace(self, cells=self.cells[is_kept])

    def without_damaged(self, causes: Mapping[int, str]) -> "CellTable":
        """A table without these lines and the rows amid them. Raises InputError if that is all."""
        if not causes:
            return self
        damage = {**self.damage, **causes}
        is_damaged = self.cells.index.isin(list(chain.from_iterable(blocks_of(damage))))
        if is_damaged.all():
            refuse_damage(self.name, damage)
        return replace(self, cells=self.cells[~is_damaged], damage=damage)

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
            lines = is_bad.index[is_bad]
            message = f"{self.name}: {self.quote(column, lines.min())} {cause}"
            raise FaultyCellsError(message, lines, cause)

    def without_repeats(self, rows: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
        """`rows`, as read from this table, sorted by `keys` and without exact repeats.

        A row that contradicts another with the same keys is refused, with its cell in `column`.
        """
        first_key = rows[keys[0]]
        if len(keys) == 1 and (first_key.array[1:] > first_key.array[:-1]).all():
            return rows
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
        return bool(self.filled(column).str.fullmatch(NUMBER).mean() > 0.5)

    def floats(self, column: str, decimal_mark: str) -> pd.Series:
        """The column's numbers, with NaN for a missing value. Any other text is refused."""
        values = to_floats(self.filled(column), decimal_mark)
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
        seen_mark = first_mark(cells)
        if seen_mark is None:
            return ["."]

        # The evidence is tried from the surest to the weakest.
        known_mark = proven_mark(cells) or self._declared_mark() or hints.decimal_mark
        if known_mark:
            return [known_mark]
        if looks_grouped(filled):
            return [OTHER_MARK[seen_mark]]
        mark_elsewhere = self._mark_proven_by_any_column()
        if mark_elsewhere:
            return [mark_elsewhere]
        customary_mark = "," if self.header.sheet.delimiter == ";" else "."
        if seen_mark == customary_mark and not expects_thousands:
            return [seen_mark]
        return [".", ","]

    def ask_for_decimal_mark(self, column: str) -> NoReturn:
        """Raise the error that quotes the column's first ambiguous cell, and names the setting."""
        line = self.cells[column].str.contains("[.,]").idxmax()
        cause = f"{self.quote(column, line)} has a mark that may stand for decimals or thousands"
        raise AmbiguityError(self.name, Ambiguity(cause, "decimal_mark", (".", ",")))

    def _declared_mark(self) -> str | None:
        """The decimal mark that the preamble states, as SMA's does."""
        declared = re.search(r"Decimalpoint (dot|comma)", self.header.text)
        if declared is None:
            return None
        return "." if declared[1] == "dot" else ","

    def _mark_proven_by_any_column(self) -> str | None:
        samples = chain.from_iterable(column.samples for column in self.header.columns)
        return proven_mark(sample for sample in samples if is_number(sample))


def read_named_columns(
    file: File, sheet: Sheet, time_keys: Collection[str], marked_variables: Collection[str] = ()
) -> CellTable:
    """All columns of a table in Fusion's own layout, under their names in lower case.

    It must have one of `time_keys`, and no damaged row. A name such as `ghi__icon` keeps both of
    its underscores, if it begins with one of the `marked_variables`.
    """

    def key_of(column: SheetColumn) -> str:
        variable, source = map(normal, split_name(column.name))
        return column_name(variable, source) if variable in marked_variables else column.key

    header = find_header(sheet)
    keys = [key_of(column) for column in header.columns if column.key]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{sheet.name}: column {key} appears twice")
    time_key = header.require_one_of(time_keys)
    columns = {key_of(column): column for column in header.columns if column.key}
    table = read_table(file, header, columns, time_key)
    refuse_damage(table.name, table.damage)
    return table


def read_table(
    file: File, header: Header, columns: Mapping[str, SheetColumn], time_name: str
) -> CellTable:
    """A table of `columns` under the given names, without totals, notes and repeated headers."""
    positions = [column.position for column in columns.values()]
    rows = value_rows(header, positions, columns[time_name].position, file.hints.decimal_mark)
    if not rows.lines and not rows.damage:
        raise NothingToReadError(f"{header.sheet.name}: has a header but no rows")
    cells_by_name = {
        name: clean_column(rows.cells[offset :: len(columns)])
        for offset, name in enumerate(columns)
    }
    cells = pd.DataFrame(cells_by_name, index=np.array(rows.lines), dtype="str")
    return CellTable(file, header, cells).without_damaged(rows.damage)
