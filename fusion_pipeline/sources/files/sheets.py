"""Rows of text cells, from a CSV, xls, xlsx or JSON file.

A CSV file may have millions of rows, so they are parsed only when needed. Each table in a JSON
document is a sheet, however deep it lies, and so is each of several tables one below the other.
"""

import csv
import io
import json
import re
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from math import ceil, inf
from typing import TypeVar

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from fusion_pipeline.sources.files.cells import (
    MAX_COLUMNS,
    as_text,
    clean_row,
    filled_width,
    is_amount,
    is_dated,
    is_titles,
)
from fusion_pipeline.sources.files.damage import DAMAGE_MARK, marked_text
from fusion_pipeline.sources.files.file import File, NothingToReadError
from fusion_pipeline.sources.files.json_tables import JsonTable, json_tables
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import MAX_FILE_BYTES, delimiter_of

# A sample has this many blocks of rows, so that it sees several seasons and still has whole days.
SAMPLE_BLOCKS = 8
# A small workbook, grid or JSON document can stand for a huge table that is nearly empty.
MAX_CELLS_IN_MEMORY = 20_000_000
# Further tables in a document are not read.
MAX_TABLES = 1000
# Ten years of one-minute data are 5.3 million rows.
MAX_ROWS = 20_000_000

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """`rows_from` gives each row's line number and cells from a line on, as often as it is called.

    `name` is what messages call it, and `title` tells it from the file's other sheets, if any.
    `delimiter` is None unless the cells come straight from a CSV file. Below `last_text_line`, all
    rows are known to have numbers or times.
    """

    name: str
    rows_from: Callable[[int], Rows]
    row_count: int
    delimiter: str | None = None
    title: str = ""
    last_text_line: float = inf

    @classmethod
    def of(cls, name: str, rows: list[list[str]], title: str = "") -> "Sheet":
        """A sheet of rows that are in memory, numbered from 1."""
        return cls(name, partial(_listed_rows, list(enumerate(rows, 1))), len(rows), title=title)

    def with_rows(self, rows: list[tuple[int, list[str]]]) -> "Sheet":
        """The same sheet with other rows, each with its line number."""
        return replace(self, rows_from=partial(_listed_rows, rows), row_count=len(rows))

    def rows(self) -> Rows:
        """The line number and cells of each row."""
        return self.rows_from(0)

    def filled_rows(self) -> Rows:
        """The same for the rows that are not blank."""
        for line, row in self.rows():
            if "".join(row).strip():
                yield line, row

    def sample(self, row_count: int) -> "Sheet":
        """About so many rows, in blocks from top to bottom; the sheet itself if it is short."""
        if self.row_count <= row_count:
            return self
        top_line, _ = next(self.rows())
        stride = ceil(self.row_count / SAMPLE_BLOCKS)
        first_lines = range(top_line, top_line + self.row_count, stride)
        blocks = [islice(self.rows_from(line), row_count // SAMPLE_BLOCKS) for line in first_lines]
        # The blocks overlap if cells span lines.
        return self.with_rows(sorted(dict(chain.from_iterable(blocks)).items()))


def _listed_rows(rows: list[tuple[int, list[str]]], first_line: int) -> Rows:
    return islice(rows, bisect_left(rows, first_line, key=lambda row: row[0]), None)


def refuse_too_many_cells(name: str, cell_count: int) -> None:
    """Raises InputError for a table that would not fit in memory. Empty cells count too."""
    if cell_count > MAX_CELLS_IN_MEMORY:
        limit = f"the limit of {MAX_CELLS_IN_MEMORY:,} cells"
        raise InputError(f"{name}: spans more than {limit}; split it, or save it as a plain CSV")


# From a broken quote, the parser may read far ahead before it starts afresh.
MAX_BROKEN_QUOTES = 200


def _csv_sheet(name: str, text: str) -> Sheet:
    """The rows of the text, whose lines all end as LF."""
    delimiter = delimiter_of(text)
    # The text is kept as bytes, because a StringIO would take four times the memory.
    content = text.encode()
    line_ends = 1 + np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    starts = np.concatenate([[0], line_ends, [len(content)]])
    return Sheet(
        name,
        rows_from=partial(_rows_from, name, content, starts, delimiter),
        row_count=len(line_ends) + 1,
        delimiter=delimiter,
        last_text_line=_last_text_line(content, delimiter),
    )


def _rows_from(
    name: str, content: bytes, starts: np.ndarray, delimiter: str, first_line: int
) -> Rows:
    """`starts` has the position of each line in the content, and then that of its end."""
    has_quotes = b'"' in content
    line = max(first_line, 1)
    broken_lines: list[int] = []
    while len(broken_lines) < MAX_BROKEN_QUOTES:
        skipped_count = line - 1
        stream = io.BytesIO(content)
        stream.seek(starts[min(skipped_count, len(starts) - 1)])
        lines = io.TextIOWrapper(stream, "utf-8", newline="\n")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            if not has_quotes:
                yield from enumerate(reader, line)
            # A quoted cell may span lines. A row has the number of the line on which it begins.
            for row in reader:
                yield line, row
                line = skipped_count + reader.line_num + 1
            return
        except csv.Error as error:
            line = line if has_quotes else skipped_count + reader.line_num
            broken_lines.append(line)
            yield line, [f"{DAMAGE_MARK}has a stray quote or is too long ({error})"]
            line += 1
    raise InputError(f"{name}: line {broken_lines[0]}: has a stray quote, as many later lines do")


def _last_text_line(content: bytes, delimiter: str) -> int:
    """The last line that is not empty and has no cell that begins with a digit."""
    digit_cell = rb'(?:[^\n]*?%s)??"?\d' % re.escape(delimiter.encode())
    position = 0
    for line_break in re.finditer(rb"\n(?!%s|\n|\Z)" % digit_cell, content):
        position = line_break.end()
    return content.count(b"\n", 0, position) + 1


# The first bytes of an xlsx file, which is a zip archive, and of an xls file.
ZIP_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

# A cell or a row says where it is, as r="AB12" or r="12". A filled cell does not close at once.
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})["'][^<>/]*>""")
# zipfile raises all of these for a damaged archive.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def _workbook_sheets(file: File) -> list[Sheet]:
    """The file's sheets, at least one."""
    try:
        if file.content.startswith(ZIP_SIGNATURE):
            _refuse_if_too_large(file)
        values_by_title = _values_by_title(file)
    except InputError:
        raise
    except (CalamineError, *_ZIP_FAULTS) as error:
        raise InputError(f"{file.name}: not a readable xls or xlsx file: {error}") from None

    sheets = []
    for title, values in values_by_title.items():
        rows = [[] if row.count("") == len(row) else list(map(as_text, row)) for row in values]
        sheets.append(Sheet.of(f"{file.name}, sheet {title}", rows, title))
    if len(sheets) == 1:
        return [replace(sheets[0], name=file.name, title="")]
    return sheets or [Sheet.of(file.name, [])]


def _values_by_title(file: File) -> dict[str, list[list]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        titles = book.sheet_names
        sheets = [book.get_sheet_by_name(title, load_merged_cells=False) for title in titles]
        cell_count = sum(sheet.total_height * sheet.total_width for sheet in sheets)
        refuse_too_many_cells(file.name, cell_count)
        return {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets}
    except BaseException as error:
        # A panic in the library's Rust code is no Exception, and its class cannot be imported.
        if type(error).__name__ == "PanicException":
            raise CalamineError("it is damaged") from None
        raise


def _refuse_if_too_large(file: File) -> None:
    """The library lays out every cell up to the furthest one, and aborts if memory runs out."""
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{file.name}: is larger than the limit once unpacked")
        cell_count = sum(_spanned_cells(archive.read(part)) for part in archive.infolist())
    refuse_too_many_cells(file.name, cell_count)


def _spanned_cells(xml: bytes) -> int:
    columns = set()
    last_row = 0
    for place in _PLACE.finditer(xml):
        columns.add(place[1])
        last_row = max(last_row, int(place[2]))
    return last_row * max(map(_column_number, columns), default=0)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return max(number, 1)


# The rows of a JSON table are kept as text, so many in a batch. As lists they would be far larger.
BATCH_ROWS = 1000


def _json_sheets(name: str, text: str) -> list[Sheet]:
    """A sheet for each table in the document."""
    # A comma stands between any two values, so they can be counted before any is parsed.
    refuse_too_many_cells(name, text.count(",") + 1)
    try:
        sheets = [_json_sheet(name, table) for table in islice(json_tables(text), MAX_TABLES)]
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    if not sheets:
        raise InputError(f"{name}: the JSON holds no list of records with a date or time")
    return sheets


def _json_sheet(name: str, table: JsonTable) -> Sheet:
    """A column for each key of the records. They count as lines from 1, below titles on line 0."""
    keys: dict[str, None] = {}
    batches = []
    rows: list[list[str]] = []
    record_count = 0
    for record_count, record in enumerate(table.records, start=1):
        if DAMAGE_MARK in record:
            rows.append([f"{DAMAGE_MARK}{record[DAMAGE_MARK]}"])
        else:
            keys.update(dict.fromkeys(record))
            rows.append([as_text(record.get(key)) for key in keys])
        if len(keys) > MAX_COLUMNS:
            raise InputError(f"{name}: has more than {MAX_COLUMNS} columns")
        if len(rows) == BATCH_ROWS:
            refuse_too_many_cells(name, len(keys) * record_count)
            batches.append(json.dumps(rows))
            rows = []
    refuse_too_many_cells(name, len(keys) * record_count)
    batches.append(json.dumps(rows))
    titles = [table.value_title if key == "value" else key for key in keys]
    rows_from = partial(_batched_rows, titles, batches)
    return Sheet(name, rows_from, record_count + 1, title=table.title, last_text_line=0)


def _batched_rows(titles: list[str], batches: list[str], first_line: int) -> Rows:
    if first_line == 0:
        yield 0, titles
    first_line = max(first_line, 1)
    first_batch, skipped_count = divmod(first_line - 1, BATCH_ROWS)
    rows = chain.from_iterable(map(json.loads, batches[first_batch:]))
    for line, row in enumerate(islice(rows, skipped_count, None), start=first_line):
        # A record lacks the keys that only later ones have.
        yield line, row + [""] * (len(titles) - len(row))


# Titles with fewer dated rows below them, such as "Exported, 2025-06-13, 5", are a preamble.
MIN_TABLE_ROWS = 2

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
        if not between and line > sheet.last_text_line:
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


T = TypeVar("T")


def from_each_sheet(file: File, read: Callable[[Sheet], T]) -> list[T]:
    """What `read` makes of the sheets that have something for it.

    If none has, this raises the reason why the first was passed over.
    """
    results = []
    refusals = []
    for table in chain.from_iterable(map(unstacked, read_sheets(file))):
        try:
            results.append(read(table))
        except NothingToReadError as refusal:
            refusals.append(refusal)
    if results:
        return results
    raise refusals[0]


def read_sheets(file: File) -> list[Sheet]:
    """The file's sheets, at least one. Its content tells the format, whatever its name says."""
    if file.content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        return _workbook_sheets(file)
    line_count = max(file.content.count(b"\n"), file.content.count(b"\r"))
    if line_count > MAX_ROWS:
        raise InputError(f"{file.name}: has more than the limit of {MAX_ROWS:,} rows; split it")
    text = marked_text(file.content, file.name)
    if re.match(r'\s*(\{\s*"|\[\s*[{\[])', text):
        return _json_sheets(file.name, text)
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{file.name}: is HTML or XML; open it in a spreadsheet and save as CSV")
    return [_csv_sheet(file.name, text)]
