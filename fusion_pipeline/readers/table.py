"""A CSV file as cells of text that know their line, and numbers from those cells."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from fusion_pipeline.errors import InputError
from fusion_pipeline.text import decode

DELIMITERS = ",;\t|"
MAX_LINES_BEFORE_HEADER = 30
MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---"]


@dataclass(frozen=True)
class Table:
    """`cells` has lower-case column names, and the file's line numbers as its index."""

    name: str
    cells: pd.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.name}: {cause}")

    def refuse(self, is_bad: pd.Series, column: str, cause: str) -> None:
        """Raise for the first line where `is_bad` holds, if there is one."""
        if is_bad.any():
            line = is_bad.index[is_bad].min()
            self.fail(f"line {line}, column {column}: {self.cells[column][line][:60]!r} {cause}")

    def pick(self, columns: Collection[str]) -> str:
        """The first of `columns` that the file has."""
        present = [column for column in columns if column in self]
        if not present:
            self.fail(f"the header needs one of {_list(columns)}, but has {_list(self.cells)}")
        return present[0]

    def is_numeric(self, column: str) -> bool:
        """Whether most of the filled cells look like numbers."""
        text = self._filled(column)
        return bool(text.str.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?").mean() > 0.5)

    def numbers(self, column: str, low: float = -np.inf, high: float = np.inf) -> pd.Series:
        """Floats, with NaN for an empty cell."""
        text = self._filled(column)
        if text.str.contains(",", regex=False).any():
            text = self._without_decimal_commas(text, column)
        numbers = pd.to_numeric(text, errors="coerce").astype(float)
        self.refuse(~np.isfinite(numbers), column, "is not a number")
        self.refuse(numbers < low, column, f"is below {low:g}")
        self.refuse(numbers > high, column, f"is above {high:g}")
        return numbers.reindex(self.cells.index)

    def _filled(self, column: str) -> pd.Series:
        text = self.cells[column]
        return text[~text.str.lower().isin(MISSING)]

    def _without_decimal_commas(self, text: pd.Series, column: str) -> pd.Series:
        has_comma = text.str.contains(",", regex=False)
        could_be_thousands = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
        if text.str.contains(".", regex=False).any() or could_be_thousands[has_comma].all():
            self.refuse(
                has_comma,
                column,
                "has a comma that may mark decimals or thousands; write numbers as 1234.5",
            )
        return text.str.replace(",", ".", regex=False)


def read_table(content: bytes, name: str, time_columns: Collection[str]) -> Table:
    """The table whose header is the first line with one of `time_columns`."""
    lines = decode(content, name).split("\n")
    start, delimiter, header = _find_header(lines, name, time_columns)
    if repeated := [column for column in header if column and header.count(column) > 1]:
        raise InputError(f"{name}: line {start + 1}: column {repeated[0]} appears twice")

    body = io.StringIO("\n".join(lines[start + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = {}, start + 2
    try:
        for row in reader:
            if "".join(row).strip():
                if len(row) < len(header) or "".join(row[len(header) :]).strip():
                    raise csv.Error(f"{len(row)} cells, where the header has {len(header)}")
                rows[line] = row[: len(header)]
            line = start + 2 + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}: line {line}: {error}") from None
    if not rows:
        raise InputError(f"{name}: has a header but no rows")

    cells = pd.DataFrame(list(rows.values()), list(rows), header, dtype="str")
    named = {column: cells[column].str.strip() for column in header if column}
    return Table(name, pd.DataFrame(named))


def _find_header(
    lines: list[str], name: str, time_columns: Collection[str]
) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:MAX_LINES_BEFORE_HEADER]):
        delimiter = max(DELIMITERS, key=line.count)
        cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
        header = [re.sub(r"\s+", "_", cell.strip().lower()) for cell in cells]
        while header and not header[-1]:
            header.pop()
        if len(header) > 1 and set(header) & set(time_columns):
            return number, delimiter, header
    first_line = next((line for line in lines if line.strip()), None)
    if first_line is None:
        raise InputError(f"{name}: is empty")
    raise InputError(
        f"{name}: line {lines.index(first_line) + 1}: expected a header with values and a time "
        f"column ({_list(time_columns)}), but found {first_line[:60]!r}"
    )


def _list(names: Collection[str]) -> str:
    return ", ".join(names)
