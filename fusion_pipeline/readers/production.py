"""Inverter logs, in Fusion's own layout or a vendor's."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from fusion_pipeline.readers.body import read_table
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.header import Column, Header, find_header
from fusion_pipeline.readers.intervals import COUNTER_KINDS
from fusion_pipeline.readers.inverters import Origin, by_series, serial_number, with_inverter_names
from fusion_pipeline.readers.layouts import as_table
from fusion_pipeline.readers.outputs import read_output, stamp_timezone
from fusion_pipeline.readers.recognition import Output, recognise, with_unit_of
from fusion_pipeline.readers.sheets import Sheet, from_each_sheet
from fusion_pipeline.readers.table import Table
from fusion_pipeline.readers.unfinished import as_known_at
from fusion_pipeline.readers.vendors import SERIES_COLUMNS

# The summary calls a longer step "a day". A day has 1380 minutes when the clocks go forward.
DAILY_STEP_MINUTES = 1300


@dataclass(frozen=True)
class Log:
    """A file's intervals, and how they were read.

    `intervals` has `period_start`, `period_end`, `energy_kwh` (NaN where it is not known),
    `is_counted` (it comes from a counter), `naming` and `inverter` (empty for the whole site).
    Inverters add up only within one `naming`, since two vendors would give one inverter two names.
    """

    intervals: pd.DataFrame
    vendor: str
    time_column: str
    columns: list[str]
    timezone: str

    @property
    def summary(self) -> str:
        """Four indented lines that tell the owner how the file was read."""
        facts = {
            "Format": self.vendor,
            "Time": f"{self.time_column}, in {self.timezone} unless a stamp has an offset",
            "Output": " + ".join(self.columns),
            "Intervals": f"{self.intervals['energy_kwh'].count()}, mostly of {self._usual_step()}",
        }
        return "\n".join(f"  {name + ':':11}{fact}" for name, fact in facts.items())

    def _usual_step(self) -> str:
        step = (self.intervals["period_end"] - self.intervals["period_start"]).median()
        minutes = 0 if pd.isna(step) else step.total_seconds() / 60
        return "a day" if minutes > DAILY_STEP_MINUTES else f"{minutes:.3g} min"


def read_production(file: File) -> pd.DataFrame:
    """The rows of `Log.intervals` whose energy in kWh is known."""
    return read_log(file).intervals.dropna().reset_index(drop=True)


def read_log(file: File) -> Log:
    """The intervals of all the file's sheets, and how the first of them was read."""
    first_log, *further_logs = from_each_sheet(file, lambda sheet: _read_sheet(file, sheet))
    intervals = first_log.intervals
    for log in further_logs:
        # A further sheet may hold another month or inverter, or merely sum up the first.
        is_covered = _is_covered(log.intervals, intervals)
        intervals = pd.concat([intervals, log.intervals[~is_covered]], ignore_index=True)
    if file.written_at:
        intervals = as_known_at(intervals, file.written_at)
    return replace(first_log, intervals=intervals)


def _is_covered(new: pd.DataFrame, known: pd.DataFrame) -> pd.Series:
    """For each new interval, whether it overlaps the time that its inverter's known ones span."""
    spans = known.groupby("inverter").agg({"period_start": "min", "period_end": "max"})
    span_of_row = spans.reindex(new["inverter"]).set_axis(new.index)
    ends_after_start = new["period_end"] > span_of_row["period_start"]
    starts_before_end = new["period_start"] < span_of_row["period_end"]
    return ends_after_start & starts_before_end


def _read_sheet(file: File, sheet: Sheet) -> Log:
    header = find_header(as_table(sheet))
    time_columns = header.time_columns()
    if not time_columns:
        raise NothingToReadError(f"{sheet.name}: has no time column, but {header.listed_names}")
    time_name = time_columns[0].name or "time"
    vendor, outputs = recognise(header, file.hints)
    named_outputs = _with_distinct_names(outputs)
    table = _log_table(file, header, time_name, time_columns, dict(named_outputs))

    parts = {}
    descriptions = []
    for series, series_table in by_series(table):
        prefix = f"{series}: " if series else ""
        for name, output in named_outputs:
            read = read_output(series_table, time_name, name, with_unit_of(series, output), vendor)
            serial = series if "inverter" in table else serial_number(header, output.column)
            is_counted = read.kind in COUNTER_KINDS
            parts[Origin(serial, series, name)] = read.intervals.assign(is_counted=is_counted)
            descriptions.append(f"{prefix}{name} ({read.kind}, {read.unit})")

    intervals = with_inverter_names(parts, file, vendor)
    # An inverter's standby draw is logged as negative power, and is not production.
    intervals["energy_kwh"] = intervals["energy_kwh"].clip(lower=0)
    return Log(intervals, vendor.name, time_name, descriptions, stamp_timezone(table))


def _with_distinct_names(outputs: list[Output]) -> list[tuple[str, Output]]:
    """Each output under its column's name, which is numbered where several have the same."""
    names = [output.column.name or "values" for output in outputs]
    named_outputs = []
    for position, output in enumerate(outputs):
        name = names[position]
        if names.count(name) > 1:
            name = f"{name} ({position + 1})"
        named_outputs.append((name, output))
    return named_outputs


def _log_table(
    file: File,
    header: Header,
    time_name: str,
    time_columns: list[Column],
    outputs: dict[str, Output],
) -> Table:
    """The cells that a log is read from, with whole stamps and with outputs as bare numbers."""
    columns = _columns_to_read(header, time_name, time_columns, outputs)
    table = read_table(file, header, columns, time_name)
    if len(time_columns) > 1:
        table.cells[time_name] += " " + table.cells["time of day"]
    for name, output in outputs.items():
        has_unit_in_cells = any(sample[-1] in "WwHh" for sample in output.column.samples)
        if output.unit and has_unit_in_cells:
            unit_ending = f"(?i) ?{output.unit}$"
            table.cells[name] = table.cells[name].str.replace(unit_ending, "", regex=True)
    return table


def _columns_to_read(
    header: Header, time_name: str, time_columns: list[Column], outputs: dict[str, Output]
) -> dict[str, Column]:
    """The columns of the time, the outputs, the series and `period_end`, by their table names."""
    columns = {time_name: time_columns[0]}
    for name, output in outputs.items():
        columns[name] = output.column
    if len(time_columns) > 1:
        columns["time of day"] = time_columns[1]
    # This goes from right to left, so that the leftmost of several matching columns is kept.
    for column in reversed(header.columns):
        if column.key == "period_end" and time_columns[0].key == "period_start":
            columns["period_end"] = column
        for name, pattern in SERIES_COLUMNS.items():
            if re.fullmatch(pattern, column.key) and column not in columns.values():
                columns[name] = column
    return columns
