"""One site's live quarter hours, as arrays that can be put into longer steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
from fusion_pipeline.days import QUARTERS_PER_HOUR
from fusion_pipeline.hours import micros
from fusion_pipeline.levels import NAMED_LEVELS

QUARTER_MINUTES = 15
ENERGY_COLUMNS = ("forecast_kwh", *NAMED_LEVELS)
EXPORTED_DECIMALS = 6
# Enough for a week of quarter hours in each of many time zones.
_CACHED_STAMPS = 2**15
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class Quarters:
    """Consecutive quarters of whole days. `energy_kwh` has an array for each of ENERGY_COLUMNS.

    They are arrays, since a frame for each of a fleet's files would be slow.
    """

    dates: np.ndarray
    starts_us: np.ndarray
    ends_us: np.ndarray
    energy_kwh: dict[str, np.ndarray]
    is_lit: np.ndarray

    def hours(self) -> Runs:
        """The quarters of each hour, counted from the start of its day."""
        return Runs(self.dates, Runs(self.dates).positions() // QUARTERS_PER_HOUR)

    def steps(self, minutes: int) -> Runs:
        """The quarters of each step of an even grid."""
        return Runs(np.arange(len(self.dates)) // (minutes // QUARTER_MINUTES))

    def edges(self, steps: Runs, timezone: str) -> list[str]:
        """As local text: when each step begins, and then when the last one ends."""
        edges_us = np.append(self.starts_us[steps.starts], self.ends_us[-1])
        return [local_text(edge_us, timezone) for edge_us in edges_us.tolist()]

    def power_kw(self, column: str) -> np.ndarray:
        """Each quarter's mean power. While there is no band, a quantile is the forecast itself."""
        energy_kwh = self.energy_kwh[column]
        known_kwh = np.where(np.isnan(energy_kwh), self.energy_kwh["forecast_kwh"], energy_kwh)
        return QUARTERS_PER_HOUR * known_kwh


def quarters_by_site(rows: pd.DataFrame) -> Iterator[tuple[str, Quarters]]:
    """Each site's name and quarters, from rows of `live_quarters` that are sorted by both."""
    dates = rows["date"].to_numpy()
    starts_us = micros(rows["period_start"])
    ends_us = micros(rows["period_end"])
    energy_kwh = {column: rows[column].to_numpy(float) for column in ENERGY_COLUMNS}
    is_lit = rows["clear_sky_kwh"].to_numpy() > 0
    for site, own in rows.groupby("site").indices.items():
        own_kwh = {column: values[own] for column, values in energy_kwh.items()}
        yield site, Quarters(dates[own], starts_us[own], ends_us[own], own_kwh, is_lit[own])


@lru_cache(maxsize=_CACHED_STAMPS)
def local_text(moment_us: int, timezone: str) -> str:
    """A moment in ISO 8601, to the second and with the zone's offset."""
    moment = _EPOCH + timedelta(microseconds=moment_us)
    return moment.astimezone(ZoneInfo(timezone)).isoformat(timespec="seconds")
