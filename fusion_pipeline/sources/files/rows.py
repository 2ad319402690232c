"""Tells the rows of values below a header from totals, remarks and damaged lines.

A row may have more cells than the header. They are further columns, unless the row has run into
the next, or a comma without quotes has split a number.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

from fusion_pipeline.sources.files.cells import clean, clean_row, is_number, is_summary_label
from fusion_pipeline.sources.files.damage import DAMAGE_MARK
from fusion_pipeline.sources.files.file import Ambiguity, AmbiguityError
from fusion_pipeline.sources.files.header import Header
from fusion_pipeline.util.errors import InputError

# Both are set by judgement. So many wide rows, and this share of all, are the file's habit.
MIN_HABIT_ROWS = 2
MIN_HABIT_SHARE = 0.1
# Of the rows of one width, so many are judged.
JUDGED_ROWS = 500

_SPLIT_DECIMALS = re.compile(r"[-+]?\d+,\d+")
_SPLIT_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d+)?")
_WITH_DECIMALS = re.compile(r"[-+]?\d*[.,]\d+")

Row = list[str]


class ValueRows(NamedTuple):
    """The line of each row, and the wanted cells of all, row after row in one list.

    `damage` says by line what is wrong with it. Some of those lines may be among the rows.
    """

    lines: Sequence[int]
    cells: list[str]
    damage: dict[int, str]


def value_rows(
    header: Header, positions: list[int], time_position: int, decimal_mark: str | None
) -> ValueRows:
    """The cells at `positions`. `decimal_mark` is the owner's, if they have set one.

    A log may have millions of rows, so an ordinary row takes few steps and no list of its own.
    """
    width = len(header.columns)
    # Some exports name more columns than they fill, but then in every row.
    fewest_cells = max(min(header.value_count, width), max(positions) + 1)
    has_decimal_commas = decimal_mark == header.sheet.delimiter == ","
    pick_cells = _cell_picker(positions)
    header_words = {_words(row) for row in header.rows}
    lines = array("q")
    cells: list[str] = []
    damage = {}
    by_width: dict[int, _WideRows] = defaultdict(lambda: _WideRows([], []))
    for line, row in header.sheet.rows_from(header.first_line):
        # The comparison is the quickest way to see a first digit, since ":" follows "9".
        if len(row) == width and "0" <= row[time_position] < ":":
            lines.append(line)
            cells += pick_cells(row)
            continue

        time_cell = row[time_position] if time_position < len(row) else ""
        if not time_cell[:1].isdigit():
            words = _words(clean_row(row))
            if words and words[0].startswith(DAMAGE_MARK):
                damage[line] = f"line {line}: {' '.join(words).removeprefix(DAMAGE_MARK)}"
                continue
            if words in header_words or _is_note(words, clean(time_cell)):
                continue

        if len(row) < fewest_cells:
            damage[line] = _wrong_width(line, len(row), width)
            continue
        if len(row) > width and has_decimal_commas:
            row = _with_decimals_joined(row, time_position, width)
        if len(row) > width and "".join(row[width:]).strip():
            by_width[len(row)].add(line, row)
        lines.append(line)
        cells += pick_cells(row)

    for wide in by_width.values():
        if not _has_further_columns(wide, header, len(lines), time_position, decimal_mark):
            damage |= {line: _wrong_width(line, len(wide.samples[0]), width) for line in wide.lines}
    # A last row without a digit for its time holds totals, in whatever language.
    last_time_cell = cells[positions.index(time_position) - len(positions)] if cells else ""
    if len(lines) > 1 and not any(map(str.isdigit, last_time_cell)):
        damage.pop(lines.pop(), None)
        del cells[-len(positions) :]
    return ValueRows(lines, cells, damage)


def _wrong_width(line: int, cell_count: int, width: int) -> str:
    return f"line {line}: {cell_count} cells, where the header has {width}"


class _WideRows(NamedTuple):
    """The lines that have one number of cells, and the first of their rows."""

    lines: list[int]
    samples: list[Row]

    def add(self, line: int, row: Row) -> None:
        self.lines.append(line)
        if len(self.samples) < JUDGED_ROWS:
            self.samples.append(row)


def _has_further_columns(
    wide: _WideRows, header: Header, row_count: int, time_position: int, decimal_mark: str | None
) -> bool:
    """Whether the wide rows are sound. Raises InputError if many may have a split number."""
    width = len(header.columns)
    is_habit = len(wide.lines) >= max(MIN_HABIT_ROWS, MIN_HABIT_SHARE * row_count)
    has_only_remarks = not any(re.search(r"\d", "".join(row[width:])) for row in wide.samples)

    def is_split(pattern: re.Pattern[str]) -> bool:
        splits = (_splits(row[: width + 1], time_position, pattern) for row in wide.samples)
        return header.sheet.delimiter == "," and all(splits)

    has_decimals = any(_WITH_DECIMALS.fullmatch(cell) for row in wide.samples for cell in row)
    may_have_decimal_commas = decimal_mark != "." and not has_decimals and is_split(_SPLIT_DECIMALS)
    if not (may_have_decimal_commas or is_split(_SPLIT_THOUSANDS)):
        return is_habit or has_only_remarks
    if not is_habit:
        return False

    name = header.sheet.name
    cause = _wrong_width(wide.lines[0], len(wide.samples[0]), width)
    if may_have_decimal_commas and decimal_mark is None:
        cause += ", so a comma may mark decimals"
        raise AmbiguityError(name, Ambiguity(cause, "decimal_mark", (",", ".")))
    raise InputError(f"{name}: {cause}; put its numbers in quotes, or semicolons between its cells")


def _splits(row: Row, time_position: int, pattern: re.Pattern[str]) -> list[int]:
    """The positions after the time at which a cell and the next may be one number."""
    firsts = range(time_position + 1, len(row) - 1)
    return [first for first in firsts if pattern.fullmatch(f"{row[first]},{row[first + 1]}")]


def _with_decimals_joined(row: Row, time_position: int, width: int) -> Row:
    """The row with its numbers whole again, if there is only one way to get `width` cells."""
    joined = list(row)
    firsts = _splits(row, time_position, _SPLIT_DECIMALS)
    while firsts:
        first = firsts.pop()
        joined[first : first + 2] = [f"{row[first]},{row[first + 1]}"]
        if firsts[-1:] == [first - 1]:
            firsts.pop()
    has_loose_digits = any(cell.isdigit() for cell in joined[time_position + 1 :])
    return joined if len(joined) == width and not has_loose_digits else row


def _cell_picker(positions: list[int]) -> Callable[[Row], Sequence[str]]:
    """A quick function from a row to its cells at `positions`."""
    if len(positions) == 1:
        # With one position, `itemgetter` would give a bare cell and not a sequence.
        return lambda row: [row[positions[0]]]
    return itemgetter(*positions)


def _words(row: Row) -> tuple[str, ...]:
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
