"""Tables whose rows belong to several inverters, meters or sensors."""

import re
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import pandas as pd

from fusion_pipeline.readers.calendar import is_moment
from fusion_pipeline.readers.energy import MAX_REPEATED_SHARE
from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.units import may_be_numeric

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

    columns: tuple[Column, ...] = ()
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


def possible_key_columns(columns: list[Column]) -> list[Column]:
    """The columns whose first values are words or whole numbers that recur, words first."""
    recurring = [column for column in columns if _recurs(column) and not _is_measured(column)]
    return sorted(recurring, key=may_be_numeric)[:MAX_TRIED_COLUMNS]


def find_key(log: LogTable, columns: list[Column]) -> SeriesKey:
    """The one or two of `columns` without which the rows would not be one run of time."""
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


def _recurs(column: Column) -> bool:
    return len(set(column.samples)) < len(column.samples) and not is_moment(column.samples[0])


def _is_inverter_s_output(column: Column) -> bool:
    """Whether a column that is called just "inverter" holds its readings, and not its name."""
    if column.key != "inverter" or not may_be_numeric(column):
        return False
    return _is_measured(column) or not _recurs(column)


def _is_measured(column: Column) -> bool:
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
