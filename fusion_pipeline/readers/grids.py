"""Tables with their days, or their times of day, as columns."""

import re
from itertools import islice

from fusion_pipeline.readers.calendar import is_moment, is_stamp, without_range_end
from fusion_pipeline.readers.cells import MISSING, clean_row, is_summary_label, is_titles
from fusion_pipeline.readers.numbers import is_amount, is_number
from fusion_pipeline.readers.sheet import Sheet, refuse_too_many_cells

# The row of days or times is looked for in so many rows from the top.
HEAD_ROWS = 20

_UNIT_AFTER = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")
_HOUR = re.compile(r"\d\d?(:\d\d)*")

Row = list[str]


def unpivoted(sheet: Sheet) -> Sheet:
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
    # A row of values, or one without a side, begins with a time or a number.
    if is_moment(titles[0]) or is_number(titles[0]):
        return {}
    bare_titles = [without_range_end(_UNIT_AFTER.sub("", title)) for title in titles]
    moments = {position: title for position, title in enumerate(bare_titles) if is_moment(title)}
    others = [title for position, title in enumerate(titles) if title and position not in moments]
    is_most = len(moments) >= len(others)
    return moments if is_most and 0 not in moments and not any(map(is_number, others)) else {}


def _has_grid(rows_below: list[Row], moments: dict[int, str]) -> bool:
    """Whether the next row with a side has mostly values, and no times, below the moments."""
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
    """Beside hours or dates, a row without a digit at its side holds totals or units."""
    with_digits = [row for row in body if any(map(str.isdigit, row[0]))]
    if len(with_digits) > len(body) / 2 and _HOUR.match(with_digits[0][0]):
        return with_digits
    return [row for row in body if not is_summary_label(row[0])]


def _long_rows(titles: Row, moments: dict[int, str], body: list[Row]) -> list[Row]:
    """A header, and then each cell with its row's side and its column's moment."""
    first_position = min(moments)
    side_titles = [title or "row" for title in titles[:first_position]]
    unit = _UNIT_AFTER.search(titles[first_position])
    header = [*side_titles, "time", f"value{unit[0] if unit else ''}"]

    cells = [(row, position) for row in body for position in moments if position < len(row)]
    has_days_as_columns = is_stamp(moments[first_position])
    if has_days_as_columns:
        cells.sort(key=lambda cell: cell[1])
    rows = [[*row[:first_position], moments[position], row[position]] for row, position in cells]
    return [header, *rows]
