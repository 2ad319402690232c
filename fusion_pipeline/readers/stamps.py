"""A column of dates or time stamps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY
from fusion_pipeline.readers.calendar import (
    SECONDS_PER_DAY,
    STAMP,
    TimeOfDay,
    is_time_of_day,
    read_date,
    read_time,
)
from fusion_pipeline.readers.date_order import USUAL_ORDERS, find_date_order
from fusion_pipeline.readers.table import Table


class TimeCount(NamedTuple):
    """A way to write time as a number, with the range that it has up to the year 2100."""

    high: float
    unit: str
    origin: str


TIME_COUNTS = (
    TimeCount(73_051, unit="D", origin="1899-12-30"),  # a spreadsheet's day numbers
    TimeCount(4.1e9, unit="s", origin="unix"),
    TimeCount(4.1e12, unit="ms", origin="unix"),
    TimeCount(4.1e15, unit="us", origin="unix"),
    TimeCount(4.1e18, unit="ns", origin="unix"),
)
# Twelve digits that begin with 20 are a date and a time, as in 202501311400.
_TIME_AS_COUNT = re.compile(r"(?!20\d{10}$)(\d{5}|\d{9,13}|\d{16}|\d{19})([.,]\d+)?")
_DATE_IN_FILE_NAME = re.compile(r"(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)")
_UNREADABLE_TIME = TimeOfDay(clock_s=np.nan, offset_s=np.nan)


class Distinct(NamedTuple):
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


def read_dates(table: Table, column: str) -> pd.Series:
    """Calendar dates, as midnights without a zone."""
    clock = read_stamps(table, column).clock
    table.refuse(clock != clock.dt.normalize(), column, "has a time of day, where a date belongs")
    return clock


def read_stamps(
    table: Table, column: str, usual_orders: Mapping[str, str] = USUAL_ORDERS
) -> Stamps:
    """The stamps of a column, in the form that its middle cell has. Raises for one that is not."""
    cells = table.cells[column]
    middle_cell = cells.iloc[len(cells) // 2] if len(cells) else ""
    if is_time_of_day(middle_cell):
        return _from_times_of_day(table, column)
    if _TIME_AS_COUNT.fullmatch(middle_cell):
        return _from_counts(table, column)
    return _from_dates_and_times(table, column, usual_orders)


def _from_dates_and_times(table: Table, column: str, usual_orders: Mapping[str, str]) -> Stamps:
    cells = table.cells[column]
    # A log has few distinct dates and few distinct times of day, so each is read only once.
    dates, times = _split_stamps(cells.tolist())
    order = find_date_order(table, column, [text for text in dates.texts if text], usual_orders)
    days = [read_date(text, order) if text else None for text in dates.texts]
    midnights = np.array(days, "datetime64[us]")
    times_of_day = [read_time(text) or _UNREADABLE_TIME for text in times.texts]
    since_midnight = _as_timedeltas([time.clock_s for time in times_of_day])
    offsets = _as_timedeltas([time.offset_s for time in times_of_day])

    clock = pd.Series(midnights[dates.of_row] + since_midnight[times.of_row], cells.index)
    table.refuse(clock.isna(), column, "is not a date or time such as 2025-01-31 14:00")
    return Stamps(clock, pd.Series(offsets[times.of_row], cells.index))


def _split_stamps(cells: list[str]) -> tuple[Distinct, Distinct]:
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


def _split_aligned_stamps(cells: list[str]) -> tuple[Distinct, Distinct] | None:
    """The dates and times of day, if each time begins where the first cell's does, or else None.

    Most logs are like that, and then no pattern has to run on every row.
    """
    first = STAMP.fullmatch(cells[0]) if cells else None
    if first is None or first["time"] is None:
        return None
    time_start = first.start("time")
    heads = _distinct([cell[:time_start] for cell in cells])
    dates = []
    for head in heads.texts:
        # A digit stands in for the time of day, so that the pattern sees a whole stamp.
        whole = f"{head}0"
        stamp = STAMP.fullmatch(whole)
        if stamp is None or stamp.end("date") != first.end("date"):
            return None
        dates.append(STAMP.sub(r"\g<date>", whole))
    times = _distinct([cell[time_start:] for cell in cells])
    return Distinct(dates, heads.of_row), times


def _distinct(texts: list[str]) -> Distinct:
    of_row, distinct_texts = pd.factorize(np.array(texts, object))
    return Distinct(list(distinct_texts), of_row)


def _as_timedeltas(seconds: list[float] | np.ndarray) -> np.ndarray:
    return pd.to_timedelta(np.asarray(seconds, float), unit="s").as_unit("us").to_numpy()


def _from_counts(table: Table, column: str) -> Stamps:
    """Stamps from a spreadsheet's day numbers, which are local, or from Unix time, which is UTC."""
    counts = pd.to_numeric(table.cells[column].str.replace(",", "."), errors="coerce")
    form = _time_count_of(counts.iloc[len(counts) // 2])
    table.refuse(~counts.between(0, form.high), column, "is not a date or time")
    clock = pd.to_datetime(counts, unit=form.unit, origin=form.origin)
    clock = clock.dt.round("s").dt.as_unit("us")
    offset = pd.Timedelta(0) if form.origin == "unix" else pd.NaT
    return Stamps(clock, pd.Series(offset, clock.index, "timedelta64[us]"))


def _time_count_of(count: float) -> TimeCount:
    for form in TIME_COUNTS:
        if count < form.high:
            return form
    return TIME_COUNTS[-1]


def _from_times_of_day(table: Table, column: str) -> Stamps:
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
