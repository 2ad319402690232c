"""The sheets of a CSV, xls, xlsx or JSON file."""

import csv
import io
import re
import zipfile
from collections.abc import Callable
from itertools import chain
from typing import TypeVar

from python_calamine import CalamineError, CalamineWorkbook

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.json_tables import json_sheets
from fusion_pipeline.readers.sheet import Rows, Sheet, as_text
from fusion_pipeline.readers.stacks import unstacked
from fusion_pipeline.text import MAX_FILE_BYTES, decode, delimiter_of

# Ten years of one-minute data are 5.3 million rows.
MAX_ROWS = 20_000_000
# The first bytes of an xlsx file, which is a zip archive, and of an xls file.
ZIP_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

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
        return json_sheets(file.name, text)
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

    return Sheet(name, rows, text.count("\n") + 1, delimiter)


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
            rows = [[as_text(cell) for cell in row] for row in values]
            sheets.append(Sheet.of(name, rows, title if len(titles) > 1 else ""))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{file.name}: not a readable xls or xlsx file: {error}") from None
    return sheets or [Sheet.of(file.name, [])]


def _unpacked_bytes(file: File) -> int:
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        return sum(part.file_size for part in archive.infolist())
