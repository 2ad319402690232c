"""Which columns of a log give its rows' time, and how they make one stamp."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.sources.files.cells import TIME_NAME, is_day_number, is_unix_time
from fusion_pipeline.sources.files.dates import (
    is_stamp,
    is_time_of_day,
    plain_moment,
    range_end,
    with_time_last,
)
from fusion_pipeline.sources.files.header import Header, SheetColumn
from fusion_pipeline.sources.meters.meter import Role

# The time columns of Fusion's own layout, in order of preference.
OWN_TIME_COLUMNS = ("period_start", "period_end", "date", "time")
# So many of a column's first values show what it holds.
JUDGED_SAMPLES = 9
# An offset from UTC has at most two values in a log. More are the ends of ranges.
MAX_OFFSETS = 2
# A day may be numbered in hours, halves, quarters or five minutes.
PERIOD_COUNTS = (24, 48, 96, 288)
# Numbers that stay below this are those of a few inverters.
MIN_LAST_PERIOD = 12
# Fewer stamps beside a date may say when each device's total was written.
MIN_STAMPS_PER_DAY = 4
MINUTES_PER_DAY = 1440

# The time of a peak, a sunrise or a duration is a value, and not the time of its row.
_TIME_AS_VALUE = re.compile("peak|max|sun|dur")
_MIDNIGHT = r"[ T]00:00(:00)?$"


class Numbering(NamedTuple):
    """A day has so many periods, which are numbered from `first`."""

    first: int
    per_day: int

    def start_of(self, cell: str) -> str:
        """The time of day at which the period with this number starts."""
        if not re.fullmatch("[0-9]{1,4}", cell):
            return cell
        position = min(max(int(cell) - self.first, 0), self.per_day - 1)
        hour, minute = divmod(position * MINUTES_PER_DAY // self.per_day, 60)
        return f"{hour}:{minute:02}"


@dataclass(frozen=True)
class Timing:
    """`columns` fill the places of `pattern`. `role` is what the stamps mark, if that shows.

    With a `numbering`, the last column has the numbers of periods.
    """

    columns: tuple[SheetColumn, ...]
    pattern: str = "{}"
    role: Role | None = None
    numbering: Numbering | None = None

    @property
    def name(self) -> str:
        """What messages and tables call the stamps."""
        return self.columns[0].title

    def stamp_cells(self, cells: pd.DataFrame) -> pd.Series:
        """Each row's stamp as one text, from a frame that has the columns under their titles."""
        parts = [_plain_moments(cells[column.title], column) for column in self.columns]
        if len(parts) == 1:
            return parts[0]
        if self.numbering:
            parts[-1] = parts[-1].map(cache(self.numbering.start_of))
        # A spreadsheet may write a date as its midnight.
        if re.search(_MIDNIGHT, self.columns[0].samples[0]):
            parts[0] = parts[0].str.replace(_MIDNIGHT, "", regex=True)
        stamps = map(self.pattern.format, *(part.tolist() for part in parts))
        return pd.Series(list(stamps), cells.index, "str")


def find_timing(header: Header) -> Timing | None:
    """How the table tells the time; None if it does not."""
    filled = [column for column in header.columns if column.samples and column.key != "issued_at"]
    dated = [column for column in filled if _mostly(is_stamp, column)]
    clocks = [column for column in filled if _mostly(is_time_of_day, column)]
    own = [column for key in OWN_TIME_COLUMNS for column in header.columns if column.key == key]
    named = [column for column in filled if TIME_NAME.search(column.name.lower())]
    counted = [column for column in filled if _mostly(is_unix_time, column) and _changes(column)]
    numbered = [column for column in filled[:1] if _mostly(is_day_number, column)]

    split_date = None if dated else _date_in_three_columns(filled)
    if split_date:
        return _with_time_of_day(split_date, filled, clocks)

    def merits(column: SheetColumn) -> tuple[bool, bool, bool]:
        # A date that never changes is the day of the export, unless times of day go with it.
        return column in own, _changes(column), column in named

    dated.sort(key=merits, reverse=True)
    counted.sort(key=merits, reverse=True)
    candidates = [*dated, *counted, *clocks, *own, *named, *numbered]
    if not candidates:
        return None
    is_own_usable = own and own[0] not in clocks and (own[0] in dated or not dated)
    main = own[0] if is_own_usable else candidates[0]
    if main in dated and all(_is_bare_date(sample) for sample in main.samples):
        timing = _with_time_of_day(Timing((main,)), filled, clocks)
        finer = [column for column in dated + counted if _is_finer(column, main)]
        if len(timing.columns) > 1 or not finer:
            return timing
        main = finer[0]
    start, role = _start_of(main, dated + clocks)
    return Timing((start,), role=role)


def _mostly(holds: Callable[[str], bool], column: SheetColumn) -> bool:
    """Whether it holds for most of the first values, so that one odd row does not decide."""
    samples = column.samples[:JUDGED_SAMPLES]
    return 2 * sum(holds(plain_moment(sample)) for sample in samples) >= len(samples)


def _changes(column: SheetColumn) -> bool:
    return len(set(column.samples)) > 1


def _is_finer(column: SheetColumn, dates: SheetColumn) -> bool:
    """Whether the column has whole stamps, of which `dates` only repeats the day."""
    has_more_values = len(set(column.samples)) >= MIN_STAMPS_PER_DAY * len(set(dates.samples))
    return has_more_values and not _TIME_AS_VALUE.search(column.key)


def _is_bare_date(cell: str) -> bool:
    return ":" not in re.sub(_MIDNIGHT, "", cell)


def _integers(column: SheetColumn, low: int, high: int) -> list[int]:
    """The samples, if they are all whole numbers in this range. Else an empty list."""
    if not all(re.fullmatch(r"[0-9]{1,4}", sample) for sample in column.samples):
        return []
    numbers = [int(sample) for sample in column.samples]
    return numbers if low <= min(numbers) and max(numbers) <= high else []


def _date_in_three_columns(columns: list[SheetColumn]) -> Timing | None:
    """Neighbours that hold a year, a month and a day, with the year first or last."""
    for first, middle, last in zip(columns, columns[1:], columns[2:], strict=False):
        for year, others in ((first, [middle, last]), (last, [first, middle])):
            has_years = bool(_integers(year, 1970, 2199))
            if not has_years or not all(_integers(column, 1, 31) for column in others):
                continue
            # The word for month begins with an m in most European languages.
            others.sort(key=lambda column: not column.key.startswith("m"))
            if year is first or others[0].key.startswith("m"):
                return Timing((year, *others), "{}-{}-{}")
            return Timing((*others, year), "{}/{}/{}")
    return None


def _with_time_of_day(
    date: Timing, columns: list[SheetColumn], clocks: list[SheetColumn]
) -> Timing:
    """`date` with a column of times, or of hours and perhaps minutes, if one goes with it."""
    positions = [column.position for column in date.columns]
    first, last = min(positions), max(positions)
    days = list(zip(*(column.samples for column in date.columns), strict=False))
    do_days_repeat = len(set(days)) < len(days)
    by_position = {column.position: column for column in columns}
    beside = [by_position[place] for place in (last + 1, first - 1) if place in by_position]

    for clock in [*beside, *clocks] if do_days_repeat else beside:
        if clock in clocks and not _TIME_AS_VALUE.search(clock.key):
            start, role = _start_of(clock, clocks)
            return Timing((*date.columns, start), date.pattern + " {}", role)
    for column in beside if do_days_repeat else []:
        timing = _with_numbered_time(date, column, by_position.get(column.position + 1))
        if timing:
            return timing
    return date


def _with_numbered_time(
    date: Timing, column: SheetColumn, following: SheetColumn | None
) -> Timing | None:
    """`date` with a column of times such as 1430, of hours, or of the periods of a day."""
    numbers = _integers(column, 0, 2400)
    columns = (*date.columns, column)
    if not _go_by_one(numbers):
        are_times = all(number % 5 == 0 and number % 100 < 60 for number in numbers)
        has_hours = len({number // 100 for number in numbers}) > 2
        return Timing(columns, date.pattern + " {:0>4}") if are_times and has_hours else None
    if following and _is_minute_of(following, numbers):
        return Timing((*columns, following), date.pattern + " {}:{:0>2}")

    # The day on which the clocks go back has an hour's periods more.
    counts = [count for count in PERIOD_COUNTS if max(numbers) <= count * 25 / 24]
    if not counts or max(numbers) < MIN_LAST_PERIOD:
        return None
    numbering = Numbering(first=int(min(numbers) == 1 or counts[0] in numbers), per_day=counts[0])
    return Timing(columns, date.pattern + " {}", "period_start", numbering)


def _go_by_one(numbers: list[int]) -> bool:
    changes = [abs(later - earlier) for earlier, later in pairwise(numbers) if later != earlier]
    return 2 * changes.count(1) > len(changes)


def _is_minute_of(column: SheetColumn, hours: list[int]) -> bool:
    """Whether the column tells apart the rows of an hour, or else is called minute."""
    minutes = _integers(column, 0, 59)
    has_several_rows_an_hour = any(earlier == later for earlier, later in pairwise(hours))
    if not has_several_rows_an_hour:
        return bool(minutes) and column.key.startswith("min")
    return max(minutes, default=0) >= 30


def _start_of(column: SheetColumn, others: list[SheetColumn]) -> tuple[SheetColumn, Role | None]:
    """The column with the starts, if the rows show both their ends; else the column as it is."""
    if column.key in ("period_start", "period_end"):
        return column, None
    if _range_separator(column):
        return column, "period_start"
    for other in others:
        for starts, ends in ((column, other), (other, column)):
            if starts.samples != ends.samples and _follow_on(starts, ends):
                return starts, "period_start"
    return column, None


def _follow_on(starts: SheetColumn, ends: SheetColumn) -> bool:
    """Whether most rows start where the row before them ends."""
    next_starts = starts.samples[1:]
    matches = sum(start == end for start, end in zip(next_starts, ends.samples, strict=False))
    return 2 * matches > len(next_starts)


def _range_separator(column: SheetColumn) -> tuple[str, int] | None:
    """If the cells are ranges: what stands before their ends, and its count from there on."""
    ends = [end for end in map(range_end, column.samples[:JUDGED_SAMPLES]) if end]
    if 2 * len(ends) <= min(len(column.samples), JUDGED_SAMPLES):
        return None
    [(separator, _)] = Counter(end.separator for end in ends).most_common(1)
    if separator == "-" and len({end.text for end in ends}) <= MAX_OFFSETS:
        return None
    return separator, 1 + ends[0].text.count(separator)


def _plain_moments(cells: pd.Series, column: SheetColumn) -> pd.Series:
    """What `plain_moment` gives for each cell, but by the rule that the first ones show."""
    if any(with_time_last(sample) != sample for sample in column.samples[:JUDGED_SAMPLES]):
        return cells.map(with_time_last)
    found = _range_separator(column)
    if found is None:
        return cells
    starts = [cell.rsplit(*found)[0] for cell in cells.tolist()]
    return pd.Series(starts, cells.index, "str")
