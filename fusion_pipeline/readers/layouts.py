"""Exports that are not a table under a header, rearranged into one."""

import re
from dataclasses import replace
from itertools import chain

from fusion_pipeline.readers.calendar import is_stamp
from fusion_pipeline.readers.cells import clean, clean_row
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.grids import unpivoted
from fusion_pipeline.readers.sheet import Rows, Sheet
from fusion_pipeline.text import normal

# A record from PVOutput begins with a date such as 20250131.
_PVOUTPUT_RECORD = re.compile(r"\d{8}(,.*)?")
# A line of Solar-Log's JavaScript has a stamp, and then a bar before each inverter's values.
_SOLAR_LOG_LINE = re.compile(r'\s*\w+\[\w+\+\+\] ?= ?"([^"|]+\|[^"]*)')
# After its time, a row from SBFspot has two units or two numbers for each inverter.
_SBFSPOT_UNITS = re.compile(r"(kwh kwh? ?)+")
_SBFSPOT_VALUES = re.compile(r"(\d+[.,]\d{3} \d+[.,]\d{3} ?)+")


def as_table(sheet: Sheet) -> Sheet:
    """The sheet rearranged, if it has one of these layouts or a grid, and else as it is."""
    first_row = _first_filled_row(sheet)
    if not first_row:
        return sheet
    if [normal(cell) for cell in first_row[:3]] == ["entity_id", "type", "unit"]:
        return _energy_dashboard(sheet, first_row)
    if sheet.delimiter and _PVOUTPUT_RECORD.fullmatch(first_row[0]):
        return _pvoutput(sheet, sheet.delimiter)
    if _is_bare_sbfspot(sheet, first_row):
        return _bare_sbfspot(sheet, first_row)
    if sheet.delimiter and _SOLAR_LOG_LINE.match(sheet.delimiter.join(first_row)):
        return _solar_log(sheet, sheet.delimiter)
    return unpivoted(sheet)


def _first_filled_row(sheet: Sheet) -> list[str]:
    for _, row in sheet.filled_rows():
        return clean_row(row)
    return []


def _energy_dashboard(sheet: Sheet, header: list[str]) -> Sheet:
    """Home Assistant writes a column for each period and a row for each meter, so transpose it."""
    meters = [
        row for _, row in sheet.rows() if len(row) > 1 and clean(row[1]) == "solar_production"
    ]
    if not meters:
        raise NothingToReadError(f"{sheet.name}: has no row of type solar_production")

    period_starts = ["start", "", "", *header[3:]]
    padding = [""] * len(header)
    rows = [period_starts] + [meter + padding for meter in meters]
    transposed = [[row[position] for row in rows] for position in range(len(header))]
    entities, types, units, *periods = transposed
    # The entities name the columns, so they go last before the units.
    return Sheet.of(sheet.name, [types, entities, units, *periods])


def _pvoutput(sheet: Sheet, delimiter: str) -> Sheet:
    """PVOutput's answers have no header, and a semicolon after each record."""
    text = ";".join(delimiter.join(row) for _, row in sheet.rows())
    records = [record.split(",") for record in text.split(";") if "," in record]
    if not records:
        return sheet
    has_time_of_day = ":" in records[0][1]
    header = ["Date", "Time", "PVOutput Wh today"] if has_time_of_day else ["Date", "PVOutput Wh"]
    rows = [record[: len(header)] for record in records]
    return Sheet.of(sheet.name, [header, *rows])


def _solar_log(sheet: Sheet, delimiter: str) -> Sheet:
    """An inverter's first value is its AC power or, with a line for each day, that day's energy."""
    rows = []
    for line, row in sheet.rows():
        if found := _SOLAR_LOG_LINE.match(delimiter.join(row)):
            stamp, *inverters = found[1].split("|")
            rows.append((line, [stamp, *(values.partition(";")[0] for values in inverters)]))
    _, (first_stamp, *first_values) = rows[0]
    unit = "W" if ":" in first_stamp else "Wh"
    titles = [f"Inverter {number} ({unit})" for number in range(1, len(first_values) + 1)]
    return sheet.with_rows([(0, ["Time" if unit == "W" else "Date", *titles]), *rows])


def _is_bare_sbfspot(sheet: Sheet, first_row: list[str]) -> bool:
    after_time = " ".join(first_row[1:])
    if _SBFSPOT_UNITS.fullmatch(after_time.lower()):
        return True
    has_value_pairs = _SBFSPOT_VALUES.fullmatch(after_time) is not None
    return has_value_pairs and is_stamp(first_row[0]) and sheet.delimiter == ";"


def _bare_sbfspot(sheet: Sheet, first_row: list[str]) -> Sheet:
    """Without its preamble, the file has a lifetime counter and a second column per inverter."""
    has_time_of_day = re.search(r"[:\s]", first_row[0]) is not None
    has_daily_rows = first_row[2].lower() == "kwh" or not has_time_of_day
    inverter_titles = ["Total yield", "Day yield" if has_daily_rows else "Power"]
    inverter_count = len(first_row) // 2
    titles = ["SBFspot", *inverter_titles * inverter_count]

    # The titles go on line 0, so that messages still give the file's own line numbers.
    def rows_from(first_line: int) -> Rows:
        return chain([(0, titles)] if first_line == 0 else [], sheet.rows_from(first_line))

    return replace(sheet, rows_from=rows_from)
