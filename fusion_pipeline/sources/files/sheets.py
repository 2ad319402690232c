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
from typing import Any, TypeVar

from python_calamine import CalamineError, CalamineWorkbook

from fusion_pipeline.sources.files.cells import (
    clean_row,
    filled_width,
    is_amount,
    is_dated,
    is_titles,
)
from fusion_pipeline.sources.files.file import File, NothingToReadError
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import MAX_FILE_BYTES, decode, delimiter_of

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


def _as_text(cell: object) -> str:
    """A value from a workbook or from JSON, as a cell."""
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if cell.is_integer():
        return f"{cell:.0f}"
    # A fourth decimal keeps the point in 1.272 from looking like a thousands separator.
    return f"{cell:.4f}" if round(cell, 3) == cell else repr(cell)


def _csv_sheet(name: str, text: str) -> Sheet:
    """The rows of the text, whose lines all end as LF."""
    delimiter = delimiter_of(text)
    # The text is kept as bytes, because a StringIO would take four times the memory.
    content = text.encode()
    return Sheet(
        name,
        rows_from=partial(_rows_from, name, content, delimiter),
        row_count=content.count(b"\n") + 1,
        delimiter=delimiter,
        last_text_line=_last_text_line(content, delimiter),
    )


def _rows_from(name: str, content: bytes, delimiter: str, first_line: int) -> Rows:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
    skipped_count = max(0, first_line - 1)
    wanted_lines = islice(lines, skipped_count, None)
    reader = csv.reader(wanted_lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    # A quoted cell may span lines. A row has the number of the line on which it begins.
    line = skipped_count + 1
    try:
        for row in reader:
            yield line, row
            line = skipped_count + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}: line {line}: {error}") from None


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
        rows = [[] if row.count("") == len(row) else list(map(_as_text, row)) for row in values]
        sheets.append(Sheet.of(f"{file.name}, sheet {title}", rows, title))
    if len(sheets) == 1:
        return [replace(sheets[0], name=file.name, title="")]
    return sheets or [Sheet.of(file.name, [])]


def _values_by_title(file: File) -> dict[str, list[list]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        sheets = [book.get_sheet_by_name(title) for title in book.sheet_names]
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


_SURROGATES = re.compile(r"(?P<pair>\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..", re.IGNORECASE)

Record = dict[str, Any]


def _json_sheets(name: str, text: str) -> list[Sheet]:
    """A sheet for each table in the document, or in its lines if each is a document."""
    try:
        sheets = list(islice(_sheets_in(name, _parsed(text), context={}), MAX_TABLES))
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    if not sheets:
        raise InputError(f"{name}: the JSON holds no list of records with a date or time")
    return sheets


def _parsed(text: str) -> object:
    # Half of a surrogate pair is valid JSON, but no text that could be printed or stored.
    text = _SURROGATES.sub(lambda found: found["pair"] or r"\ufffd", text)
    lines = text.strip().split("\n")
    has_a_record_in_each_line = len(lines) > 1 and lines[0].rstrip().endswith("}")
    if has_a_record_in_each_line and text.lstrip().startswith("{"):
        return json.loads(f"[{','.join(line for line in lines if line.strip())}]")
    return json.loads(text)


def _sheets_in(name: str, node: object, context: Record) -> Iterator[Sheet]:
    """The tables in or below `node`.

    `context` has the `type` and `unit` that the enclosing objects state, and the nearest `key`. If
    none states a type, the outermost key serves as one.
    """
    records = _records(node)
    if records:
        yield _sheet_of(name, records, context)
    elif isinstance(node, dict):
        stated = {key: node[key] for key in ("type", "unit") if key in node}
        for key, child in node.items():
            yield from _sheets_in(name, child, {"type": key} | context | stated | {"key": key})
    elif isinstance(node, list):
        for child in node:
            yield from _sheets_in(name, child, context)


def _records(node: object) -> list[Record]:
    """The rows of the table that `node` is. Empty if it is none, or only holds tables."""
    if isinstance(node, list) and node:
        return _records_of_list(node)
    if not isinstance(node, dict) or not node:
        return []
    if all(is_dated(key) for key in node):
        return _records_of_list([_stamped(stamp, value) for stamp, value in node.items()])

    # A table may also be written as a list for each column.
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    columns = {key: value for key, value in lists.items() if not isinstance(value[0], dict | list)}
    if len(columns) < 2 or len({len(values) for values in columns.values()}) > 1:
        return []
    rows = zip(*columns.values(), strict=True)
    return _records_of_list([dict(zip(columns, row, strict=True)) for row in rows])


def _records_of_list(items: list[Any]) -> list[Record]:
    if all(isinstance(item, list) and len(item) == 2 for item in items):
        items = [_stamped(stamp, value) for stamp, value in items]
    if not all(isinstance(item, dict) for item in items):
        return []
    first = items[0]
    holds_a_table = any(_records(value) for value in first.values())
    has_stamp = any(is_dated(_as_text(value)) for _, value in _leaves(first))
    if holds_a_table or not has_stamp:
        return []
    return [dict(_leaves(item)) for item in items]


def _stamped(stamp: object, value: object) -> Record:
    return {"time": stamp} | (value if isinstance(value, dict) else {"value": value})


def _leaves(node: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Each plain value in `node`, under a path such as "today.solar" or "strings.2.power"."""
    if not isinstance(node, dict | list):
        yield path, node
        return
    children = node.items() if isinstance(node, dict) else enumerate(node, start=1)
    for key, child in children:
        yield from _leaves(child, f"{path}.{key}" if path else str(key))


def _sheet_of(name: str, records: list[Record], context: Record) -> Sheet:
    """A column for each key of the records. One called `value` is named after its context."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    refuse_too_many_cells(name, len(keys) * len(records))
    subject = _as_text(context.get("type"))
    value_title = f"{subject} value ({_as_text(context.get('unit'))})"
    titles = [value_title if key == "value" else key for key in keys]
    rows = [[_as_text(record.get(key)) for key in keys] for record in records]
    title = " ".join(dict.fromkeys([subject, context.get("key", "")])).strip()
    return Sheet.of(name, [titles, *rows], title)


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
    text = decode(file.content, file.name)
    if re.match(r'\s*(\{\s*"|\[\s*[{\[])', text):
        return _json_sheets(file.name, text)
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{file.name}: is HTML or XML; open it in a spreadsheet and save as CSV")
    return [_csv_sheet(file.name, text)]
