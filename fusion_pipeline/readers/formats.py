"""The sheets of a CSV, xls, xlsx or JSON file."""

import re
from collections.abc import Callable
from itertools import chain
from typing import TypeVar

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.csv_text import csv_sheet
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.json_tables import json_sheets
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.readers.stacks import unstacked
from fusion_pipeline.readers.workbooks import is_workbook, workbook_sheets
from fusion_pipeline.text import decode

# Ten years of one-minute data are 5.3 million rows.
MAX_ROWS = 20_000_000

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
    if is_workbook(file):
        return workbook_sheets(file)
    line_count = max(file.content.count(b"\n"), file.content.count(b"\r"))
    if line_count > MAX_ROWS:
        raise InputError(f"{file.name}: has more than the limit of {MAX_ROWS:,} rows; split it")
    text = decode(file.content, file.name)
    if re.match(r'\s*(\{\s*"|\[\s*[{\[])', text):
        return json_sheets(file.name, text)
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{file.name}: is HTML or XML; open it in a spreadsheet and save as CSV")
    return [csv_sheet(file.name, text)]
