"""Rows of text cells, from CSV, xls, xlsx or JSON."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from python_calamine import CalamineError, CalamineWorkbook

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.text import MAX_FILE_BYTES, decode, delimiter_of

# Ten years of one-minute data are 5.3 million rows.
MAX_ROWS = 20_000_000
# Further lists of records in a JSON file are not read.
MAX_JSON_SHEETS = 1000
# The first bytes of an xlsx file, which is a zip archive, and of an xls file.
ZIP_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

Rows = Iterator[tuple[int, list[str]]]
T = TypeVar("T")


@dataclass(frozen=True)
class Sheet:
    """`rows` gives each row's line number and cells, as often as it is called.

    `delimiter` is None unless the rows come straight from a CSV file.
    """

    name: str
    rows: Callable[[], Rows]
    delimiter: str | None = None

    @classmethod
    def of(cls, name: str, rows: list[list[str]]) -> "Sheet":
        """A sheet of rows that are in memory, numbered from 1."""
        return cls(name, lambda: enumerate(rows, start=1))

    def filled_rows(self) -> Rows:
        """The line number and cells of each row that is not blank."""
        for line, row in self.rows():
            if "".join(row).strip():
                yield line, row


def from_each_sheet(file: File, read: Callable[[Sheet], T]) -> list[T]:
    """What `read` makes of the sheets that have something for it.

    If none has, this raises the reason why the first was passed over.
    """
    results = []
    refusals = []
    for sheet in _read_sheets(file):
        try:
            results.append(read(sheet))
        except NothingToReadError as refusal:
            refusals.append(refusal)
    if results:
        return results
    if refusals:
        raise refusals[0]
    raise InputError(f"{file.name}: is empty")


def _read_sheets(file: File) -> list[Sheet]:
    """The file's sheets. Its content tells the format, whatever its name says."""
    if file.content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        return _workbook_sheets(file)
    line_count = max(file.content.count(b"\n"), file.content.count(b"\r"))
    if line_count > MAX_ROWS:
        raise InputError(f"{file.name}: has more than the limit of {MAX_ROWS:,} rows; split it")
    text = decode(file.content, file.name)
    if re.match(r'\s*(\{\s*"|\[\s*\{)', text):
        return _json_sheets(file.name, text)
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{file.name}: is HTML or XML; open it in a spreadsheet and save as CSV")
    return [_csv_sheet(file.name, text)]


def _csv_sheet(name: str, text: str) -> Sheet:
    delimiter = delimiter_of(text)
    # The text is kept as bytes, because a StringIO would take four times the memory.
    content = text.encode()

    def rows() -> Rows:
        lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        # A quoted cell may span lines. A row has the number of the line on which it begins.
        line = 1
        try:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{name}: line {line}: {error}") from None

    return Sheet(name, rows, delimiter)


def _workbook_sheets(file: File) -> list[Sheet]:
    sheets = []
    try:
        if file.content.startswith(ZIP_SIGNATURE) and _unpacked_bytes(file) > MAX_FILE_BYTES:
            raise InputError(f"{file.name}: is larger than the limit once unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        titles = book.sheet_names
        for title in titles:
            name = f"{file.name}, sheet {title}" if len(titles) > 1 else file.name
            values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            rows = [[_as_text(cell) for cell in row] for row in values]
            sheets.append(Sheet.of(name, rows))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{file.name}: not a readable xls or xlsx file: {error}") from None
    return sheets


def _unpacked_bytes(file: File) -> int:
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        return sum(part.file_size for part in archive.infolist())


def _json_sheets(name: str, text: str) -> list[Sheet]:
    try:
        document = json.loads(text)
        sheets = list(islice(_record_lists(name, document, context={}), MAX_JSON_SHEETS))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    if not sheets:
        raise InputError(f"{name}: the JSON holds no list of records")
    return sheets


def _record_lists(name: str, node: object, context: dict[str, object]) -> Iterator[Sheet]:
    """A sheet for each list of flat records in or below `node`.

    `context` has the `type` and `unit` that the enclosing objects state. If none states a type,
    the outermost key serves as one.
    """
    if isinstance(node, dict):
        stated = {key: node[key] for key in ("type", "unit") if key in node}
        for key, child in node.items():
            yield from _record_lists(name, child, {"type": key} | context | stated)
    elif isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        is_nested = any(isinstance(child, list) for child in node[0].values())
        if is_nested:
            for item in node:
                yield from _record_lists(name, item, context)
        else:
            yield _record_sheet(name, node, context)


def _record_sheet(name: str, records: list[dict[str, object]], context: dict[str, object]) -> Sheet:
    """A column for each key of the records. One called `value` is named after its context."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    value_title = f"{context.get('type', '')} value ({context.get('unit', '')})"
    titles = [value_title if key == "value" else key for key in keys]
    rows = [[_as_text(record.get(key)) for key in keys] for record in records]
    return Sheet.of(name, [titles, *rows])


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps the point in 1.272 from looking like a thousands separator.
        return f"{cell:.4f}" if round(cell, 3) == cell else repr(cell)
    return "" if cell is None else str(cell)
