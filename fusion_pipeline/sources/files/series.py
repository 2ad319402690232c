"""The rows of a log with their stamps, split into series, and made into intervals of energy.

A series is the rows of one inverter, meter or sensor, in a table that may have several.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from fusion_pipeline.config.site import time_zones
from fusion_pipeline.sources.files.cells import MISSING, is_amount, is_unix_time
from fusion_pipeline.sources.files.damage import (
    damage_note,
    has_a_block,
    is_bearable,
    refuse_damage,
)
from fusion_pipeline.sources.files.dates import is_moment, is_whole_stamp
from fusion_pipeline.sources.files.file import File, NothingToReadError
from fusion_pipeline.sources.files.header import Header, SheetColumn
from fusion_pipeline.sources.files.names import as_bare_numbers, may_be_numeric
from fusion_pipeline.sources.files.sheets import SAMPLE_BLOCKS
from fusion_pipeline.sources.files.stamps import Stamps, read_stamps, wrong_clock_rows
from fusion_pipeline.sources.files.table import CellTable, FaultyCellsError, read_table
from fusion_pipeline.sources.files.timing import Timing
from fusion_pipeline.sources.files.vendors import OWN_NAME, Vendor
from fusion_pipeline.sources.meters.energy import metered
from fusion_pipeline.sources.meters.meter import Kind, Metered, Role
from fusion_pipeline.util.days import DAY, HOUR, day_starts

# This matches a line without a digit, or with more than digits and marks.
_WORD_LINE = re.compile(r"\n([^\d\n]+|[-\d.,]*+[^\n]+)(?=\n)")
_STATED_TIMEZONE = re.compile(r"(?:time ?zone|zeitzone)\W+([a-z]+/[\w/+-]+)", re.IGNORECASE)


@dataclass(frozen=True)
class LogTable:
    """`table` has its columns under their titles. `end_name` is that of any `period_end`.

    `notes` tell of the rows that were dropped.
    """

    table: CellTable
    timing: Timing
    vendor: Vendor
    stamps: Stamps
    end_name: str | None
    notes: tuple[str, ...] = ()

    def where(self, is_kept: pd.Series) -> "LogTable":
        """The rows for which `is_kept` holds."""
        return replace(self, table=self.table.where(is_kept), stamps=self.stamps.where(is_kept))

    def sample(self, row_count: int) -> "LogTable":
        """About so many rows, in blocks from top to bottom."""
        length = len(self.table.cells)
        if length <= row_count:
            return self
        return self.where(np.arange(length) % (length / SAMPLE_BLOCKS) < row_count / SAMPLE_BLOCKS)

    def without_words(self, column: str) -> "LogTable":
        """The table with words such as "offline" as missing values, and a note on them.

        In a sound file of Fusion's own layout, or if most cells are words, they will be refused.
        """
        if self.vendor.name == OWN_NAME and not self.table.damage:
            return self
        # One search through the joined cells is far quicker than one in each.
        text = "\n".join(self.table.cells[column].tolist())
        if not text.encode().translate(None, b"0123456789.,-\n"):
            return self
        found = set(_WORD_LINE.findall(f"\n{text}\n")) - MISSING
        words = sorted(cell for cell in found if not is_amount(cell))
        if not words:
            return self
        is_word = self.table.filled(column).isin(words)
        if is_word.mean() > 0.5:
            return self
        cells = self.table.cells.copy()
        cells.loc[is_word.index[is_word], column] = ""
        note = _note(self.table, column, is_word, "is no number, and counts as missing")
        return replace(self, table=replace(self.table, cells=cells), notes=(*self.notes, note))

    @cached_property
    def is_daily(self) -> bool:
        return _is_daily(self.stamps)

    @cached_property
    def utc(self) -> pd.Series:
        """The stamps in UTC. One that lies in the hour that the clocks skip is NaT."""
        return self.stamps.utc(self.timezone)

    @property
    def timezone(self) -> str:
        """The time zone of the stamps that have no offset.

        It comes from a hint with `match`, the header, any other hint, or the site, in this order.
        """
        file = self.table.file
        if file.hints.match and file.hints.timezone:
            return file.hints.timezone
        stated = _STATED_TIMEZONE.search(self.table.header.text)
        if stated and stated[1] in time_zones():
            return stated[1]
        return file.hints.timezone or file.timezone


def read_log_table(
    file: File, header: Header, timing: Timing, vendor: Vendor, columns: Sequence[SheetColumn]
) -> LogTable:
    """The cells of `columns`, with whole stamps and bare numbers.

    Damaged rows, and those from a wrong clock, are left out.
    """
    has_starts = timing.columns[0].key == "period_start"
    ends = [column for column in header.columns if has_starts and column.key == "period_end"]
    by_title = {column.title: column for column in (*timing.columns, *ends, *columns)}
    table = read_table(file, header, by_title, timing.name)
    for column in columns:
        table.cells[column.title] = as_bare_numbers(table.cells[column.title], column)
    table.cells[timing.name] = timing.stamp_cells(table.cells)

    table, stamps = _with_sound_stamps(table, timing.name, vendor)
    notes = (damage_note(table.damage),) if table.damage else ()
    log = LogTable(table, timing, vendor, stamps, ends[0].title if ends else None, notes)
    has_wrong_clock = wrong_clock_rows(stamps.clock)
    if not has_wrong_clock.any():
        return log
    note = _note(table, timing.name, has_wrong_clock, "is from a wrong clock, and was dropped")
    return replace(log.where(~has_wrong_clock), notes=(*notes, note))


def _with_sound_stamps(table: CellTable, column: str, vendor: Vendor) -> tuple[CellTable, Stamps]:
    """The table without the rows that have no stamp. Raises InputError if too much is damaged."""
    try:
        stamps = read_stamps(table, column, vendor.date_orders)
    except FaultyCellsError as error:
        # A date in another order or spelling shows that the others may be misread.
        faulty = table.cells[column][error.lines]
        if any(is_whole_stamp(cell) or is_unix_time(cell) for cell in faulty):
            raise
        causes = {line: f"{table.quote(column, line)} {error.cause}" for line in error.lines}
        return _with_sound_stamps(table.without_damaged(causes), column, vendor)

    # A lone fault in Fusion's own layout is likely a typing mistake, which its owner can mend.
    is_mistyped = vendor.name == OWN_NAME and not has_a_block(table.damage)
    if is_mistyped or not is_bearable(table.damage, len(table.cells)):
        refuse_damage(table.name, table.damage)
    return table, stamps


def _note(table: CellTable, column: str, is_meant: pd.Series, remark: str) -> str:
    """The remark on the first of these cells, and how many more there are."""
    more = f" (and {is_meant.sum() - 1} more)" if is_meant.sum() > 1 else ""
    return f"{table.quote(column, is_meant.idxmax())}{more} {remark}"


SHORTEST_MONTH = 28 * DAY
WEEK = 7 * DAY
# Loggers do write twice in a minute, and portals cut off the seconds. An export may repeat less
# than this share of its stamps, which is set by judgement: more suggest two series in one.
MAX_REPEATED_SHARE = 0.1


def to_intervals(log: LogTable, values: pd.Series, kind: Kind) -> Metered:
    """The energy of each interval, from the kW or kWh of each row."""
    if log.is_daily and not log.end_name:
        return _from_daily_rows(log, values, kind)
    return _from_subdaily_rows(log, values, kind)


def refuse_long_steps(log: LogTable) -> None:
    """Raises NothingToReadError if the rows are totals of weeks, months or years."""
    if not log.is_daily or log.end_name:
        return
    steps = log.stamps.clock_steps
    is_weekly = len(steps) > 1 and (steps == WEEK).all() and log.vendor.name != OWN_NAME
    if is_weekly or steps.min() >= SHORTEST_MONTH:
        rate = "a week" if is_weekly else "a month or less"
        raise NothingToReadError(f"{log.table.name}: has one row {rate}; export days or finer")


def _daily_role(log: LogTable) -> Role:
    """A bare date names its day. Midnight may instead be when a day ended or a counter was read."""
    key = log.timing.columns[0].key
    if key == "period_end":
        return "period_end"
    if key == "date" or log.vendor.role != "reading":
        return "period_start"
    has_time_of_day = ":" in log.table.cells[log.timing.name].iloc[0]
    if log.vendor.is_listed or has_time_of_day or key == "time":
        return "reading"
    return "period_start"


# The day on which the clocks go forward has 23 hours.
SHORTEST_DAY = DAY - HOUR
# By judgement, a row stamped this close to midnight belongs to it, whatever the clocks did.
NEAR_MIDNIGHT = 3 * HOUR


def _is_daily(stamps: Stamps) -> bool:
    """Whether the rows are a day or more apart. A single stamp is daily if it is at midnight."""
    steps = stamps.clock_steps
    if steps.empty:
        return bool((stamps.clock == stamps.clock.dt.normalize()).all())
    return bool(steps.min() >= DAY / 2 and steps.median() >= SHORTEST_DAY)


def _daily_dates(stamps: Stamps, timezone: str, role: Role, kind: Kind) -> pd.Series:
    """The day that each row of a daily log sums up, or at whose end its counter was read."""
    clock = stamps.clock
    # A stamp with an offset that is not near midnight may be the site's midnight in another zone.
    time_of_day = clock - clock.dt.normalize()
    is_in_other_zone = stamps.offset.notna() & (time_of_day > NEAR_MIDNIGHT)
    if is_in_other_zone.any():
        site_clock = stamps.utc(timezone).dt.tz_convert(timezone).dt.tz_localize(None)
        clock = clock.mask(is_in_other_zone, site_clock)

    marks_end_of_day = role == "period_end" or (kind == "counter" and role == "reading")
    if marks_end_of_day:
        return (clock - NEAR_MIDNIGHT).dt.normalize()
    return clock.dt.normalize()


def _from_daily_rows(log: LogTable, values: pd.Series, kind: Kind) -> Metered:
    file = log.table.file
    row_dates = _daily_dates(log.stamps, file.timezone, _daily_role(log), kind)
    rows = _without_empty_repeats(pd.DataFrame({"stamp": row_dates, "value": values}))
    rows = log.table.without_repeats(rows, ["stamp"], log.timing.name)
    dates = pd.DatetimeIndex(rows["stamp"])
    rows = rows.assign(
        stamp=day_starts(dates, file.timezone), end=day_starts(dates + DAY, file.timezone)
    )
    # With one row a day, "today" is that day's energy.
    kind = "energy" if kind == "today" else kind
    return metered(rows, kind, "period_start", file.timezone, file.roof)


def _from_subdaily_rows(log: LogTable, values: pd.Series, kind: Kind) -> Metered:
    table = log.table
    rows = pd.DataFrame({"stamp": log.utc, "value": values})
    if log.end_name:
        rows["end"] = read_stamps(table, log.end_name).utc(log.timezone)
        table.refuse(rows["end"] <= rows["stamp"], log.end_name, "is not after period_start")
    # A stamp is NaT if it lies in the hour that the clocks skip.
    rows = _without_empty_repeats(rows[rows["stamp"].notna()])
    is_own_layout = log.vendor.name == OWN_NAME
    if not is_own_layout and 0 < rows["stamp"].duplicated().mean() < MAX_REPEATED_SHARE:
        # Of two values with the same stamp, the higher one counts.
        rows = rows.sort_values(["stamp", "value"]).drop_duplicates("stamp", keep="last")
    rows = table.without_repeats(rows, ["stamp"], log.timing.name)
    return metered(rows, kind, log.vendor.role, table.file.timezone, table.file.roof)


def _without_empty_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """An event's row has no value, and says nothing against a row that shares its stamp."""
    is_empty = rows["value"].isna()
    if not is_empty.any():
        return rows
    return rows[~(is_empty & rows["stamp"].isin(rows["stamp"][~is_empty]))]


# All of these limits are set by judgement.
MAX_SERIES = 500
# Devices that log in turns change the column in nearly every row. A status does not.
MIN_TURN_SHARE = 0.8
# So many columns are tried, alone and in pairs.
MAX_TRIED_COLUMNS = 8

# Devices add up. Plants may be different roofs, so they add up only if the owner names them.
# Series with several readings in each row are likely devices. With one, they may be quantities.
Subject = Literal["devices", "likely devices", "sensors", "plants", "unknown"]
_SUBJECT_COLUMNS: dict[Subject, str] = {
    "devices": r"serial(_?n(umber|o))?|(device|inverter)(_?(name|sn|id))?|sn",
    "sensors": r"entity_id",
    "plants": r"plant(_name)?",
}


@dataclass(frozen=True)
class SeriesKey:
    """The columns that name each row's series, and what their name says the series are.

    A table of one series has no such column.
    """

    columns: tuple[SheetColumn, ...] = ()
    subject: Subject = "unknown"

    def split(self, log: LogTable) -> dict[str, LogTable]:
        """The rows of each series, by its name."""
        if not self.columns:
            return {"": log}
        first, *others = (log.table.cells[column.title] for column in self.columns)
        series_of_row, names = pd.factorize(first.str.cat(others, sep=" / ") if others else first)
        if len(names) > MAX_SERIES:
            log.table.fail(f"column {self.columns[0].title} names more than {MAX_SERIES} series")
        return {name: log.where(series_of_row == number) for number, name in enumerate(names)}


def named_key(header: Header) -> SeriesKey:
    """The column whose name says that it tells series apart, if there is one."""
    for subject, pattern in _SUBJECT_COLUMNS.items():
        for column in header.columns:
            if re.fullmatch(pattern, column.key) and not _is_inverter_s_output(column):
                return SeriesKey((column,), subject)
    return SeriesKey()


def possible_key_columns(columns: list[SheetColumn]) -> list[SheetColumn]:
    """The columns whose first values are words or whole numbers that recur, words first."""
    recurring = [column for column in columns if _recurs(column) and not _is_measured(column)]
    return sorted(recurring, key=may_be_numeric)[:MAX_TRIED_COLUMNS]


def find_key(log: LogTable, columns: list[SheetColumn]) -> SeriesKey:
    """The one or two of `columns` without which the rows would not be one time series."""
    cells = log.table.cells
    clock = log.stamps.clock
    varying = [column for column in columns if 1 < cells[column.title].nunique() <= MAX_SERIES]
    if clock.duplicated().mean() <= MAX_REPEATED_SHARE:
        words = [column for column in varying if not may_be_numeric(column)]
        parting = [column for column in words if _parts_own_stamps(cells[column.title], log)]
        return SeriesKey(tuple(parting[:1]))

    for key in [*combinations(varying, 1), *combinations(varying, 2)]:
        keyed = pd.concat([clock, *(cells[column.title] for column in key)], axis="columns")
        if keyed.duplicated().mean() <= MAX_REPEATED_SHARE:
            return SeriesKey(key)
    return SeriesKey()


def _recurs(column: SheetColumn) -> bool:
    return len(set(column.samples)) < len(column.samples) and not is_moment(column.samples[0])


def _is_inverter_s_output(column: SheetColumn) -> bool:
    """Whether a column that is called just "inverter" holds its readings, and not its name."""
    if column.key != "inverter" or not may_be_numeric(column):
        return False
    return _is_measured(column) or not _recurs(column)


def _is_measured(column: SheetColumn) -> bool:
    """Whether it holds numbers that could not name a device, as fractions or many from zero up."""
    if not may_be_numeric(column):
        return False
    are_whole = all(sample.isdigit() for sample in column.samples)
    values = set(column.samples)
    is_count = values <= {str(number) for number in range(len(values) + 1)}
    return not are_whole or ("0" in values and not is_count)


def _parts_own_stamps(names: pd.Series, log: LogTable) -> bool:
    """Whether these name series with stamps of their own, in turns or one after the other."""
    has_changed = (names != names.shift()).iloc[1:]
    if has_changed.mean() >= MIN_TURN_SHARE:
        return not log.is_daily
    is_in_blocks = has_changed.sum() == names.nunique() - 1
    spans = log.stamps.clock.groupby(names).agg(["min", "max"]).sort_values("min")
    do_overlap = (spans["min"] < spans["max"].shift()).any()
    return bool(is_in_blocks and do_overlap)
