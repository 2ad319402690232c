"""Whether a column's dates have their day, their month or their year first."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np

from fusion_pipeline.readers.calendar import DATE_ORDERS, read_date
from fusion_pipeline.readers.doubts import Doubt, DoubtError
from fusion_pipeline.readers.table import Table

# The order to assume when nothing else tells, by the mark between day and month.
USUAL_ORDERS: Mapping[str, str] = {".": "dmy"}
# A header may spell out its format, in English as dd/MM/yyyy or in German as TT.MM.JJJJ.
_DECLARATIONS = {
    "dmy": r"\b[dt]+\W+m+\W+[yj]{2}",
    "mdy": r"\bm+\W+[dt]+\W+[yj]{2}",
    "ymd": r"\b[yj]+\W+m+\W+[dt]",
}

# The days that a column's distinct dates are in one order, with None where there is no such day.
Reading = list[date | None]


def find_date_order(
    table: Table, column: str, texts: list[str], usual_orders: Mapping[str, str]
) -> str:
    """The order of `texts`, which are the distinct dates of `column`: "dmy", "mdy" or "ymd".

    The evidence is tried from the surest to the weakest. If none decides, this asks for a setting.
    """
    hints = table.file.hints
    if hints.match and hints.date_order:
        return hints.date_order

    readings = {order: [read_date(text, order) for text in texts] for order in DATE_ORDERS}
    fewest_faults = min(days.count(None) for days in readings.values())
    possible = [order for order in DATE_ORDERS if readings[order].count(None) == fewest_faults]
    all_agree = all(readings[order] == readings[possible[0]] for order in possible)
    # If every order has a fault, the caller refuses the first date that the best one cannot read.
    if all_agree or fewest_faults > 0:
        return possible[0]

    for order in _stated_orders(table):
        if order in possible:
            return order

    possible_readings = {order: readings[order] for order in possible}
    is_daily = len(texts) == len(table.cells)
    consecutive_order = _order_of_consecutive_days(possible_readings, is_daily)
    if consecutive_order:
        return consecutive_order

    for mark, order in usual_orders.items():
        if mark in texts[0] and order in possible:
            return order
    # A two-digit year is rarely written first, so that order gives way to a single other one.
    if possible in (["dmy", "ymd"], ["mdy", "ymd"]):
        return possible[0]

    example = table.quote(column, table.cells.index[0])
    cause = f"{example} may have its day or its month first"
    raise DoubtError(table.name, Doubt(cause, "date_order", tuple(possible[:2])))


def _stated_orders(table: Table) -> list[str]:
    """The orders that the header declares, and then that of the hints."""
    header_text = table.header.text.lower()
    orders = [order for order in DATE_ORDERS if re.search(_DECLARATIONS[order], header_text)]
    if table.file.hints.date_order:
        orders.append(table.file.hints.date_order)
    return orders


def _order_of_consecutive_days(readings: dict[str, Reading], is_daily: bool) -> str | None:
    """The order in which the days follow each other, if only one does and that proves something."""
    if is_daily:
        for days in readings.values():
            # Twelve rows on the first of each month would be monthly totals.
            may_be_months = all(day is not None and day.day == 1 for day in days)
            is_too_short = len(days) <= 2
            if may_be_months or is_too_short:
                return None
    orders = [order for order, days in readings.items() if _follow_each_other(days)]
    return orders[0] if len(orders) == 1 else None


def _follow_each_other(days: Reading) -> bool:
    day_numbers = sorted({day.toordinal() for day in days if day})
    steps = np.diff(day_numbers)
    return len(steps) > 0 and bool(np.median(steps) == 1)
