"""Finds the table in a sheet: which rows name the columns, and where the values begin."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise

from fusion_pipeline.sources.files.cells import (
    MAX_COLUMNS,
    MISSING,
    QUOTED_CHARACTERS,
    TIME_NAME,
    clean_row,
    filled_width,
    is_amount,
    is_dated,
    is_day_number,
    is_number,
    is_titles,
)
from fusion_pipeline.sources.files.damage import DAMAGE_MARK, MIN_SOUND_ROWS
from fusion_pipeline.sources.files.dates import is_moment
from fusion_pipeline.sources.files.file import NothingToReadError
from fusion_pipeline.sources.files.sheets import Sheet
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import normal

# The header is looked for in this many filled rows, which also give each column's samples.
HEAD_ROWS = 200
# A message lists at most this many of a file's columns.
MAX_LISTED_COLUMNS = 40
# Rows of a length that less than this share of the first ones have may be damaged.
MIN_USUAL_SHARE = 0.2

_UNIT_CELL = re.compile(
    r"\W*([km]?wh?(/\w+)?|[av%]|hz|°c|analog|counter|status)\W*|[\[(].*[\])]", re.IGNORECASE
)
# These match names in the form of `text.normal`.
_TIME_WORD = re.compile(
    rf"{TIME_NAME.pattern}|stamp|day|dag|year|jahr|hour|(^|_)(ts?|dt|tag|h?ora|heure|uur|utc)(_|$)"
)
_QUANTITY_WORD = re.compile(r"(^|_)[km]?wh?(_|$)|power|energ|leistung|pv|solar|yield|ertrag")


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
    """`rows` stand above the values, which begin on `first_line`, and have `value_count` cells."""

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
    value_rows = _usual_rows(rows[start:])
    while start > 1 and rows[start - 1][0].startswith(DAMAGE_MARK):
        start -= 1
    above = rows[:start]
    return Header(sheet, above, lines[start], len(value_rows[0]), _columns(above, value_rows))


def _usual_rows(rows: list[list[str]]) -> list[list[str]]:
    """The rows of values, without those of an odd length. The first is known to be one."""
    first, *others = (row for row in rows if not is_titles(row))
    counts = Counter(map(len, others))
    usual = {length for length, count in counts.items() if count >= MIN_USUAL_SHARE * len(others)}
    lengths = {len(first), *(length for length in usual if length > len(first))}
    return [first, *(row for row in others if len(row) in lengths)]


def _why_no_table(rows: list[list[str]], lines: list[int]) -> str:
    if is_titles(rows[-1]) and (len(rows) == 1 or TIME_NAME.search(str(rows[-1]).lower())):
        return "has a header but no rows"
    # The middle row is more likely to be one of values than the first.
    middle = len(rows) // 2
    if rows[middle][0].startswith(DAMAGE_MARK):
        cause = rows[middle][0].removeprefix(DAMAGE_MARK)
        return f"has no table of times and values; line {lines[middle]} {cause}"
    found = ",".join(rows[middle])[:QUOTED_CHARACTERS]
    if len(rows[middle]) == 1:
        return f"has no table of times and values; line {lines[middle]} is {found!r}"
    return f"has no dates or times such as 2025-01-31 14:00; line {lines[middle]} is {found!r}"


def _columns(above: list[list[str]], value_rows: list[list[str]]) -> list[SheetColumn]:
    above = _lined_up(above, value_rows)
    title_rows = _title_rows(above, value_rows[0])
    name_rows = [row for row in title_rows if not _is_units(row)]
    # Without a header, the columns have no names.
    names = ([[""] * len(value_rows[0]), *title_rows, *name_rows])[-1]
    names_width = filled_width(names) or len(names)
    # Headings and notes are narrower than the table, and say nothing about a single column.
    label_rows = [row for row in above if len(row) >= names_width]

    titled_width = max([names_width, *map(filled_width, title_rows[-1:])])
    value_width = max(map(filled_width, value_rows))
    # Cells beyond the header's are columns only if it leaves no other for the values.
    has_numbers = any(is_amount(cell) for row in value_rows for cell in row[1:titled_width])
    width = max(titled_width, min(value_width, len(names)) if has_numbers else value_width)
    longest_row = max(len(row) for row in [names, *value_rows])
    names = (names + [""] * width)[: min(width, longest_row)]

    upper_row = name_rows[-2] if len(name_rows) > 1 else []
    full_names = _with_merged_cells(names, upper_row, value_rows[0])
    columns = []
    for position, (name, title) in enumerate(zip(full_names, _titles(names), strict=True)):
        labels = [cell for cell in _cells_at(label_rows, position) if cell]
        samples = [cell for cell in _cells_at(value_rows, position) if cell not in MISSING]
        columns.append(SheetColumn(position, title, name, tuple(labels), tuple(samples)))
    return columns


def _title_rows(above: list[list[str]], first_values: list[str]) -> list[list[str]]:
    """The rows that may name the columns.

    If no row of words spans the table, the last row may: as serial numbers, or as a title for the
    time with blank cells after it.
    """
    value_width = filled_width(first_values)
    title_rows = [row for row in above if is_titles(row)]
    if not above or any(filled_width(row) >= value_width for row in title_rows):
        return title_rows
    last_row = above[-1]
    names_only_time = filled_width(last_row) == 1 and _TIME_WORD.match(normal(last_row[0]))
    width = len(last_row) if names_only_time else filled_width(last_row)
    if width >= value_width and not any(map(is_moment, last_row)):
        return [last_row]
    return title_rows


def _with_merged_cells(names: list[str], upper_row: list[str], values: list[str]) -> list[str]:
    """The names of a header of two rows, whose merged cells have their text in the first one.

    A blank name is the one above it. A repeated name takes that of its group, as in "PV power".
    """
    uppers = (upper_row + [""] * len(names))[: len(names)]
    cells = values + [""] * len(names)
    has_groups = any(left and not right for left, right in pairwise(uppers))
    counts = Counter(names)
    full_names = []
    group = ""
    for name, upper, cell in zip(names, uppers, cells, strict=False):
        group = upper or group
        if not name:
            # Above the time, a word such as "Plant" is a preamble's.
            is_name = not is_dated(cell) or _TIME_WORD.search(normal(upper))
            full_names.append(upper if is_name else "")
        elif has_groups and counts[name] > 1:
            full_names.append(f"{group} {name}".strip())
        else:
            full_names.append(name)
    return full_names


def _lined_up(above: list[list[str]], value_rows: list[list[str]]) -> list[list[str]]:
    """The rows above the values, with blank cells put in where the time lacks titles.

    A row's number may stand before its time, and one title over both its date and its time of day.
    Otherwise each later title would stand above the wrong column.
    """
    names = ([[], *(row for row in above if is_titles(row) and not _is_units(row))])[-1]
    lacking_count = max(map(filled_width, value_rows)) - filled_width(names)
    is_time = [*map(is_dated, value_rows[0]), False]
    if not names or lacking_count <= 0 or not any(is_time):
        return above
    time_start = is_time.index(True)
    time_stop = is_time.index(False, time_start)

    keys = [normal(name) for name in names]
    timed = [place for place, key in enumerate(keys[:time_stop]) if _may_name_time(key)]
    if not timed:
        # The time has no title, unless it has one in a foreign word.
        is_foreign = time_start < len(keys) and not _QUANTITY_WORD.search(keys[time_start])
        timed = [time_start] if is_foreign else []
    # The titles from this one on belong to the cells after the time.
    first_other = timed[-1] + 1 if timed else time_start
    shift = time_stop - first_other
    if not 0 < shift <= lacking_count:
        return above
    before = [""] * max(0, time_start - timed[0] if timed else 0)
    after = [""] * (shift - len(before))
    return [
        before + row[:first_other] + after + row[first_other:] if len(row) == len(names) else row
        for row in above
    ]


def _may_name_time(key: str) -> bool:
    return not key or bool(_TIME_WORD.search(key) and not _QUANTITY_WORD.search(key))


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
            # Words that begin a further table have already been given a sheet of their own.
            is_amid_values = bool(titles) and weights[titles] >= 2 * MIN_SOUND_ROWS
            titles = titles if is_amid_values or _is_remark(rows, position) else tuple(row)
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
