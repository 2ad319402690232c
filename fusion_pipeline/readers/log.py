"""The intervals of one table of an inverter log, and how they were read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from fusion_pipeline.readers.intervals import COUNTER_KINDS
from fusion_pipeline.readers.inverters import Origin, serial_number, with_inverter_names
from fusion_pipeline.readers.log_sheet import LogSheet
from fusion_pipeline.readers.meaning import read_output
from fusion_pipeline.readers.outputs import Output
from fusion_pipeline.readers.selection import select

# A longer step is a day. A day has 1380 minutes when the clocks go forward.
DAILY_STEP_MINUTES = 1300


@dataclass(frozen=True)
class Log:
    """A file's intervals, how they were read, and `notes` on what was left out.

    `intervals` has `period_start`, `period_end`, `energy_kwh` (NaN where it is not known),
    `is_counted` (it comes from a counter), `naming` and `inverter` (empty for the whole site).
    Inverters add up only within one `naming`, since two vendors would give one inverter two names.
    """

    intervals: pd.DataFrame
    vendor: str
    time_column: str
    outputs: list[Output]
    timezone: str
    notes: tuple[str, ...] = ()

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
            *(("Note", note) for note in self.notes),
        ]
        return "\n".join(f"  {name + ':':11}{fact}" for name, fact in facts)


def log_of(sheet: LogSheet, earlier: Sequence[Output] = ()) -> Log:
    """The log in a sheet. `earlier` are the outputs that another table of its file had."""
    outputs, logs = select(sheet, earlier)
    parts = {}
    settled_outputs = []
    notes: list[str] = []
    for output in outputs:
        rows = logs[output.series].without_words(output.column.title)
        notes += [note for note in rows.notes if note not in notes]
        read = read_output(rows, sheet.with_unit_of_rows(output, rows))
        settled_outputs.append(replace(output, unit=read.unit, kind=read.kind))

        is_device = sheet.key.subject == "devices"
        serial = output.series if is_device else serial_number(sheet.header, output.column)
        origin = Origin(serial, output.series, output.column.title)
        parts[origin] = read.intervals.assign(is_counted=read.kind in COUNTER_KINDS)

    intervals = with_inverter_names(parts, sheet.file, sheet.vendor)
    # An inverter's standby draw is logged as negative power, and is not production.
    intervals["energy_kwh"] = intervals["energy_kwh"].clip(lower=0)
    vendor_name = sheet.vendor.name
    return Log(intervals, vendor_name, sheet.timing.name, settled_outputs, rows.timezone, (*notes,))
