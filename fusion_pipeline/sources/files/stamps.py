"""Reads a column of dates or time stamps.

The whole column tells whether day or month comes first, and which rows are from a wrong clock.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import count
from operator import itemgetter
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.dates import (
    DATE_ORDERS,
    SECONDS_PER_DAY,
    STAMP,
    TimeOfDay,
    is_time_of_day,
    read_date,
    read_time,
)
from fusion_pipeline.sources.files.file import Ambiguity, AmbiguityError
from fusion_pipeline.sources.files.table import CellTable
from fusion_pipeline.util.days import DAY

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


def _find_date_order(
    table: CellTable, column: str, texts: list[str], usual_orders: Mapping[str, str]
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
    raise AmbiguityError(table.name, Ambiguity(cause, "date_order", tuple(possible[:2])))


def _stated_orders(table: CellTable) -> list[str]:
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


class _TimeCount(NamedTuple):
    """A way to write time as a number, with the range that it has up to the year 2100."""

    high: float
    unit: str
    origin: str


TIME_COUNTS = (
    _TimeCount(73_051, unit="D", origin="1899-12-30"),  # a spreadsheet's day numbers
    _TimeCount(4.1e9, unit="s", origin="unix"),
    _TimeCount(4.1e12, unit="ms", origin="unix"),
    _TimeCount(4.1e15, unit="us", origin="unix"),
    _TimeCount(4.1e18, unit="ns", origin="unix"),
)
# Twelve digits that begin with 20 are a date and a time, as in 202501311400.
_TIME_AS_COUNT = re.compile(r"(?!20\d{10}$)(\d{5}|\d{9,13}|\d{16}|\d{19})([.,]\d+)?")
_DATE_IN_FILE_NAME = re.compile(r"(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)")
_UNREADABLE_TIME = TimeOfDay(clock_s=np.nan, offset_s=np.nan)


class _Distinct(NamedTuple):
    """The distinct texts of a column, and for each row the position of its text among them."""

    texts: list[str]
    of_row: np.ndarray


@dataclass(frozen=True)
class Stamps:
    """The `clock` as it is written, and its `offset` from UTC, which is NaT where none is."""

    clock: pd.Series
    offset: pd.Series

    def where(self, is_kept: pd.Series) -> "Stamps":
        """The stamps of the rows for which `is_kept` holds."""
        return Stamps(self.clock[is_kept], self.offset[is_kept])

    @cached_property
    def clock_steps(self) -> pd.Series:
        """The time from each distinct stamp to the next later one, by the clock."""
        return self.clock.drop_duplicates().sort_values().diff().dropna()

    def utc(self, timezone: str, series: pd.Series | None = None) -> pd.Series:
        """The stamps in UTC. One without an offset is local time, and NaT if the clock skipped it.

        An hour that the clock repeats is told apart by the order of the rows in each `series`.
        """
        with_offset = (self.clock - self.offset).dt.tz_localize("UTC")
        local_clock = self.clock[self.offset.isna()]
        without_offset = _localised(local_clock, timezone, series).dt.tz_convert("UTC")
        return with_offset.fillna(without_offset).dt.as_unit("us")


def _localised(clock: pd.Series, timezone: str, series: pd.Series | None) -> pd.Series:
    all_summer = np.ones(len(clock), bool)
    # The two differ only in the hour that the clock repeats.
    as_summer = clock.dt.tz_localize(timezone, ambiguous=all_summer, nonexistent="NaT")
    as_winter = clock.dt.tz_localize(timezone, ambiguous=~all_summer, nonexistent="NaT")
    repeated_hour = clock[as_summer < as_winter]
    if repeated_hour.empty:
        return as_summer

    is_newest_first = (clock.diff() < pd.Timedelta(0)).mean() > 0.5
    if is_newest_first:
        repeated_hour = repeated_hour[::-1]
    is_second_pass = _is_second_pass(repeated_hour, series)
    is_winter = is_second_pass.reindex(clock.index, fill_value=False).astype(bool)
    return as_summer.mask(is_winter, as_winter)


def _is_second_pass(clock: pd.Series, series: pd.Series | None) -> pd.Series:
    """For stamps in an hour that the clock repeats, whether each is from its second time round."""
    keys = pd.DataFrame({"day": clock.dt.normalize(), "series": series}, index=clock.index)
    nights = keys.groupby(["day", "series"], dropna=False).ngroup()
    steps_back = clock.groupby(nights).diff() <= pd.Timedelta(0)

    # Rows in the order of time step back once, and the second pass begins there. In any other
    # order, a stamp belongs to the second pass if it has been seen before.
    is_in_order = steps_back.groupby(nights).transform("sum") <= 1
    has_stepped_back = steps_back.groupby(nights).cummax()
    is_seen_before = keys.assign(clock=clock).duplicated()
    return has_stepped_back.where(is_in_order, is_seen_before)


def read_dates(table: CellTable, column: str) -> pd.Series:
    """Calendar dates, as midnights without a zone."""
    clock = read_stamps(table, column).clock
    table.refuse(clock != clock.dt.normalize(), column, "has a time of day, where a date belongs")
    return clock


def read_stamps(
    table: CellTable, column: str, usual_orders: Mapping[str, str] = USUAL_ORDERS
) -> Stamps:
    """The stamps of a column, in the form that its middle cell has. Raises for one that is not."""
    cells = table.cells[column]
    middle_cell = cells.iloc[len(cells) // 2] if len(cells) else ""
    if is_time_of_day(middle_cell):
        return _from_times_of_day(table, column)
    if _TIME_AS_COUNT.fullmatch(middle_cell):
        return _from_counts(table, column)
    return _from_dates_and_times(table, column, usual_orders)


def _from_dates_and_times(table: CellTable, column: str, usual_orders: Mapping[str, str]) -> Stamps:
    cells = table.cells[column]
    # A log has few distinct dates and few distinct times of day, so each is read only once.
    dates, times = _split_stamps(cells.tolist())
    order = _find_date_order(table, column, [text for text in dates.texts if text], usual_orders)
    days = [read_date(text, order) if text else None for text in dates.texts]
    midnights = np.array(days, "datetime64[us]")
    times_of_day = [read_time(text) or _UNREADABLE_TIME for text in times.texts]
    since_midnight = _as_timedeltas([time.clock_s for time in times_of_day])
    offsets = _as_timedeltas([time.offset_s for time in times_of_day])

    clock = pd.Series(midnights[dates.of_row] + since_midnight[times.of_row], cells.index)
    table.refuse(clock.isna(), column, "is not a date or time such as 2025-01-31 14:00")
    return Stamps(clock, pd.Series(offsets[times.of_row], cells.index))


def _split_stamps(cells: list[str]) -> tuple[_Distinct, _Distinct]:
    """The dates and the times of day in the cells. Both are empty for a cell that is no stamp."""
    aligned = _split_aligned_stamps(cells)
    if aligned is not None:
        return aligned
    dates = []
    times = []
    for cell in cells:
        stamp = STAMP.fullmatch(cell)
        if stamp:
            dates.append(stamp["date"])
            times.append(stamp["time"] or "0:00")
        else:
            dates.append("")
            times.append("")
    return _distinct(dates), _distinct(times)


def _split_aligned_stamps(cells: list[str]) -> tuple[_Distinct, _Distinct] | None:
    """The dates and times of day, if each time begins where the first cell's does, or else None.

    Most logs are like that, and then no pattern has to run on every row.
    """
    first = STAMP.fullmatch(cells[0]) if cells else None
    if first is None or first["time"] is None:
        return None
    time_start = first.start("time")
    heads = _distinct(map(itemgetter(slice(time_start)), cells))
    dates = []
    for head in heads.texts:
        # A digit stands in for the time of day, so that the pattern sees a whole stamp.
        whole = f"{head}0"
        stamp = STAMP.fullmatch(whole)
        if stamp is None or stamp.end("date") != first.end("date"):
            return None
        dates.append(STAMP.sub(r"\g<date>", whole))
    times = _distinct(map(itemgetter(slice(time_start, None)), cells))
    return _Distinct(dates, heads.of_row), times


def _distinct(texts: Iterable[str]) -> _Distinct:
    """The texts are taken one by one, so that millions of equal ones are never held."""
    numbers: dict[str, int] = defaultdict(count().__next__)
    of_row = np.fromiter(map(numbers.__getitem__, texts), np.intp)
    return _Distinct(list(numbers), of_row)


def _as_timedeltas(seconds: list[float] | np.ndarray) -> np.ndarray:
    return pd.to_timedelta(np.asarray(seconds, float), unit="s").as_unit("us").to_numpy()


def _from_counts(table: CellTable, column: str) -> Stamps:
    """Stamps from a spreadsheet's day numbers, which are local, or from Unix time, which is UTC."""
    counts = _as_counts(table.cells[column])
    form = _time_count_of(counts.iloc[len(counts) // 2])
    table.refuse(~counts.between(0, form.high), column, "is not a date or time")
    clock = pd.to_datetime(counts, unit=form.unit, origin=form.origin)
    clock = clock.dt.round("s").dt.as_unit("us")
    offset = pd.Timedelta(0) if form.origin == "unix" else pd.NaT
    return Stamps(clock, pd.Series(offset, clock.index, "timedelta64[us]"))


def _as_counts(cells: pd.Series) -> pd.Series:
    """Whole numbers are read at once, and to their last digit."""
    try:
        return cells.astype(np.int64)
    except (ValueError, OverflowError):
        return pd.to_numeric(cells.str.replace(",", "."), errors="coerce")


def _time_count_of(number: float) -> _TimeCount:
    for form in TIME_COUNTS:
        if number < form.high:
            return form
    return TIME_COUNTS[-1]


def _from_times_of_day(table: CellTable, column: str) -> Stamps:
    """Local stamps from times without a date, which begin on the day in the file's name.

    If the file has several sheets, a date in the sheet's title goes first.
    """
    first_day = _date_in(table.header.sheet.title) or _date_in(PurePath(table.file.name).name)
    if first_day is None:
        table.fail("its rows have a time of day but no date; put one in its name, as 2025_01_31")
    cells = table.cells[column]
    times_of_day = [read_time(cell) or _UNREADABLE_TIME for cell in cells]
    clock_s = pd.Series([time.clock_s for time in times_of_day], cells.index)
    table.refuse(clock_s.isna(), column, "is not a time of day")

    # A day's export ends with the next midnight, and a week's export goes on from there.
    begins_next_day = clock_s.diff() < -SECONDS_PER_DAY / 2
    midnights = pd.Timestamp(first_day) + begins_next_day.cumsum() * DAY
    clock = midnights + _as_timedeltas(clock_s.to_numpy())
    return Stamps(clock.dt.as_unit("us"), pd.Series(pd.NaT, cells.index, "timedelta64[us]"))


def _date_in(name: str) -> date | None:
    found = _DATE_IN_FILE_NAME.search(name)
    if found is None:
        return None
    return read_date("-".join(found.groups()), "ymd")


# Clocks start afresh in 1970, 1980 or 2000. They are set again long before this.
END_OF_RESET_YEARS = pd.Timestamp("2001-02-01")
# Rows from a wrong clock are at least this far from all others. It is set by judgement.
MIN_DISTANCE = 365 * DAY


def wrong_clock_rows(clock: pd.Series) -> pd.Series:
    """Whether each row lies in a reset clock's years or in the future, and far from the rest."""
    if clock.max() - clock.min() <= MIN_DISTANCE:
        return pd.Series(False, clock.index)
    ascending = clock.sort_values()
    cluster = (ascending.diff() > MIN_DISTANCE).cumsum()
    by_cluster = ascending.groupby(cluster)
    next_year = pd.Timestamp(np.datetime64("now")) + MIN_DISTANCE
    is_unlikely = (by_cluster.max() < END_OF_RESET_YEARS) | (by_cluster.min() > next_year)
    if is_unlikely.all():
        is_unlikely[by_cluster.size().idxmax()] = False
    return cluster.map(is_unlikely).reindex(clock.index)
