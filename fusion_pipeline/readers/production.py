"""Inverter logs, in Fusion's own layout or a vendor's."""

import re
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from fusion_pipeline.config.site import time_zones
from fusion_pipeline.days import DAY
from fusion_pipeline.readers import intervals
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.header import Column, Header, find_header
from fusion_pipeline.readers.intervals import Kind, Role
from fusion_pipeline.readers.inverters import by_series, serial_number
from fusion_pipeline.readers.layouts import as_table
from fusion_pipeline.readers.meaning import Reading, settle
from fusion_pipeline.readers.recognition import Output, recognise, with_unit_of
from fusion_pipeline.readers.sheets import Sheet
from fusion_pipeline.readers.stamps import drop_repeats, read_stamps
from fusion_pipeline.readers.table import Table, from_each_sheet, read_table
from fusion_pipeline.readers.vendors import SERIES_COLUMNS, Vendor
from fusion_pipeline.text import normal

MAX_REPEATED_SHARE = 0.1


@dataclass(frozen=True)
class Log:
    """`intervals` has `period_start`, `period_end`, `is_counted` and `energy_kwh`, or NaN.

    Its `inverter` is empty for the whole site. Inverters add up within one `naming`, since two
    vendors' exports would give the same inverter two names.
    """

    intervals: pd.DataFrame
    vendor: str
    time_column: str
    columns: list[str]
    timezone: str

    @property
    def summary(self) -> str:
        step = (self.intervals["period_end"] - self.intervals["period_start"]).median()
        minutes = 0 if pd.isna(step) else step.total_seconds() / 60
        facts = {
            "Format": self.vendor,
            "Time": f"{self.time_column}, in {self.timezone} unless a stamp has an offset",
            "Output": " + ".join(self.columns),
            "Intervals": f"{self.intervals['energy_kwh'].count()}, mostly of "
            + ("a day" if minutes > 1300 else f"{minutes:.3g} min"),
        }
        return "\n".join(f"  {name + ':':11}{fact}" for name, fact in facts.items())


def read_log(file: File) -> Log:
    logs = from_each_sheet(file, partial(_read_sheet, file))
    rows = logs[0].intervals
    for log in logs[1:]:
        # A further sheet may hold another month or inverter, or sum up the first.
        spans = rows.groupby("inverter").agg({"period_start": "min", "period_end": "max"})
        known = spans.reindex(log.intervals["inverter"]).set_axis(log.intervals.index)
        is_known = (log.intervals["period_end"] > known["period_start"]) & (
            log.intervals["period_start"] < known["period_end"]
        )
        rows = pd.concat([rows, log.intervals[~is_known]], ignore_index=True)
    return replace(logs[0], intervals=rows)


def read_production(file: File) -> pd.DataFrame:
    return read_log(file).intervals.dropna().reset_index(drop=True)


def _read_sheet(file: File, sheet: Sheet) -> Log:
    header = find_header(as_table(sheet))
    times = header.time_columns()
    if not times:
        raise NothingToReadError(f"{sheet.name}: has no time column, but {header.names}")
    vendor, outputs = recognise(header, file.hints)
    labels = [output.column.name or "values" for output in outputs]
    names = [x if labels.count(x) == 1 else f"{x} ({n})" for n, x in enumerate(labels, 1)]
    table, time = _table(file, header, times, dict(zip(names, outputs, strict=True)))

    parts, described = {}, []
    for series, rows in by_series(table):
        for name, output in zip(names, outputs, strict=True):
            reading = _read_column(rows, time, name, with_unit_of(series, output), vendor)
            serial = series if "inverter" in table else serial_number(header, output.column)
            is_counted = reading.kind in ("counter", "today")
            parts[serial, series, name] = reading.intervals.assign(is_counted=is_counted)
            described.append(f"{series and series + ': '}{name} ({reading.kind}, {reading.unit})")
    return Log(_labelled(parts, file, vendor), vendor.name, time, described, _timezone(table))


def _labelled(
    parts: dict[tuple[str, str, str], pd.DataFrame], file: File, vendor: Vendor
) -> pd.DataFrame:
    """`parts` are by serial number, series and column. Only serial numbers hold across files."""
    serials = [serial for serial, _, _ in parts]
    is_single = len(parts) == 1
    if owners := file.hints.inverter:
        naming, names = (
            "owner",
            [owners if is_single else f"{owners} {n}" for n in range(len(parts))],
        )
    elif all(serials) and len(set(serials)) == len(serials):
        naming, names = vendor.name, serials
    else:
        naming, names = ("", [""]) if is_single else (file.name, [" ".join(key) for key in parts])
    rows = pd.concat(
        [
            x.assign(naming=naming, inverter=name)
            for x, name in zip(parts.values(), names, strict=True)
        ],
        ignore_index=True,
    )
    # An inverter's standby draw is logged as negative power, and is not production.
    return rows.assign(energy_kwh=rows["energy_kwh"].clip(lower=0))


def _table(
    file: File, header: Header, times: list[Column], outputs: dict[str, Output]
) -> tuple[Table, str]:
    """The cells of the outputs, of the series and of `period_end`; and the time column's name."""
    time = times[0].name or "time"
    columns = {time: times[0]} | {name: output.column for name, output in outputs.items()}
    if times[1:]:
        columns["time of day"] = times[1]
    for column in reversed(header.columns):
        if column.key == "period_end" and times[0].key == "period_start":
            columns["period_end"] = column
        for role, pattern in SERIES_COLUMNS.items():
            if re.fullmatch(pattern, column.key) and column not in columns.values():
                columns[role] = column
    table = read_table(file, header, columns, time)
    if times[1:]:
        table.cells[time] += " " + table.cells["time of day"]
    for name, output in outputs.items():
        if output.unit and any(x[-1] in "WwHh" for x in output.column.samples):
            table.cells[name] = table.cells[name].str.replace(
                f"(?i) ?{output.unit}$", "", regex=True
            )
    return table, time


def _read_column(table: Table, time: str, column: str, output: Output, vendor: Vendor) -> Reading:
    timezone = _timezone(table)
    stamps = read_stamps(table, time, vendor.date_orders)
    is_daily = intervals.is_daily(stamps) and "period_end" not in table.cells.columns.drop(time)
    if is_daily and stamps.clock.drop_duplicates().sort_values().diff().min() >= 28 * DAY:
        table.fail("has one row a month or less; export days or finer")
    role = _daily_role(table, time, vendor) if is_daily else vendor.role
    utc = stamps.utc(timezone)

    def to_intervals(values: pd.Series, kind: Kind) -> pd.DataFrame:
        rows = pd.DataFrame({"stamp": utc, "value": values})
        if is_daily:
            rows["stamp"] = intervals.daily_dates(stamps, table.file.timezone, role, kind)
            by_date = drop_repeats(table, rows, ["stamp"], time).set_index("stamp")["value"]
            return intervals.daily_intervals(by_date, kind, table.file.timezone)
        if "period_end" in table and time != "period_end":
            rows["end"] = read_stamps(table, "period_end").utc(timezone)
            table.refuse(rows["end"] <= rows["stamp"], "period_end", "is not after period_start")
        rows = rows[rows["stamp"].notna()]
        if vendor.sign and rows["stamp"].duplicated().mean() < MAX_REPEATED_SHARE:
            # Loggers do write twice in a minute, and portals cut off the seconds.
            rows = rows.sort_values(["stamp", "value"]).drop_duplicates("stamp", keep="last")
        rows = drop_repeats(table, rows, ["stamp"], time)
        return intervals.intervals(rows, kind, role, table.file.timezone)

    marks = table.decimal_marks(column, is_large=output.unit in ("W", "Wh"))
    marks = [vendor.decimal_mark] if vendor.decimal_mark and marks[1:] else marks
    return settle(table, column, output, stamps.clock, marks, to_intervals)


def _daily_role(table: Table, time: str, vendor: Vendor) -> Role:
    """A bare date names its day. Midnight may instead be when a day ended or a counter was read."""
    if normal(time) == "period_end":
        return "period_end"
    is_moment = vendor.sign or ":" in table.cells[time].iloc[0] or normal(time) == "time"
    is_reading = is_moment and vendor.role == "reading" and normal(time) != "date"
    return "reading" if is_reading else "period_start"


def _timezone(table: Table) -> str:
    """Of the stamps that have no offset."""
    found = re.search(r"(?i)(?:time ?zone|zeitzone)\W+([a-z]+/[\w/+-]+)", table.header.text)
    stated, hints = found[1] if found and found[1] in time_zones() else None, table.file.hints
    return (hints.match and hints.timezone) or stated or hints.timezone or table.file.timezone
