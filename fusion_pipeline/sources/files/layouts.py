"""Exports that are not a table under a header, rearranged into one.

They are grids, which have their days or times of day as columns, tables with their date in two
columns, and a few vendors' own formats.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, partial
from itertools import chain, islice

from fusion_pipeline.sources.files.cells import (
    MISSING,
    clean,
    clean_row,
    is_amount,
    is_number,
    is_summary_label,
    is_titles,
    is_unix_time,
)
from fusion_pipeline.sources.files.dates import (
    is_moment,
    is_stamp,
    joined_date,
    plain_moment,
    without_range_end,
)
from fusion_pipeline.sources.files.file import NothingToReadError
from fusion_pipeline.sources.files.sheets import Rows, Sheet, refuse_too_many_cells
from fusion_pipeline.util.text import normal

# The row of days or times is looked for in so many rows from the top.
HEAD_ROWS = 20

_UNIT_AFTER = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")
_HOUR = re.compile(r"\d\d?(:\d\d)*")

Row = list[str]


def _unpivoted(sheet: Sheet) -> Sheet:
    """The sheet with a row for each cell of its grid; as it is if it has no grid."""
    head = [(line, clean_row(row)) for line, row in islice(sheet.filled_rows(), HEAD_ROWS)]
    rows = [row for _, row in head]
    for position, (line, titles) in enumerate(head):
        moments = _moments_in(titles)
        if moments and _has_grid(rows[position + 1 :], moments):
            body = [row for number, row in sheet.filled_rows() if number > line]
            refuse_too_many_cells(sheet.name, len(body) * len(moments) * (min(moments) + 2))
            long_rows = _long_rows(titles, moments, _without_summaries(body))
            return Sheet.of(f"{sheet.name}, rearranged", rows[:position] + long_rows, sheet.title)
    return sheet


def _moments_in(titles: Row) -> dict[int, str]:
    """By position, the days or times that name columns. Empty unless they fill most of the row."""
    # A row of values, or one without a title for the row labels, begins with a time or a number.
    if is_moment(titles[0]) or is_number(titles[0]):
        return {}
    bare_titles = [without_range_end(_UNIT_AFTER.sub("", title)) for title in titles]
    moments = {position: title for position, title in enumerate(bare_titles) if is_moment(title)}
    others = [title for position, title in enumerate(titles) if title and position not in moments]
    is_most = len(moments) >= len(others)
    return moments if is_most and 0 not in moments and not any(map(is_number, others)) else {}


def _has_grid(rows_below: list[Row], moments: dict[int, str]) -> bool:
    """Whether the next row with a label has mostly values, and no times, below the moments."""
    first = min(moments)
    row = next((row for row in rows_below if any(row[:first])), [])
    # Dates in a preamble have a header below them.
    has_header_below = any(is_titles(other) and other[0] for other in rows_below)
    if len(row) <= max(moments) or has_header_below:
        return False
    # One date in a row is usually a preamble's, as in "Exported, 2025-06-13".
    if len(moments) == 1 and not _HOUR.fullmatch(row[first - 1]):
        return False
    cells = [row[position] for position in moments]
    values = [cell for cell in cells if cell in MISSING or is_amount(cell)]
    return 2 * len(values) > len(cells) and not any(map(is_moment, cells))


def _without_summaries(body: list[Row]) -> list[Row]:
    """Beside hours or dates, a row without a digit in its label holds totals or units."""
    with_digits = [row for row in body if any(map(str.isdigit, row[0]))]
    if len(with_digits) > len(body) / 2 and _HOUR.match(with_digits[0][0]):
        return with_digits
    return [row for row in body if not is_summary_label(row[0])]


def _long_rows(titles: Row, moments: dict[int, str], body: list[Row]) -> list[Row]:
    """A header, and then each cell with its row's labels and its column's moment."""
    first_position = min(moments)
    label_titles = [title or "row" for title in titles[:first_position]]
    unit = _UNIT_AFTER.search(titles[first_position])
    header = [*label_titles, "time", f"value{unit[0] if unit else ''}"]

    cells = [(row, position) for row in body for position in moments if position < len(row)]
    has_days_as_columns = is_stamp(moments[first_position])
    if has_days_as_columns:
        cells.sort(key=lambda cell: cell[1])
    rows = [[*row[:first_position], moments[position], row[position]] for row, position in cells]
    return [header, *rows]


# A date that stands in two cells is looked for in so many columns from the left.
MAX_DATE_POSITION = 4
_DAY_OF_YEAR = re.compile(r"doy|yday|day_?of_?year|julian(_day)?|jday|tag_(des|im)_jahres?")

Join = Callable[[str, str], str | None]


def _with_date_joined(sheet: Sheet) -> Sheet:
    """The sheet with its date in one cell, if that stands in two; and else as it is."""
    head = [clean_row(row) for _, row in islice(sheet.filled_rows(), HEAD_ROWS)]
    last_rows = head[len(head) // 2 :]
    dated = {place for place, cell in enumerate(last_rows[-1]) if _has_date(cell)}
    has_day_of_year = any(_DAY_OF_YEAR.fullmatch(normal(cell)) for row in head for cell in row)
    join: Join = cache(_from_day_of_year if has_day_of_year else joined_date)
    for position in range(MAX_DATE_POSITION):
        stamps = [_date_at(row, position, join) or "" for row in last_rows]
        has_other_date = bool(dated - {position, position + 1})
        if 2 * sum(map(is_stamp, stamps)) > len(stamps) and not has_other_date:
            width = len(last_rows[-1])
            return replace(sheet, rows_from=partial(_joined_rows, sheet, position, width, join))
    return sheet


def _has_date(cell: str) -> bool:
    return is_stamp(plain_moment(cell)) or is_unix_time(cell)


def _from_day_of_year(year: str, day: str) -> str | None:
    if not (re.fullmatch(r"20\d\d", year) and re.fullmatch(r"[0-3]?\d?\d", day)):
        return None
    return str(date(int(year), 1, 1) + timedelta(int(day) - 1))


def _date_at(row: Row, position: int, join: Join) -> str | None:
    return join(*clean_row(row[position : position + 2])) if len(row) > position + 1 else None


def _joined_rows(sheet: Sheet, position: int, width: int, join: Join, first_line: int) -> Rows:
    """Titles are joined too, unless they are fewer, as where a comma lacks its quotes."""
    for line, row in sheet.rows_from(first_line):
        joined = _date_at(row, position, join)
        if joined is None and len(row) >= width:
            joined = " ".join(row[position : position + 2]).strip()
        yield line, row if joined is None else [*row[:position], joined, *row[position + 2 :]]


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
    return _with_date_joined(_unpivoted(sheet))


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
