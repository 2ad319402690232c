"""The rows of values below a header, collected into a `Table`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter

import numpy as np
import pandas as pd

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.cells import clean, clean_column, clean_row, is_summary_label
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.header import Column, Header, find_header
from fusion_pipeline.readers.numbers import is_number
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.readers.table import Table


def read_named_columns(file: File, sheet: Sheet, time_keys: Collection[str]) -> Table:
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


def read_table(file: File, header: Header, columns: Mapping[str, Column], time_name: str) -> Table:
    """A table of `columns` under the given names, without totals, notes and repeated headers."""
    positions = [column.position for column in columns.values()]
    lines, cells = _value_rows(header, positions, columns[time_name].position)
    if not lines:
        raise NothingToReadError(f"{header.sheet.name}: has a header but no rows")
    cells_by_name = {
        name: clean_column(cells[offset :: len(columns)]) for offset, name in enumerate(columns)
    }
    return Table(file, header, pd.DataFrame(cells_by_name, index=np.array(lines), dtype="str"))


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
            filled_width = min(len(row), width)
            fewest_cells = max(filled_width, max(positions) + 1)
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
