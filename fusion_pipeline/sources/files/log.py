"""The log in one table: the intervals of its output columns, and how they were read."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from fusion_pipeline.sources.files.finding.batteries import pv_of
from fusion_pipeline.sources.files.outputs import Output, read_output
from fusion_pipeline.sources.files.selection import LogSheet, Selection, select
from fusion_pipeline.sources.files.series import LogTable
from fusion_pipeline.sources.files.vendors import Origin, serial_number, with_inverter_names
from fusion_pipeline.sources.meters.faults import Fault
from fusion_pipeline.sources.meters.frozen import without_frozen
from fusion_pipeline.sources.meters.meter import Metered

# A longer step is a day. A day has 1380 minutes when the clocks go forward.
DAILY_STEP_MINUTES = 1300


@dataclass(frozen=True)
class Log:
    """A file's intervals, how they were read, and `notes` on what was left out.

    `intervals` has `period_start`, `period_end`, `energy_kwh` (NaN where it is not known),
    `is_counted` (it comes from a counter), `inverter` (empty for the whole site) and `naming` (who
    gave that name: the owner, a vendor or the file). Inverters add up only if one source named
    them, since two vendors would give one inverter two names.

    `habits` and `faults` are those of the meters, each beside the name of its output.
    """

    intervals: pd.DataFrame
    vendor: str
    time_column: str
    outputs: list[Output]
    timezone: str
    notes: tuple[str, ...] = ()
    habits: tuple[tuple[str, str], ...] = ()
    faults: tuple[tuple[str, Fault], ...] = ()
    site_timezone: str = "UTC"

    @property
    def step_minutes(self) -> float:
        """The usual length of an interval; zero without any."""
        step = (self.intervals["period_end"] - self.intervals["period_start"]).median()
        return 0 if pd.isna(step) else step.total_seconds() / 60

    @property
    def is_daily(self) -> bool:
        return self.step_minutes > DAILY_STEP_MINUTES

    @property
    def summary(self) -> str:
        """Indented lines that tell the owner how the file was read."""
        outputs = [f"{output.name} ({output.kind}, {output.unit})" for output in self.outputs]
        step = "a day" if self.is_daily else f"{self.step_minutes:.3g} min"
        facts = [
            ("Format", self.vendor),
            ("Time", f"{self.time_column}, in {self.timezone} unless a stamp has an offset"),
            ("Output", " + ".join(outputs)),
            ("Intervals", f"{self.intervals['energy_kwh'].count()}, mostly of {step}"),
            *(("Meter", f"{name} {habit}") for name, habit in self.habits),
            *(("Meter", fault.sentence(name, self.site_timezone)) for name, fault in self.faults),
            *(("Note", note) for note in self.notes),
        ]
        return "\n".join(f"  {name + ':':11}{fact}" for name, fact in facts)


def log_of(sheet: LogSheet, earlier: Sequence[Output] = ()) -> Log:
    """The log in a sheet. `earlier` are the outputs that another table of its file had."""
    selection = select(sheet, earlier)
    battery = selection.battery
    logs = _all_rows(sheet, selection)
    meters: dict[Output, Metered] = {}
    notes: list[str] = []
    for output in selection.outputs:
        rows = logs[output.series].without_words(output.column.title)
        notes += [note for note in rows.notes if note not in notes]
        settled, meter = read_output(rows, sheet.with_unit_of_rows(output, rows))
        meters[settled] = meter
    meters = without_frozen(meters)
    named_meters = [(output.name, meter) for output, meter in meters.items()]
    parts = {_origin(sheet, output): meter.intervals for output, meter in meters.items()}

    name = " + ".join(output.name for output in meters)
    if battery and not (battery.charges and battery.discharges):
        lack = "its charge and discharge cannot both be read"
        notes.append(f"{name} includes a battery, but {lack}; it is taken as it is")
    elif battery and (pv := pv_of(meters, battery, logs)):
        named_meters.append((name, pv))
        # The PV of several inverters cannot be parted again.
        parts = {next(iter(parts)) if len(parts) == 1 else Origin("", "", name): pv.intervals}

    intervals = with_inverter_names(parts, sheet.file, sheet.vendor)
    # An inverter's standby draw is logged as negative power, and is not production.
    intervals["energy_kwh"] = intervals["energy_kwh"].clip(lower=0)
    return Log(
        intervals,
        sheet.vendor.name,
        sheet.timing.name,
        outputs=list(meters),
        timezone=rows.timezone,
        notes=tuple(notes),
        habits=tuple((name, habit) for name, meter in named_meters for habit in meter.habits),
        faults=tuple((name, fault) for name, meter in named_meters for fault in meter.faults),
        site_timezone=sheet.file.timezone,
    )


def _all_rows(sheet: LogSheet, selection: Selection) -> dict[str, LogTable]:
    """By series, all rows of the outputs and of their battery."""
    needed = selection.outputs + (selection.battery.outputs if selection.battery else [])
    logs = selection.logs
    if logs and all(output.column.title in logs[output.series].table for output in needed):
        return logs
    return sheet.rows_by_series(needed)


def _origin(sheet: LogSheet, output: Output) -> Origin:
    is_device = sheet.key.subject == "devices"
    serial = output.series if is_device else serial_number(sheet.header, output.column)
    return Origin(serial, output.series, output.column.title)
