"""Ranges of calendar days, and the local hours that they hold."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from fusion_pipeline.util.arrays import positions_in_groups

QUARTER = pd.Timedelta(minutes=15)
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
QUARTERS_PER_HOUR = 4
HOURS_PER_DAY = 24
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

    @property
    def iso_dates(self) -> list[str]:
        """Each day as text, such as "2026-05-03"."""
        return [str(self.first + timedelta(number)) for number in range(len(self))]

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """Each day as a midnight without a time zone."""
        return pd.date_range(self.first, self.last, name="date", unit="us")

    def shifted(self, first_by: int, last_by: int) -> "Days":
        """The range with each of its ends so many days later."""
        return Days(self.first + timedelta(first_by), self.last + timedelta(last_by))

    def edges(self, timezone: str) -> pd.DatetimeIndex:
        """When each day begins, and then when the last one ends, in UTC."""
        return _edges(self, timezone)

    def hours(self, timezone: str) -> pd.DataFrame:
        """`date`, `period_start` and `period_end` of each hour, counted from local midnight."""
        return _periods(self, timezone, HOUR).copy()

    def quarters(self, timezone: str) -> pd.DataFrame:
        """The same for each quarter of an hour."""
        return _periods(self, timezone, QUARTER).copy()


@lru_cache(maxsize=64)
def _edges(days: Days, timezone: str) -> pd.DatetimeIndex:
    return day_starts(days.shifted(0, 1).index, timezone)


@lru_cache(maxsize=8)
def _periods(days: Days, timezone: str, step: pd.Timedelta) -> pd.DataFrame:
    edges = days.edges(timezone)
    # Where the clocks change by half an hour, the day's last hour is a short one.
    step_counts = np.ceil((edges[1:] - edges[:-1]) / step).astype(int)
    day = np.repeat(np.arange(len(days)), step_counts)
    starts = edges[day] + positions_in_groups(step_counts) * step.to_timedelta64()
    ends = starts[1:].append(edges[-1:])
    return pd.DataFrame({"date": days.index[day], "period_start": starts, "period_end": ends})


def day_starts(dates: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """The UTC time at which each local date begins, also where clocks change at midnight."""
    return local_moments(dates, time(0), timezone)


def local_moments(dates: pd.DatetimeIndex, at: time, timezone: str) -> pd.DatetimeIndex:
    """The UTC time at which the clocks first show `at`, or skip it, on each local date."""
    # Of two equal times, the first is the one in summer time.
    is_summer_time = np.ones(len(dates), bool)
    on_the_clock = dates + timedelta(hours=at.hour, minutes=at.minute)
    local = on_the_clock.tz_localize(
        timezone, ambiguous=is_summer_time, nonexistent="shift_forward"
    )
    return local.tz_convert("UTC")


def day_numbers(dates: pd.Index | pd.Series | np.ndarray) -> np.ndarray:
    """Dates as integers, the same as `date.toordinal` gives."""
    moments = dates if isinstance(dates, np.ndarray) else dates.to_numpy()
    return moments.astype("datetime64[D]").astype(int) + _EPOCH_DAY_NUMBER


def as_dates(numbers: np.ndarray) -> np.ndarray:
    """The reverse of `day_numbers`, with NaT for NaN."""
    dates = (np.nan_to_num(numbers) - _EPOCH_DAY_NUMBER).astype("datetime64[D]")
    return np.where(np.isnan(numbers), np.datetime64("NaT", "D"), dates).astype("datetime64[us]")
