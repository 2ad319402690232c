"""Ranges of calendar days, and the local hours that they hold."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import positions_in_runs

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
# NumPy counts its dates from this day.
_EPOCH_DAY_NUMBER = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Days:
    """The days from `first` through `last`."""

    first: date
    last: date

    def __str__(self) -> str:
        return f"{self.first}" if self.first == self.last else f"{self.first} to {self.last}"

    def __len__(self) -> int:
        return max(0, (self.last - self.first).days + 1)

    @property
    def numbers(self) -> np.ndarray:
        """Each day as the integer that `date.toordinal` gives."""
        return np.arange(self.first.toordinal(), self.last.toordinal() + 1)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """Each day as a midnight without a time zone."""
        return pd.date_range(self.first, self.last, name="date", unit="us")

    def shifted(self, first_by: int, last_by: int) -> "Days":
        """The range with each of its ends so many days later."""
        return Days(self.first + timedelta(first_by), self.last + timedelta(last_by))

    def edges(self, timezone: str) -> pd.DatetimeIndex:
        """When each day begins, and then when the last one ends, in UTC."""
        return day_starts(self.shifted(0, 1).index, timezone)

    def hours(self, timezone: str) -> pd.DataFrame:
        """`date`, `period_start` and `period_end` of each hour, counted from local midnight."""
        return _hours(self, timezone).copy()


@lru_cache(maxsize=8)
def _hours(days: Days, timezone: str) -> pd.DataFrame:
    edges = days.edges(timezone)
    # Where the clocks change by half an hour, the day's last period is a short one.
    hour_counts = np.ceil((edges[1:] - edges[:-1]) / HOUR).astype(int)
    day = np.repeat(np.arange(len(days)), hour_counts)
    starts = edges[day] + pd.to_timedelta(positions_in_runs(hour_counts), unit="h")
    ends = starts[1:].append(edges[-1:])
    return pd.DataFrame({"date": days.index[day], "period_start": starts, "period_end": ends})


def day_starts(dates: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """The UTC time at which each local date begins, also where clocks change at midnight."""
    # Of two midnights, the first is the one in summer time.
    is_summer_time = np.ones(len(dates), bool)
    local = dates.tz_localize(timezone, ambiguous=is_summer_time, nonexistent="shift_forward")
    return local.tz_convert("UTC")


def day_numbers(dates: pd.Index | pd.Series) -> np.ndarray:
    """Dates as integers, the same as `date.toordinal` gives."""
    return dates.to_numpy().astype("datetime64[D]").astype(int) + _EPOCH_DAY_NUMBER


def as_dates(numbers: np.ndarray) -> np.ndarray:
    """The reverse of `day_numbers`, with NaT for NaN."""
    dates = (np.nan_to_num(numbers) - _EPOCH_DAY_NUMBER).astype("datetime64[D]")
    return np.where(np.isnan(numbers), np.datetime64("NaT"), dates).astype("datetime64[us]")
