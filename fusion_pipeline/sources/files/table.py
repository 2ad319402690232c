"""Finds the table in a sheet, and collects its cells by column.

`find_header` tells which rows name the columns, and where the values begin. `read_table` gives a
`CellTable`, whose cells know their line, so that a message can point to it.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from typing import NoReturn

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.cells import (
    MISSING,
    NUMBER,
    OTHER_MARK,
    QUOTED_CHARACTERS,
    TIME_NAME,
    clean,
    clean_column,
    clean_row,
    filled_width,
    first_mark,
    is_amount,
    is_dated,
    is_day_number,
    is_number,
    is_summary_label,
    is_titles,
    looks_grouped,
    proven_mark,
    to_floats,
)
from fusion_pipeline.sources.files.dates import is_moment
from fusion_pipeline.sources.files.file import Ambiguity, AmbiguityError, File, NothingToReadError
from fusion_pipeline.sources.files.sheets import Sheet
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import normal

# The header is looked for in this many filled rows, which also give each column's samples.
HEAD_ROWS = 200
# No logger writes more columns, and the work on a header grows with their square.
MAX_COLUMNS = 2000
# A message lists at most this many of a file's columns.
MAX_LISTED_COLUMNS = 40

_UNIT_CELL = re.compile(
    r"\W*([km]?wh?(/\w+)?|[av%]|hz|°c|analog|counter|status)\W*|[\[(].*[\])]", re.IGNORECASE
)


@dataclass(frozen=True)
class SheetColumn:
    """`labels` are the cells above its values, from the top, and `name` is the main one.

    `title` is the name, made unique within the table. `samples` are its first values.
    """

    position: int
    title: str
    name: str = field(compare=False)
    labels: tuple[str, ...] = field(compare=False)
    samples: tuple[str, ...] = field(compare=False)

    @cached_property
    def key(self) -> str:
        """The name in lower case with underscores."""
        return normal(self.name)


@dataclass(frozen=True)
class Header:
    """`rows` stand above the values, which begin on `first_line` with `value_count` cells."""

    sheet: Sheet
    rows: list[list[str]]
    first_line: int
    value_count: int
    columns: list[SheetColumn]

    @cached_property
    def text(self) -> str:
        """All that stands above the values, with tabs between the cells."""
        return "\n".join("\t".join(row) for row in self.rows)

    @property
    def listed_names(self) -> str:
        """The names of the columns, shortened for a message."""
        listed = self.columns[:MAX_LISTED_COLUMNS]
        return ", ".join(column.title[:QUOTED_CHARACTERS] for column in listed)

    def require_one_of(self, wanted_keys: Collection[str]) -> str:
        """The first of `wanted_keys` that a column has. Raises NothingToReadError if none does."""
        keys = {column.key for column in self.columns}
        for key in wanted_keys:
            if key in keys:
                return key
        wanted = f"one of {', '.join(wanted_keys)}"
        cause = f"the header needs {wanted}, but has {self.listed_names}"
        if not any(keys):
            cause = f"line {self.first_line}: expected a header above the values, with {wanted}"
        raise NothingToReadError(f"{self.sheet.name}: {cause}")


def find_header(sheet: Sheet) -> Header:
    """The header of the sheet's table. Raises NothingToReadError if the sheet has no table."""
    lines = []
    rows = []
    for line, row in islice(sheet.filled_rows(), HEAD_ROWS):
        if len(row) > MAX_COLUMNS:
            raise InputError(f"{sheet.name}: line {line}: has more than {MAX_COLUMNS} columns")
        lines.append(line)
        rows.append(clean_row(row))
    if not rows:
        raise NothingToReadError(f"{sheet.name}: is empty")

    start = _first_value_row(rows)
    if start is None:
        raise NothingToReadError(f"{sheet.name}: {_why_no_table(rows, lines)}")
    above = rows[:start]
    value_rows = [row for row in rows[start:] if not is_titles(row)]
    return Header(sheet, above, lines[start], len(rows[start]), _columns(above, value_rows))


def _why_no_table(rows: list[list[str]], lines: list[int]) -> str:
    if is_titles(rows[-1]) and (len(rows) == 1 or TIME_NAME.search(str(rows[-1]).lower())):
        return "has a header but no rows"
    # The middle row is more likely to be one of values than the first.
    middle = len(rows) // 2
    found = ",".join(rows[middle])[:QUOTED_CHARACTERS]
    if len(rows[middle]) == 1:
        return f"has no table of times and values; line {lines[middle]} is {found!r}"
    return f"has no dates or times such as 2025-01-31 14:00; line {lines[middle]} is {found!r}"


def _columns(above: list[list[str]], value_rows: list[list[str]]) -> list[SheetColumn]:
    title_rows = _title_rows(above, filled_width(value_rows[0]))
    name_rows = [row for row in title_rows if not _is_units(row)]
    # Without a header, the columns have no names.
    names = ([[""] * len(value_rows[0]), *title_rows, *name_rows])[-1]
    names_width = filled_width(names) or len(names)
    # Headings and notes are narrower than the table, and say nothing about a single column.
    label_rows = [row for row in above if len(row) >= names_width]

    titled_width = max([names_width, *map(filled_width, title_rows[-1:])])
    longest_row = max(len(row) for row in [names, *value_rows])
    names = (names + [""] * titled_width)[: min(titled_width, longest_row)]
    columns = []
    for position, (name, title) in enumerate(zip(names, _titles(names), strict=True)):
        labels = [cell for cell in _cells_at(label_rows, position) if cell]
        samples = [cell for cell in _cells_at(value_rows, position) if cell not in MISSING]
        columns.append(SheetColumn(position, title, name, tuple(labels), tuple(samples)))
    return columns


def _title_rows(above: list[list[str]], value_width: int) -> list[list[str]]:
    """The rows that may name the columns. Serial numbers do, if nothing else spans the table."""
    title_rows = [row for row in above if is_titles(row)]
    if not above or any(filled_width(row) >= value_width for row in title_rows):
        return title_rows
    last_row = above[-1]
    if filled_width(last_row) >= value_width and not any(map(is_moment, last_row)):
        return [last_row]
    return title_rows


def _titles(names: list[str]) -> list[str]:
    """The names, numbered by their position where they are missing or repeated."""
    counts = Counter(names)
    titles: list[str] = []
    for number, name in enumerate(names, start=1):
        title = name or f"column {number}"
        while counts[title] > (title == name):
            title = f"{title} ({number})"
        titles.append(title)
    return titles


def _cells_at(rows: list[list[str]], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row)]


def _first_value_row(rows: list[list[str]]) -> int | None:
    """The position of the row after the titles that have the most rows of values below them.

    Lines such as "Exported, 2025-06-13" look like values too, but there are fewer of them.
    """
    first_rows: dict[tuple[str, ...], int] = {}
    weights: Counter[tuple[str, ...]] = Counter()
    titles: tuple[str, ...] = ()
    for position, row in enumerate(rows):
        if is_titles(row):
            titles = titles if _is_remark(rows, position) else tuple(row)
        elif weight := _weight_as_values(row, titles):
            first_rows.setdefault(titles, position)
            weights[titles] += weight
    if not weights:
        return None
    # Values with titles go before values without. Of titles with equal weights, the last ones win.
    best_titles = max(reversed(weights), key=lambda titles: (bool(titles), weights[titles]))
    start = first_rows[best_titles]
    # Unix time from a clock that was reset is a small number, and not a time by its looks.
    while start > 0 and is_number(rows[start - 1][0]) and len(rows[start - 1]) == len(rows[start]):
        start -= 1
    return start


def _is_remark(rows: list[list[str]], position: int) -> bool:
    """Whether the rows above and below have their times and numbers in the same places."""
    if not 0 < position < len(rows) - 1:
        return False
    above, below = (
        [(is_dated(cell), is_amount(cell)) for cell in rows[position + step]] for step in (-1, 1)
    )
    return above == below and any(is_time for is_time, _ in above)


def _weight_as_values(row: list[str], titles: tuple[str, ...]) -> int:
    """How much a row looks like values under `titles`, from 0 to 2 for a time and a number."""
    is_wide_enough = 2 * len(row) > max(len(titles), 2)
    if not is_wide_enough:
        return 0
    has_number = any(map(is_amount, row))
    # Serial numbers below an empty first cell look like Unix time.
    has_time = any(map(is_dated, row)) if row[0] else any(map(is_moment, row))
    if has_time and has_number:
        return 2
    if not titles:
        return 0
    # The time may itself be numbers, if they or a title suggest it.
    has_years = any(re.fullmatch(r"20\d\d", cell) for cell in row) and len(row) > 3
    is_timed = has_years or is_day_number(row[0]) or TIME_NAME.search(str(titles).lower())
    return 1 if has_time or (has_number and is_timed) else 0


def _is_units(row: list[str]) -> bool:
    """Whether at least half of the row's words are units."""
    words = [cell for cell in row if cell not in MISSING]
    units = [word for word in words if _UNIT_CELL.fullmatch(word)]
    return 2 * len(units) >= len(words)


@dataclass(frozen=True)
class CellTable:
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

    def where(self, is_kept: pd.Series) -> "CellTable":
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


def read_named_columns(file: File, sheet: Sheet, time_keys: Collection[str]) -> CellTable:
    """All columns of a table in Fusion's own layout, under their names in lower case.

    It must have one of `time_keys`.
    """
    header = find_header(sheet)
    keys = [column.key for column in header.columns if column.key]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{sheet.name}: column {key} appears twice")
    time_key = header.require_one_of(time_keys)
    columns = {column.key: column for column in header.columns if column.key}
    return read_table(file, header, columns, time_key)


def read_table(
    file: File, header: Header, columns: Mapping[str, SheetColumn], time_name: str
) -> CellTable:
    """A table of `columns` under the given names, without totals, notes and repeated headers."""
    positions = [column.position for column in columns.values()]
    lines, cells = _value_rows(header, positions, columns[time_name].position)
    if not lines:
        raise NothingToReadError(f"{header.sheet.name}: has a header but no rows")
    cells_by_name = {
        name: clean_column(cells[offset :: len(columns)]) for offset, name in enumerate(columns)
    }
    return CellTable(file, header, pd.DataFrame(cells_by_name, index=np.array(lines), dtype="str"))


def _value_rows(
    header: Header, positions: list[int], time_position: int
) -> tuple[list[int], list[str]]:
    """The line of each row of values, and their cells at `positions`, row after row in one list.

    A log may have millions of rows, so an ordinary row takes few steps and no list of its own.
    """
    width = len(header.columns)
    pick_cells = _cell_picker(positions)
    header_words = {_words(row) for row in header.rows}
    lines: list[int] = []
    cells: list[str] = []
    fewest_cells = None
    last_time_cell = ""
    for line, row in header.sheet.rows_from(header.first_line):
        time_cell = row[time_position] if time_position < len(row) else ""
        if not time_cell[:1].isdigit():
            words = _words(clean_row(row))
            if words in header_words or _is_note(words, clean(time_cell)):
                continue

        if fewest_cells is None:
            # Some exports name more columns than they fill, but then in every row.
            fewest_cells = max(min(len(row), width), max(positions) + 1)
        if len(row) != width:
            has_surplus = bool("".join(row[width:]).strip())
            if has_surplus or len(row) < fewest_cells:
                cause = f"{len(row)} cells, where the header has {width}"
                raise InputError(f"{header.sheet.name}: line {line}: {cause}")
        lines.append(line)
        cells += pick_cells(row)
        last_time_cell = time_cell

    # A last row without a digit for its time holds totals, in whatever language.
    if len(lines) > 1 and not any(map(str.isdigit, last_time_cell)):
        del lines[-1]
        del cells[-len(positions) :]
    return lines, cells


def _cell_picker(positions: list[int]) -> Callable[[list[str]], Sequence[str]]:
    """A quick function from a row to its cells at `positions`."""
    if len(positions) == 1:
        # With one position, `itemgetter` would give a bare cell and not a sequence.
        return lambda row: [row[positions[0]]]
    return itemgetter(*positions)


def _words(row: list[str]) -> tuple[str, ...]:
    return tuple(cell for cell in row if cell)


def _is_note(words: tuple[str, ...], time_cell: str) -> bool:
    """Whether a row with these filled cells is blank, a comment, a summary or a remark."""
    if not words or words[0].startswith("#"):
        return True
    if is_summary_label(time_cell or words[0]):
        return True
    if any(is_number(word) for word in words):
        return False
    # A row of values may have none but missing ones, and a stamp such as "June 5, 2025".
    may_have_stamp = time_cell[-1:].isdigit()
    return len(words) == 1 or not may_have_stamp
