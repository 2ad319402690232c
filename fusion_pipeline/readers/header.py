"""Finds the table in a sheet: the rows that name its columns, and where its values begin."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.calendar import is_moment
from fusion_pipeline.readers.cells import (
    MISSING,
    QUOTED_CHARACTERS,
    TIME_NAME,
    clean_row,
    filled_width,
    is_dated,
    is_day_number,
    is_titles,
)
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.numbers import is_amount, is_number
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.text import normal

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
class Column:
    """`labels` are the cells above its values, from the top, and `name` is the main one.

    `title` is the name, but no other column has it. `samples` are the first values that it has.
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
    columns: list[Column]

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


def _columns(above: list[list[str]], value_rows: list[list[str]]) -> list[Column]:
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
        columns.append(Column(position, title, name, tuple(labels), tuple(samples)))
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
