"""What was mended or left out of a meter's readings, and how the owner is told."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.util.hours import as_moments
from fusion_pipeline.util.problems import Problem

# By a fault's kind. Each completes a sentence that begins with the meter's name.
MESSAGES = {
    "jump": "jumps by {kwh} kWh at {start}, which is left out",
    "fall": "falls by {kwh} kWh at {start}, as after a reset; that step is left out",
    "dip": "falls at {start} and is back by {end}; only the net rise of {kwh} kWh counts",
    "outlier": "has an outlier between {start} and {end}; only the net rise of {kwh} kWh counts",
    "freeze": "stands still from {start} and catches up at {end}, so only the total of {kwh} kWh "
    "is known",
    "standstill": "stands still from {start} to {end} while the others count; it has frozen or its "
    "inverter is off, so that time is left out",
    "unit": "changes its unit by a factor of 1000 at about {start}; the readings are converted",
    "gap": "has a gap from {start} to {end}, of which only the total of {kwh} kWh is known",
}
# A fault is a problem until the meter has gone so long without it. By judgement.
LISTED_FOR = timedelta(days=7)
# One that comes on most days, and at least on so many, is a habit, and no news to the owner.
MIN_HABIT_DAYS = 7


class Fault(NamedTuple):
    """All cases of one kind in a meter's log. `start`, `end` and `kwh` are those of the latest."""

    kind: str
    cases: int
    start: pd.Timestamp
    end: pd.Timestamp
    kwh: float
    is_habit: bool = False

    def sentence(self, meter_name: str, timezone: str) -> str:
        """What happened and what was done about it, in local time."""
        start, end = (f"{at.tz_convert(timezone):%Y-%m-%d %H:%M}" for at in (self.start, self.end))
        finding = MESSAGES[self.kind].format(kwh=f"{self.kwh:.1f}", start=start, end=end)
        earlier = f" (and {self.cases - 1} more before that)" if self.cases > 1 else ""
        return f"{meter_name} {finding}{earlier}"


@dataclass
class Findings:
    """Collects what is mended or left out while a log of `day_count` days is read."""

    day_count: int
    habits: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    _told_starts_us: list[int] = field(default_factory=list)

    def add_habit(self, words: str) -> None:
        """`words` complete "The meter ..."."""
        self.habits.append(words)

    def add_fault(
        self, kind: str, starts_us: np.ndarray, ends_us: np.ndarray, kwh: np.ndarray
    ) -> None:
        """Adds one fault for those of these cases that no other fault has, if there are any."""
        is_new = ~np.isin(starts_us, self._told_starts_us)
        starts_us, ends_us, kwh = starts_us[is_new], ends_us[is_new], kwh[is_new]
        if not len(starts_us):
            return
        self._told_starts_us += starts_us.tolist()
        start, end = as_moments(np.array([starts_us[-1], ends_us[-1]]))
        faulty_day_count = as_moments(starts_us).normalize().nunique()
        is_habit = faulty_day_count >= max(MIN_HABIT_DAYS, self.day_count / 2)
        self.faults.append(Fault(kind, len(starts_us), start, end, float(kwh[-1]), is_habit))


def recent_problems(
    sentence: str, end: datetime, site_name: str, now: datetime, since: date | None = None
) -> list[Problem]:
    """The problem for a fault, unless the `end` of its latest case is long past."""
    message = f"{sentence}. If that keeps happening, look at the sensor."
    return [Problem("meter_fault", message, site_name, since)] if end > now - LISTED_FOR else []
