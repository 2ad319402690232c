"""Some columns of a sheet, as cells of text that know their line."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from operator import itemgetter
from typing import NoReturn, TypeVar

import numpy as np
import pandas as pd

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers import numbers
from fusion_pipeline.readers.file import File, NothingToReadError, ambiguity
from fusion_pipeline.readers.header import Column, Header, clean, clean_all, find_header
from fusion_pipeline.readers.sheets import Sheet, read_sheets

T = TypeVar("T")

_SUMMARY = re.compile(
    r"\W*(grand |sub)?(tota+l|sum|som|gesamt|average|mean|durchschnitt|max|min)", re.IGNORECASE
)


@dataclass(frozen=True)
class Table:
    """`cells` has the file's line numbers as its index."""

    file: File
    header: Header
    cells: pd.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    @property
    def name(self) -> str:
        return self.header.sheet.name

    def where(self, is_kept: pd.Series) -> "Table":
        return replace(self, cells=self.cells[is_kept])

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.name}: {cause}")

    def quote(self, column: str, line: int) -> str:
        return f"line {line}, column {column}: {self.cells[column][line][:60]!r}"

    def refuse(self, is_bad: pd.Series, column: str, cause: str) -> None:
        """Raise for the first line where `is_bad` holds, if there is one."""
        if is_bad.any():
            self.fail(f"{self.quote(column, is_bad.index[is_bad].min())} {cause}")

    def pick(self, columns: Collection[str]) -> str:
        """The first of `columns` that the file has."""
        for column in columns:
            if column in self:
                return column
        raise NothingToReadError(
            f"{self.name}: the header needs one of {', '.join(columns)}, "
            f"but has {self.header.names}"
        )

    def filled(self, column: str) -> pd.Series:
        text = self.cells[column]
        return text[~text.isin(numbers.MISSING)]

    def is_numeric(self, column: str) -> bool:
        """Whether most of the filled cells look like numbers."""
        return bool(self.filled(column).str.fullmatch(numbers.NUMBER).mean() > 0.5)

    def decimal_marks(self, column: str, is_large: bool = False) -> list[str]:
        """The marks that the column can be read with: two if 1.272 may also be 1272.

        `is_large` says that values in the thousands are the usual case, as they are in watts.
        """
        hints, text = self.file.hints, self.filled(column)
        if hints.match and hints.decimal_mark:
            return [hints.decimal_mark]
        seen = next((mark for cell in text.tolist() for mark in ".," if mark in cell), None)
        if not seen:
            return ["."]
        others = chain.from_iterable(x.samples for x in self.header.columns)
        declared = re.search(r"Decimalpoint (dot|comma)", self.header.text)
        if known := (
            numbers.proven_mark(text.tolist())
            or (declared and {"dot": ".", "comma": ","}[declared[1]])
            or hints.decimal_mark
        ):
            return [known]
        if numbers.looks_grouped(text):
            return ["," if seen == "." else "."]
        if elsewhere := numbers.proven_mark(filter(numbers.is_number, others)):
            return [elsewhere]
        is_customary = seen == ("," if self.header.sheet.delimiter == ";" else ".")
        return [seen] if is_customary and not is_large else [".", ","]

    def ask_for_mark(self, column: str) -> NoReturn:
        line = self.cells[column].str.contains("[.,]").idxmax()
        doubt = f"{self.quote(column, line)} has a mark that may stand for decimals or thousands"
        raise ambiguity(self.name, doubt, "decimal_mark", ".", ",")

    def floats(self, column: str, mark: str) -> pd.Series:
        """With NaN for an empty cell."""
        values = numbers.to_floats(self.filled(column), mark)
        self.refuse(~np.isfinite(values), column, "is not a number")
        return values.reindex(self.cells.index)

    def numbers(self, column: str, low: float = -np.inf, high: float = np.inf) -> pd.Series:
        """Floats from `low` to `high`, a range that may also settle the decimal mark."""
        readings = [self.floats(column, mark) for mark in self.decimal_marks(column)]
        possible = [x for x in readings if not (x.lt(low) | x.gt(high)).any()]
        if len(possible) > 1:
            self.ask_for_mark(column)
        values = (possible or readings)[0]
        self.refuse(values < low, column, f"is below {low:g}")
        self.refuse(values > high, column, f"is above {high:g}")
        return values


def from_each_sheet(file: File, read: Callable[[Sheet], T]) -> list[T]:
    """What `read` makes of the sheets that have something for it. There must be one."""
    results, refusals = [], []
    for sheet in read_sheets(file):
        try:
            results.append(read(sheet))
        except NothingToReadError as error:
            refusals.append(error)
    if not results:
        raise refusals[0] if refusals else InputError(f"{file.name}: is empty")
    return results


def read_named_columns(file: File, sheet: Sheet, time_columns: Collection[str]) -> Table:
    """All columns of a table in Fusion's own layout, under their names in lower case."""
    header = find_header(sheet)
    keys = [column.key for column in header.columns if column.key]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{sheet.name}: column {repeated[0]} appears twice")
    time_column = Table(file, header, pd.DataFrame(columns=keys)).pick(time_columns)
    columns = {column.key: column for column in header.columns if column.key}
    return read_table(file, header, columns, time_column)


def read_table(file: File, header: Header, columns: Mapping[str, Column], time: str) -> Table:
    """The rows of values, without the totals, notes and repeated headers among them."""
    positions = [column.position for column in columns.values()]
    at, width = columns[time].position, len(header.columns)
    pick = itemgetter(*positions) if positions[1:] else lambda row: [row[at]]
    above = {tuple(filter(None, row)) for row in header.rows}
    cells: list[str] = []
    lines, fewest, untimed = [], 0, None
    for line, row in header.sheet.rows():
        if line < header.first_line:
            continue
        if len(row) <= at or not row[at][:1].isdigit():
            words = tuple(filter(None, map(clean, row)))
            if words in above or _is_note(words, clean(row[at]) if row[at:] else ""):
                continue
        # Some exports name more columns than they fill, but then in every row.
        fewest = fewest or max(min(len(row), width), max(positions) + 1)
        if len(row) != width and (len(row) < fewest or "".join(row[width:]).strip()):
            cause = f"{len(row)} cells, where the header has {width}"
            raise InputError(f"{header.sheet.name}: line {line}: {cause}")
        untimed = None if row[at].strip() else line
        lines.append(line)
        cells += pick(row)
    if untimed:  # a last row of totals, without a label
        del lines[-1], cells[-len(columns) :]
    if not cells:
        raise NothingToReadError(f"{header.sheet.name}: has a header but no rows")
    text = {name: clean_all(cells[n :: len(columns)]) for n, name in enumerate(columns)}
    return Table(file, header, pd.DataFrame(text, np.array(lines), dtype="str"))


def _is_note(words: tuple[str, ...], time_cell: str) -> bool:
    if not words or words[0].startswith("#") or _SUMMARY.match(time_cell or words[0]):
        return True
    return not any(map(numbers.is_number, words)) and (
        len(words) == 1 or not time_cell[-1:].isdigit()
    )
