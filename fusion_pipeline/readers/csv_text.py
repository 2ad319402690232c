"""The sheet of a CSV file. It may have millions of rows, so they are parsed only when needed."""

import csv
import io
import re
from functools import partial
from itertools import islice

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.sheet import Rows, Sheet
from fusion_pipeline.text import delimiter_of


def csv_sheet(name: str, text: str) -> Sheet:
    """The rows of the text, whose lines all end as LF."""
    delimiter = delimiter_of(text)
    # The text is kept as bytes, because a StringIO would take four times the memory.
    content = text.encode()
    return Sheet(
        name,
        rows_from=partial(_rows_from, name, content, delimiter),
        row_count=content.count(b"\n") + 1,
        delimiter=delimiter,
        last_wordy_line=_last_wordy_line(content, delimiter),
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


def _last_wordy_line(content: bytes, delimiter: str) -> int:
    """The last line that is not empty and has no cell that begins with a digit."""
    digit_cell = rb'(?:[^\n]*?%s)??"?\d' % re.escape(delimiter.encode())
    position = 0
    for line_break in re.finditer(rb"\n(?!%s|\n|\Z)" % digit_cell, content):
        position = line_break.end()
    return content.count(b"\n", 0, position) + 1
