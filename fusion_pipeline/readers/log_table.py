"""Some columns of a log with their stamps, as one table for each of its series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fusion_pipeline.config.site import time_zones
from fusion_pipeline.readers import intervals
from fusion_pipeline.readers.body import read_table
from fusion_pipeline.readers.cells import MISSING
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.sheet import SAMPLE_RUNS
from fusion_pipeline.readers.stamps import Stamps, read_stamps
from fusion_pipeline.readers.strays import stray_rows
from fusion_pipeline.readers.table import Table
from fusion_pipeline.readers.timing import Timing
from fusion_pipeline.readers.units import as_bare_numbers
from fusion_pipeline.readers.vendors import OWN_NAME, Vendor

_WORD_LINE = re.compile(r"\n([^\d\n]+)(?=\n)")
_STATED_TIMEZONE = re.compile(r"(?:time ?zone|zeitzone)\W+([a-z]+/[\w/+-]+)", re.IGNORECASE)


@dataclass(frozen=True)
class LogTable:
    """`table` has its columns under their titles. `end_name` is that of any `period_end`.

    `notes` tell of the rows that were dropped.
    """

    table: Table
    timing: Timing
    vendor: Vendor
    stamps: Stamps
    end_name: str | None
    notes: tuple[str, ...] = ()

    def where(self, is_kept: pd.Series) -> "LogTable":
        """The rows for which `is_kept` holds."""
        return replace(self, table=self.table.where(is_kept), stamps=self.stamps.where(is_kept))

    def sample(self, row_count: int) -> "LogTable":
        """About so many rows, in runs from top to bottom."""
        length = len(self.table.cells)
        if length <= row_count:
            return self
        return self.where(np.arange(length) % (length / SAMPLE_RUNS) < row_count / SAMPLE_RUNS)

    def without_words(self, column: str) -> "LogTable":
        """The table with words such as "offline" as missing values, and a note on them.

        In Fusion's own layout, or if most cells are words, they stay, and will be refused.
        """
        if self.vendor.name == OWN_NAME:
            return self
        # One search through the joined cells is far quicker than one in each.
        text = "\n".join(self.table.cells[column].tolist())
        words = sorted(set(_WORD_LINE.findall(f"\n{text}\n")) - MISSING)
        if not words:
            return self
        is_word = self.table.filled(column).isin(words)
        if is_word.mean() > 0.5:
            return self
        cells = self.table.cells.replace({column: words}, "")
        note = _note(self.table, column, is_word, "is no number, and counts as missing")
        return replace(self, table=replace(self.table, cells=cells), notes=(*self.notes, note))

    @cached_property
    def is_daily(self) -> bool:
        return intervals.is_daily(self.stamps)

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
    file: File, header: Header, timing: Timing, vendor: Vendor, columns: Sequence[Column]
) -> LogTable:
    """The cells of `columns`, with whole stamps, bare numbers and no stray rows."""
    has_starts = timing.columns[0].key == "period_start"
    ends = [column for column in header.columns if has_starts and column.key == "period_end"]
    by_title = {column.title: column for column in (*timing.columns, *ends, *columns)}
    table = read_table(file, header, by_title, timing.name)
    for column in columns:
        table.cells[column.title] = as_bare_numbers(table.cells[column.title], column)
    table.cells[timing.name] = timing.stamp_cells(table.cells)

    stamps = read_stamps(table, timing.name, vendor.date_orders)
    log = LogTable(table, timing, vendor, stamps, end_name=ends[0].title if ends else None)
    is_stray = stray_rows(stamps.clock)
    if not is_stray.any():
        return log
    note = _note(table, timing.name, is_stray, "is from a wrong clock, and was dropped")
    return replace(log.where(~is_stray), notes=(note,))


def _note(table: Table, column: str, is_meant: pd.Series, remark: str) -> str:
    """The remark on the first of these cells, and how many more there are."""
    more = f" (and {is_meant.sum() - 1} more)" if is_meant.sum() > 1 else ""
    return f"{table.quote(column, is_meant.idxmax())}{more} {remark}"
