"""What was mended or left out of a meter's readings, and how the owner is told."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.util.problems import Problem

# By a fault's kind. Each completes a sentence that begins with the meter's name.
MESSAGES = {
    "jump": "jumps by {kwh} kWh at {start}, which is left out",
    "fall": "falls by {kwh} kWh at {start}, as after a reset; that step is left out",
    "dip": "falls at {start} and is back by {end}; only the net rise of {kwh} kWh counts",
    "gap": "has a gap from {start} to {end}, of which only the total of {kwh} kWh is known",
}
# A fault is a problem until the meter has gone so long without it. By judgement.
LISTED_FOR = timedelta(days=7)


class Fault(NamedTuple):
    """All cases of one kind in a meter's log. `start`, `end` and `kwh` are those of the latest."""

    kind: str
    cases: int
    first_start: pd.Timestamp
    start: pd.Timestamp
    end: pd.Timestamp
    kwh: float

    def sentence(self, meter_name: str, timezone: str) -> str:
        """What happened and what was done about it, in local time."""
        start, end = (f"{at.tz_convert(timezone):%Y-%m-%d %H:%M}" for at in (self.start, self.end))
        finding = MESSAGES[self.kind].format(kwh=f"{self.kwh:.1f}", start=start, end=end)
        earlier = f" (and {self.cases - 1} more before that)" if self.cases > 1 else ""
        return f"{meter_name} {finding}{earlier}"


def recent_problems(
    faults: Iterable[Fault], meter_name: str, site_name: str, timezone: str, now: datetime
) -> list[Problem]:
    """A problem for each fault whose latest case is recent."""
    return [
        Problem(
            "meter_fault",
            f"{fault.sentence(meter_name, timezone)}. If that keeps happening, look at the sensor.",
            site_name,
            fault.start.tz_convert(timezone).date(),
        )
        for fault in faults
        if fault.end > now - LISTED_FOR
    ]
