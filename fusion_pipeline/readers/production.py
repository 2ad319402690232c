"""Inverter logs, in Fusion's own layout, a vendor's, or one that nobody has seen before."""

from dataclasses import replace

import pandas as pd

from fusion_pipeline.readers.doubts import DoubtError
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.formats import read_sheets
from fusion_pipeline.readers.joining import read_tables
from fusion_pipeline.readers.layouts import as_table
from fusion_pipeline.readers.log import Log
from fusion_pipeline.readers.log_sheet import SAMPLE_ROWS
from fusion_pipeline.readers.questions import question_after
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.readers.stacks import unstacked
from fusion_pipeline.readers.unfinished import as_known_at


def read_production(file: File) -> pd.DataFrame:
    """The rows of `Log.intervals` whose energy in kWh is known, with its notes in `attrs`."""
    log = read_log(file)
    rows = log.intervals.dropna().reset_index(drop=True)
    rows.attrs["notes"] = log.notes
    return rows


def read_log(file: File) -> Log:
    """The file's log. If it can be read in several ways, a QuestionError asks about all of them."""
    sheets = _tables(file)
    try:
        log = read_tables(file, sheets)
    except DoubtError as error:
        samples = [sheet.sample(SAMPLE_ROWS) for sheet in sheets]
        raise question_after(error, file, lambda hinted: read_tables(hinted, samples)) from None
    if file.written_at:
        return replace(log, intervals=as_known_at(log.intervals, file.written_at))
    return log


def _tables(file: File) -> list[Sheet]:
    return [table for sheet in read_sheets(file) for table in unstacked(as_table(sheet))]
