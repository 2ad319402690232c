"""Finds the table in a sheet: the rows that name its columns, and the column with the time."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

from fusion_pipeline.readers.calendar import is_stamp, is_time_of_day
from fusion_pipeline.readers.cells import MISSING, QUOTED_CHARACTERS, clean_row
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.numbers import is_number
from fusion_pipeline.readers.sheets import Sheet
from fusion_pipeline.text import normal

# The header is looked for in this many filled rows, which also give each column's samples.
HEAD_ROWS = 200
# A message lists at most this many of a file's columns.
MAX_LISTED_COLUMNS = 40
# The time columns of Fusion's own layout, in order of preference.
OWN_TIME_COLUMNS = ("period_start", "period_end", "date", "time")

_TIME_NAME = re.compile(r"time|date|period|^start|last_changed|datum|zeit|data|tijd|fecha|d+.m+.y+")
# The time of a peak, a sunrise or a duration is a value, and not the time of its row.
_TIME_AS_VALUE = re.compile("peak|max|sun|dur")
_UNIT_CELL = re.compile(
    r"\W*([km]?wh?(/\w+)?|[av%]|hz|°c|analog|counter|status)\W*|[\[(].*[\])]", re.IGNORECASE
)


@dataclass(frozen=True)
class Column:
    """`labels` are the cells above its values, from the top, and `name` is the main one.

    `samples` are its first values, without the missing ones.
    """

    position: int
    name: str
    labels: tuple[str, ...]
    samples: tuple[str, ...]

    @property
    def key(self) -> str:
        """The name in lower case with underscores."""
        return normal(self.name)


@dataclass(frozen=True)
class Header:
    """`rows` stand above the values, which begin on `first_line`."""

    sheet: Sheet
    rows: list[list[str]]
    first_line: int
    columns: list[Column]

    @property
    def text(self) -> str:
        """All that stands above the values, with tabs between the cells."""
        return "\n".join("\t".join(row) for row in self.rows)

    @property
    def listed_names(self) -> str:
        """The names of the columns, shortened for a message."""
        listed = self.columns[:MAX_LISTED_COLUMNS]
        return ", ".join(column.name[:QUOTED_CHARACTERS] for column in listed if column.name)

    def require_one_of(self, wanted_keys: Collection[str]) -> str:
        """The first of `wanted_keys` that a column has. Raises NothingToReadError if none does."""
        keys = {column.key for column in self.columns}
        for key in wanted_keys:
            if key in keys:
                return key
        raise NothingToReadError(
            f"{self.sheet.name}: the header needs one of {', '.join(wanted_keys)}, "
            f"but has {self.listed_names}"
        )

    def time_columns(self) -> list[Column]:
        """One column of stamps, or one of dates and one of times of day. Empty if there is none."""
        own = [column for key in OWN_TIME_COLUMNS for column in self.columns if column.key == key]
        filled = [column for column in self.columns if column.samples and column.key != "issued_at"]
        dated = [column for column in filled if is_stamp(column.samples[0])]
        clocks = [column for column in filled if is_time_of_day(column.samples[0])]
        named = [column for column in filled if _TIME_NAME.search(column.name.lower())]

        def merits(column: Column) -> tuple[bool, bool, bool]:
            # A date that never changes is the day of the export, unless times of day go with it.
            does_change = len(set(column.samples)) > 1
            return column in own, does_change, column in named

        candidates = [*sorted(dated, key=merits, reverse=True), *clocks, *own, *named]
        if not candidates:
            return []
        main = own[0] if own and own[0] not in clocks else candidates[0]

        has_bare_dates = main in dated and ":" not in main.samples[0]
        if has_bare_dates:
            for clock in clocks:
                is_beside = abs(clock.position - main.position) == 1
                if is_beside and not _TIME_AS_VALUE.search(clock.key):
                    return [main, clock]
        return [main]


def find_header(sheet: Sheet) -> Header:
    """The header of the sheet's table. Raises NothingToReadError if the sheet has no table."""
    lines = []
    rows = []
    for line, row in islice(sheet.filled_rows(), HEAD_ROWS):
        lines.append(line)
        rows.append(clean_row(row))
    if not rows:
        raise NothingToReadError(f"{sheet.name}: is empty")

    start = _first_value_row(rows)
    if start is None:
        raise NothingToReadError(f"{sheet.name}: {_why_no_table(rows, lines[0])}")
    above = rows[:start]
    value_rows = [row for row in rows[start:] if not _is_titles(row)]
    return Header(sheet, above, lines[start], _columns(above, value_rows))


def _why_no_table(rows: list[list[str]], first_line: int) -> str:
    last_row = rows[-1]
    if _is_titles(last_row) and _TIME_NAME.search(" ".join(last_row).lower()):
        return "has a header but no rows"
    found = ",".join(rows[0])[:QUOTED_CHARACTERS]
    return (
        f"line {first_line}: expected a header, and below it times and values, but found {found!r}"
    )


def _columns(above: list[list[str]], value_rows: list[list[str]]) -> list[Column]:
    """The columns, named by the last row of titles that is not a row of units."""
    title_rows = [row for row in above if _is_titles(row)]
    name_rows = [row for row in title_rows if not _is_units(row)]
    names = name_rows[-1] if name_rows else title_rows[-1]
    names_width = _filled_width(names)
    # Headings and notes are narrower than the table, and say nothing about a single column.
    label_rows = [row for row in above if len(row) >= names_width]

    titled_width = max(names_width, _filled_width(title_rows[-1]))
    longest_row = max(len(row) for row in [names, *value_rows])
    columns = []
    for position in range(min(titled_width, longest_row)):
        name = names[position] if position < len(names) else ""
        labels = [cell for cell in _cells_at(label_rows, position) if cell]
        samples = [cell for cell in _cells_at(value_rows, position) if cell not in MISSING]
        columns.append(Column(position, name, tuple(labels), tuple(samples)))
    return columns


def _cells_at(rows: list[list[str]], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row)]


def _filled_width(row: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max(position for position, cell in enumerate(row) if cell) + 1


def _first_value_row(rows: list[list[str]]) -> int | None:
    """The position of the row after the titles that have the most rows of values below them.

    Lines such as "Exported, 2025-06-13" look like values too, but there are fewer of them.
    """
    first_rows: dict[tuple[str, ...], int] = {}
    weights: dict[tuple[str, ...], int] = {}
    titles: tuple[str, ...] = ()
    for position, row in enumerate(rows):
        if _is_titles(row):
            titles = tuple(row)
        elif titles:
            weight = _weight_as_values(row, titles)
            if weight > 0:
                first_rows.setdefault(titles, position)
                weights[titles] = weights.get(titles, 0) + weight
    if not weights:
        return None
    # Of titles with equal weights, the last ones win.
    best_titles = max(reversed(weights), key=lambda titles: weights[titles])
    return first_rows[best_titles]


def _weight_as_values(row: list[str], titles: tuple[str, ...]) -> int:
    """How much a row looks like values under `titles`, from 0 to 2 for a time and a number."""
    has_number = any(is_number(cell) for cell in row)
    has_moment = any(_is_moment(cell) for cell in row)
    is_wide_enough = 2 * len(row) > len(titles)
    if not is_wide_enough:
        return 0
    if has_moment:
        return 2 if has_number else 1
    # The time may itself be a number, such as seconds since 1970, if a title speaks of time.
    return 1 if has_number and _TIME_NAME.search(str(titles).lower()) else 0


def _is_moment(cell: str) -> bool:
    return is_stamp(cell) or is_time_of_day(cell)


def _is_value(cell: str) -> bool:
    """Whether the cell holds a number, a time, or something that begins as a date does."""
    return is_number(cell) or _is_moment(cell) or bool(re.match(r"\d+[-/.]\d", cell))


def _is_titles(row: list[str]) -> bool:
    """Whether the row may name columns: it has several cells, and words but no values."""
    words = [cell for cell in row if cell not in MISSING]
    if any(_is_value(word) for word in words) or len(row) < 2:
        return False
    # The time column comes first, and may go without a title.
    fewest_words = 1 if row[0] == "" else 2
    return len(words) >= fewest_words


def _is_units(row: list[str]) -> bool:
    """Whether at least half of the row's words are units."""
    words = [cell for cell in row if cell not in MISSING]
    units = [word for word in words if _UNIT_CELL.fullmatch(word)]
    return 2 * len(units) >= len(words)
