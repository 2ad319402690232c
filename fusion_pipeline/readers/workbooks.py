"""The sheets of an xls or xlsx file."""

import io
import re
import zipfile
import zlib
from dataclasses import replace

from python_calamine import CalamineError, CalamineWorkbook

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.sheet import Sheet, as_text, refuse_too_many_cells
from fusion_pipeline.text import MAX_FILE_BYTES

# The first bytes of an xlsx file, which is a zip archive, and of an xls file.
ZIP_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

# A cell or a row says where it is, as r="AB12" or r="12". A filled cell does not close at once.
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})["'][^<>/]*>""")
# zipfile raises all of these for a damaged archive.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def is_workbook(file: File) -> bool:
    """Whether the content begins as that of an xls or xlsx file."""
    return file.content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE))


def workbook_sheets(file: File) -> list[Sheet]:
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
