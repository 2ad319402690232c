"""A column of dates or time stamps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY
from fusion_pipeline.readers.calendar import ORDERS, STAMP, is_time_of_day, read_date, read_time
from fusion_pipeline.readers.file import ambiguity
from fusion_pipeline.readers.table import Table

# By the mark between day and month: the order to assume when nothing else tells.
USUAL_ORDERS: Mapping[str, str] = {".": "dmy"}
# For numbers in a time column: the range of each count from 1990 to 2100, its unit and its origin.
COUNTS = (
    (32_874, 73_051, "D", "1899-12-30"),
    (6.3e8, 4.1e9, "s", "unix"),
    (6.3e11, 4.1e12, "ms", "unix"),
)
_PATTERNS = {
    "dmy": r"\b[dt]+\W+m+\W+[yj]{2}",
    "mdy": r"\bm+\W+[dt]+\W+[yj]{2}",
    "ymd": r"\b[yj]+\W+m+\W+[dt]",
}


@dataclass(frozen=True)
class Stamps:
    """The `clock` as it is written, and its `offset` from UTC, which is NaT where none is."""

    clock: pd.Series
    offset: pd.Series

    def utc(self, timezone: str, series: pd.Series | None = None) -> pd.Series:
        """A stamp without an offset is local time, and NaT if the clock skipped it.

        An hour that the clock repeats is told apart by the order of the rows in each `series`.
        """
        stamps = (self.clock - self.offset).dt.tz_localize("UTC")
        local = self.clock[self.offset.isna()]
        summer, winter = (
            local.dt.tz_localize(timezone, np.full(len(local), x), nonexistent="NaT")
            for x in (True, False)
        )
        twice = local[summer < winter]
        if (local.diff() < pd.Timedelta(0)).mean() > 0.5:
            twice = twice[::-1]
        keys = pd.DataFrame({"day": twice.dt.normalize(), "series": series}, twice.index)
        groups = keys.groupby(["day", "series"], dropna=False).ngroup()
        has_gone_back = twice.groupby(groups).diff().le(pd.Timedelta(0))
        is_in_order = has_gone_back.groupby(groups).transform("sum") <= 1
        is_second = (
            has_gone_back.groupby(groups)
            .cummax()
            .where(is_in_order, keys.assign(clock=twice).duplicated())
        )
        local = summer.mask(is_second.reindex(local.index, fill_value=False).astype(bool), winter)
        return stamps.fillna(local.dt.tz_convert("UTC")).dt.as_unit("us")


def read_dates(table: Table, column: str) -> pd.Series:
    """Calendar dates, as midnights without a zone."""
    clock = read_stamps(table, column).clock
    table.refuse(clock != clock.dt.normalize(), column, "has a time of day, where a date belongs")
    return clock


def read_stamps(
    table: Table, column: str, usual_orders: Mapping[str, str] = USUAL_ORDERS
) -> Stamps:
    text = table.cells[column]
    if len(text) and is_time_of_day(text.iloc[0]):
        return _on_the_day_in_the_name(table, column)
    if len(text) and re.fullmatch(r"(\d{5}|\d{9,13})([.,]\d+)?", text.iloc[0]):
        return _from_counts(table, column)

    (date_codes, dates), (time_codes, times) = _dates_and_times(text.tolist())
    order = _date_order(table, column, [x for x in dates if x], usual_orders)
    days = np.array([x and read_date(x, order) for x in dates], "datetime64[us]")
    clock_s, offset_s = np.reshape([read_time(x) or (np.nan,) * 2 for x in times], (-1, 2)).T
    clock = pd.Series(days[date_codes] + _spans(clock_s)[time_codes], text.index)
    table.refuse(clock.isna(), column, "is not a date or time such as 2025-01-31 14:00")
    return Stamps(clock, pd.Series(_spans(offset_s)[time_codes], text.index))


def _dates_and_times(cells: list[str]) -> list[tuple[np.ndarray, list[str]]]:
    """The distinct dates and times of day, each with the rows' codes. A log has few of either."""
    # Mostly, all dates have the length of the first, and no pattern has to run on each row.
    first = STAMP.fullmatch(cells[0]) if cells else None
    if first and first[2]:
        end, start = first.end(1), first.start(2)
        date_codes, heads = pd.factorize(np.array([x[:start] for x in cells], object))
        if all((x := STAMP.fullmatch(f"{head}0")) and x.end(1) == end for head in heads):
            time_codes, times = pd.factorize(np.array([x[start:] for x in cells], object))
            dates = [STAMP.sub(r"\1", f"{head}0") for head in heads]
            return [(date_codes, dates), (time_codes, list(times))]
    found = [x.groups("0:00") if x else ("", "") for x in map(STAMP.fullmatch, cells)]
    parts = (pd.factorize(np.array([x[n] for x in found], object)) for n in (0, 1))
    return [(codes, list(distinct)) for codes, distinct in parts]


def _spans(seconds: np.ndarray) -> np.ndarray:
    return pd.to_timedelta(seconds, unit="s").as_unit("us").to_numpy()


def _date_order(table: Table, column: str, texts: list[str], usual: Mapping[str, str]) -> str:
    hints = table.file.hints
    if hints.match and hints.date_order:
        return hints.date_order
    readings = {order: [read_date(text, order) for text in texts] for order in ORDERS}
    fewest_faults = min(days.count(None) for days in readings.values())
    possible = [order for order in ORDERS if readings[order].count(None) == fewest_faults]
    if fewest_faults or all(readings[order] == readings[possible[0]] for order in possible):
        return possible[0]

    declared = [x for x in ORDERS if re.search(_PATTERNS[x], table.header.text.lower())]
    if stated := [order for order in (*declared, hints.date_order) if order in possible]:
        return stated[0]
    following = [order for order in possible if _follow_each_other(readings[order])]
    is_daily = len(texts) == len(table.cells)
    # Twelve rows on the first of each month would be monthly totals.
    may_be_months = is_daily and any(
        all(day and day.day == 1 for day in readings[order]) for order in possible
    )
    if len(following) == 1 and not may_be_months and (len(texts) > 2 or not is_daily):
        return following[0]
    for mark, order in usual.items():
        if mark in texts[0] and order in possible:
            return order
    if possible[1:] == ["ymd"]:
        return possible[0]
    example = table.quote(column, table.cells.index[0])
    raise ambiguity(
        table.name, f"{example} may have its day or its month first", "date_order", *possible[:2]
    )


def _follow_each_other(days: list[date | None]) -> bool:
    steps = np.diff(sorted({day.toordinal() for day in days if day}))
    return len(steps) > 0 and bool(np.median(steps) == 1)


def _from_counts(table: Table, column: str) -> Stamps:
    """A spreadsheet's day numbers, which are local, or seconds since 1970, which are UTC."""
    counts = pd.to_numeric(table.cells[column].str.replace(",", "."), errors="coerce")
    low, high, unit, origin = next((x for x in COUNTS if counts.iloc[0] < x[1]), COUNTS[-1])
    table.refuse(~counts.between(low, high), column, "is not a date or time")
    clock = pd.to_datetime(counts, unit=unit, origin=origin).dt.round("s").dt.as_unit("us")
    offset = pd.Timedelta(0) if origin == "unix" else pd.NaT
    return Stamps(clock, pd.Series(offset, clock.index, "timedelta64[us]"))


def _on_the_day_in_the_name(table: Table, column: str) -> Stamps:
    found = re.search(r"(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)", PurePath(table.file.name).name)
    day = found and read_date("-".join(found.groups()), "ymd")
    if not day:
        table.fail("its rows have a time of day but no date; put one in its name, as 2025_01_31")
    text = table.cells[column]
    clock_s = pd.Series([(read_time(cell) or (np.nan,))[0] for cell in text], text.index)
    table.refuse(clock_s.isna(), column, "is not a time of day")
    # The last row is midnight again, and a week's export goes on from there.
    days_on = (clock_s.diff() < -43_200).cumsum()
    clock = pd.Timestamp(day) + days_on * DAY + _spans(clock_s.to_numpy())
    return Stamps(clock.dt.as_unit("us"), pd.Series(pd.NaT, text.index, "timedelta64[us]"))


def drop_repeats(table: Table, rows: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """`rows` sorted by `keys`. A repeated row is dropped, and a contradicting one refused."""
    if rows.duplicated(keys).any():
        rows = rows.drop_duplicates()
        table.refuse(rows.duplicated(keys), column, "appears a second time, with other values")
    return rows.sort_values(keys)
