"""What a meter's readings are, and what is made of them."""

from typing import Literal, NamedTuple

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.sources.meters.faults import Fault

# What a value is. "today" is a counter that starts afresh each day.
Kind = Literal["power", "energy", "counter", "today"]
COUNTER_KINDS = ("counter", "today")
# What a stamp marks: either end of an interval, a reading, or the moment that a value changed.
Role = Literal["period_start", "period_end", "reading", "change"]


class Roof(NamedTuple):
    """All that a reader knows of the site. Its angles are left out, as they are often guesses."""

    latitude: float
    longitude: float
    kwp: float

    @classmethod
    def of(cls, site: Site) -> "Roof":
        return cls(site.latitude, site.longitude, site.kwp)


class Metered(NamedTuple):
    """The energy that a meter's readings show.

    Attributes:
        intervals: `period_start`, `period_end`, `energy_kwh` (NaN where it is not known) and
            `is_counted` (it is the rise of a counter), in the order of time.
        habits: How the meter behaves all through its log. Each completes "The meter ...".
        faults: What was mended or left out.
    """

    intervals: pd.DataFrame
    habits: tuple[str, ...] = ()
    faults: tuple[Fault, ...] = ()
