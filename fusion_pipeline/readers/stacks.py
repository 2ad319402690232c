"""Tables that stand one below the other on a sheet."""

import re
from bisect import bisect_right
from dataclasses import replace

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.cells import clean_row, filled_width, is_dated, is_titles
from fusion_pipeline.readers.numbers import is_amount
from fusion_pipeline.readers.sheet import Sheet

# Titles with fewer dated rows below them, such as "Exported, 2025-06-13, 5", are a preamble.
MIN_TABLE_ROWS = 2
MAX_TABLES = 1000

_UNIT = re.compile(r"[\[(_][kM]?Wh?\b", re.IGNORECASE)

Words = tuple[str, ...]


def unstacked(sheet: Sheet) -> list[Sheet]:
    """A sheet for each table, with the lines above it. A repeated header begins no table."""
    first_lines = _first_lines_of_further_tables(sheet)
    if not first_lines:
        return [sheet]
    if len(first_lines) >= MAX_TABLES:
        raise InputError(f"{sheet.name}: has more than {MAX_TABLES} tables")
    parts: list[list[tuple[int, list[str]]]] = [[] for _ in range(len(first_lines) + 1)]
    for line, row in sheet.rows():
        parts[bisect_right(first_lines, line)].append((line, row))
    return [
        replace(sheet.with_rows(rows), title=f"{sheet.title} table {number}".strip())
        for number, rows in enumerate(parts, start=1)
    ]


def _first_lines_of_further_tables(sheet: Sheet) -> list[int]:
    first_lines = []
    titles: set[Words] = set()
    dated_row_count = 0
    # These are the rows since the last one of values, and the line on which they begin.
    between: list[Words] = []
    first_between = 0
    for line, row in sheet.rows():
        is_in_table = dated_row_count >= MIN_TABLE_ROWS
        if not between and line > sheet.last_wordy_line:
            break
        if is_in_table and not between and any(cell[:1].isdigit() for cell in row):
            continue
        cells = clean_row(row)
        if not _is_dated_values(cells):
            first_between = first_between if between else line
            between.append(tuple(cells))
            continue

        if is_in_table and _has_other_header(between, titles, filled_width(cells)):
            first_lines.append(first_between)
            titles = set()
            dated_row_count = 0
        titles.update(words for words in between if is_titles(words))
        dated_row_count += 1
        between = []
    return first_lines


def _is_dated_values(cells: list[str]) -> bool:
    return any(map(is_dated, cells)) and any(map(is_amount, cells))


def _has_other_header(between: list[Words], titles: set[Words], width: int) -> bool:
    """Whether the rows between two rows of values name the columns anew, and are no remark."""
    other_titles = [
        words
        for words in between
        if words not in titles and is_titles(words) and filled_width(words) >= width
    ]
    known_words = {word for words in titles for word in words if word}
    has_blank_row = any(not any(words) for words in between)
    return any(
        has_blank_row or known_words.intersection(words) or _UNIT.search(" ".join(words))
        for words in other_titles
    )
