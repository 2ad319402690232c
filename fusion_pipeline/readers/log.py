"""What was read from an inverter log, and how."""

from dataclasses import dataclass

import pandas as pd

from fusion_pipeline.readers.outputs import Output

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
