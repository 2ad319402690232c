"""Rows of text cells, from CSV, xls, xlsx or JSON."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from python_calamine import CalamineError, CalamineWorkbook

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File
from fusion_pipeline.text import MAX_FILE_BYTES, decode, delimiter_of

# Ten years of one-minute data are 5.3 million rows.
MAX_ROWS = 20_000_000
ZIP_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """`rows` gives each row's line number and cells, as often as it is called."""

    name: str
    rows: Callable[[], Rows]
    delimiter: str | None = None

    @classmethod
    def of(cls, name: str, rows: list[list[str]]) -> "Sheet":
        return cls(name, lambda: enumerate(rows, 1))


def read_sheets(file: File) -> list[Sheet]:
    if file.content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        return _workbook(file)
    if max(file.content.count(b"\n"), file.content.count(b"\r")) > MAX_ROWS:
        raise InputError(f"{file.name}: has more than the limit of {MAX_ROWS:,} rows; split it")
    text = decode(file.content, file.name)
    if re.match(r'\s*(\{\s*"|\[\s*\{)', text):
        return _json_sheets(file.name, text)
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{file.name}: is HTML or XML; open it in a spreadsheet and save as CSV")
    return [_csv_sheet(file.name, text)]


def _csv_sheet(name: str, text: str) -> Sheet:
    delimiter = delimiter_of(text)
    content = text.encode()  # a StringIO would take four times the memory

    def rows() -> Rows:
        lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        line = 1
        try:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{name}: line {line}: {error}") from None

    return Sheet(name, rows, delimiter)


def _workbook(file: File) -> list[Sheet]:
    try:
        if file.content.startswith(ZIP_SIGNATURE):
            with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
                if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                    raise InputError(f"{file.name}: is larger than the limit once unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        sheets = [book.get_sheet_by_name(title) for title in book.sheet_names]
        return [
            Sheet.of(
                f"{file.name}, sheet {sheet.name}" if sheets[1:] else file.name,
                [list(map(_as_text, row)) for row in sheet.to_python(skip_empty_area=False)],
            )
            for sheet in sheets
        ]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{file.name}: not a readable xls or xlsx file: {error}") from None


def _json_sheets(name: str, text: str) -> list[Sheet]:
    try:
        sheets = list(islice(_record_lists(name, json.loads(text), {}), 1000))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    if not sheets:
        raise InputError(f"{name}: the JSON holds no list of records")
    return sheets


def _record_lists(name: str, node: object, context: dict[str, object]) -> Iterator[Sheet]:
    """A sheet for each list of flat records. A `value` is named after what surrounds it."""
    if isinstance(node, dict):
        context = context | {key: node[key] for key in ("type", "unit") if key in node}
        for key, child in node.items():
            yield from _record_lists(name, child, {"type": key} | context)
    elif isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        if any(isinstance(child, list) for child in node[0].values()):
            for item in node:
                yield from _record_lists(name, item, context)
            return
        keys = list(dict.fromkeys(key for item in node for key in item))
        label = "{type} value ({unit})".format_map({"type": "", "unit": ""} | context)
        header = [label if key == "value" else key for key in keys]
        yield Sheet.of(name, [header, *([_as_text(item.get(x)) for x in keys] for item in node)])


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.272 from looking like a thousands point.
        return f"{cell:.4f}" if round(cell, 3) == cell else repr(cell)
    return "" if cell is None else str(cell)
