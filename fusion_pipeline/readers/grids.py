"""Tables with their days, or their times of day, as columns."""

import re
from itertools import islice

from fusion_pipeline.readers.calendar import is_moment, is_stamp, without_range_end
from fusion_pipeline.readers.cells import MISSING, clean_row, is_summary_label
from fusion_pipeline.readers.numbers import is_number
from fusion_pipeline.readers.sheet import Sheet, refuse_too_many_cells

# The row of days or times is looked for in so many rows from the top.
HEAD_ROWS = 20

_UNIT_AFTER = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")


def unpivoted(sheet: Sheet) -> Sheet:
    """The sheet with a row for each cell of its grid; as it is if it has no grid."""
    head = [(line, clean_row(row)) for line, row in islice(sheet.filled_rows(), HEAD_ROWS)]
    for position, (line, titles) in enumerate(head[:-1]):
        moments = _moments_in(titles)
        _, row_below = head[position + 1]
        if moments and _has_values_at(row_below, moments):
            preamble = [row for _, row in head[:position]]
            body = [row for number, row in sheet.filled_rows() if number > line]
            refuse_too_many_cells(sheet.name, len(body) * len(moments) * (min(moments) + 2))
            rows = _long_rows(titles, moments, body)
            return Sheet.of(f"{sheet.name}, rearranged", preamble + rows, sheet.title)
    return sheet


def _moments_in(titles: list[str]) -> dict[int, str]:
    """By position, the days or times that name columns. Empty unless they fill most of the row."""
    bare_titles = [without_range_end(_UNIT_AFTER.sub("", title)) for title in titles]
    moments = {position: title for position, title in enumerate(bare_titles) if is_moment(title)}
    is_most = 2 * len(moments) >= len(titles) - titles.count("")
    has_side = 0 not in moments
    return moments if has_side and is_most and not any(map(is_number, titles)) else {}


def _has_values_at(row: list[str], moments: dict[int, str]) -> bool:
    cells = [row[position] for position in moments if position < len(row)]
    has_one_title = len(moments) == 1
    # One date in a row is usually a preamble's, as in "Exported, 2025-06-13".
    if has_one_title and not re.fullmatch(r"\d\d?(:\d\d)*", row[0]):
        return False
    is_value = [cell in MISSING or (is_number(cell) and not is_moment(cell)) for cell in cells]
    return len(cells) == len(moments) and all(is_value) and len(row) > 1


def _long_rows(
    titles: list[str], moments: dict[int, str], body: list[list[str]]
) -> list[list[str]]:
    """A header, and then each cell with its row's side and its column's moment."""
    first_position = min(moments)
    side_titles = [title or "row" for title in titles[:first_position]]
    unit = _UNIT_AFTER.search(titles[first_position])
    header = [*side_titles, "time", f"value{unit[0] if unit else ''}"]

    body = [row for row in body if not is_summary_label(row[0])]
    cells = [(row, position) for row in body for position in moments if position < len(row)]
    has_days_as_columns = is_stamp(moments[first_position])
    if has_days_as_columns:
        cells.sort(key=lambda cell: cell[1])
    rows = [[*row[:first_position], moments[position], row[position]] for row, position in cells]
    return [header, *rows]
