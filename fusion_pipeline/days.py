"""Ranges of calendar days, and the local hours that they hold."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

HOUR = pd.Timedelta(hours=1)
HOUR_US = 3_600_000_000
DAY = pd.Timedelta(days=1)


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
        return np.arange(self.first.toordinal(), self.last.toordinal() + 1)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return pd.date_range(self.first, self.last, name="date", unit="us")

    def shifted(self, first_by: int, last_by: int) -> "Days":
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
    counts = np.ceil((edges[1:] - edges[:-1]) / HOUR).astype(int)
    day = np.repeat(np.arange(len(days)), counts)
    starts = edges[day] + pd.to_timedelta(positions_in_runs(counts), unit="h")
    return pd.DataFrame(
        {
            "date": days.index[day],
            "period_start": starts,
            "period_end": starts[1:].append(edges[-1:]),
        }
    )


def day_starts(dates: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """The UTC time at which each local date begins, also where clocks change at midnight."""
    local = dates.tz_localize(
        timezone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
    )
    return local.tz_convert("UTC")


def day_numbers(dates: pd.Index | pd.Series) -> np.ndarray:
    """Dates as integers, the same as `date.toordinal` gives."""
    return dates.to_numpy().astype("datetime64[D]").astype(int) + date(1970, 1, 1).toordinal()


def as_dates(numbers: np.ndarray) -> np.ndarray:
    """The reverse of `day_numbers`, with NaT for NaN."""
    dates = (np.nan_to_num(numbers) - date(1970, 1, 1).toordinal()).astype("datetime64[D]")
    return np.where(np.isnan(numbers), np.datetime64("NaT"), dates).astype("datetime64[us]")


def micros(stamps: pd.Series) -> np.ndarray:
    """Times as microseconds since 1970."""
    return np.asarray(stamps.array, "datetime64[us]").view(np.int64)


def duration_h(periods: pd.DataFrame) -> np.ndarray:
    return (micros(periods["period_end"]) - micros(periods["period_start"])) / HOUR_US


def periods_with(
    hours: pd.DataFrame, is_kept: np.ndarray | slice, **columns: np.ndarray
) -> pd.DataFrame:
    """The date and the period of some of `hours`, with these columns."""
    times = {name: hours[name].array for name in ("date", "period_start", "period_end")}
    return pd.DataFrame({name: values[is_kept] for name, values in (times | columns).items()})


def values_by_hour(rows: pd.DataFrame, column: str, hours: pd.DataFrame) -> np.ndarray:
    """For each of `hours`, the value of the row that starts with it; NaN where there is none."""
    return looked_up(
        micros(rows["period_start"]), rows[column].to_numpy(float), micros(hours["period_start"])
    )


def values_by_day(rows: pd.DataFrame, column: str, days: np.ndarray) -> np.ndarray:
    """For each of these day numbers, the value of its row; NaN where there is none."""
    return looked_up(day_numbers(rows["date"]), rows[column].to_numpy(float, na_value=np.nan), days)


def looked_up(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`keys` ascend. Of equal ones, the last counts."""
    position = np.searchsorted(keys, wanted, side="right") - 1
    is_there = np.append(keys, -1)[position] == wanted
    return np.where(is_there, np.append(values, np.nan)[position], np.nan)


def ratio(part: np.ndarray, whole: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """`otherwise` where there is no whole."""
    return np.divide(
        part, whole, out=np.full(np.broadcast(part, whole).shape, otherwise, float), where=whole > 0
    )


def positions_in_runs(lengths: np.ndarray) -> np.ndarray:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    lengths = np.asarray(lengths)
    return np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)


class Runs:
    """Consecutive rows with the same keys, such as the hours of each day. NaN is passed over.

    A fleet computes a few days for each of many sites, where a pandas groupby would be all
    overhead. And here no run's last digit depends on the runs around it.
    """

    def __init__(self, *keys: np.ndarray) -> None:
        is_first = np.ones(len(keys[0]), bool)
        is_first[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        self.starts = np.flatnonzero(is_first)
        self.of_row = is_first.cumsum() - 1

    def __len__(self) -> int:
        return len(self.starts)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, np.where(np.isnan(values), 0, values), len(self))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return ratio(self.sum(values), self.sum(~np.isnan(values)))

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.fmax.reduceat(values, self.starts)

    def any(self, holds: np.ndarray) -> np.ndarray:
        return self.sum(holds) > 0

    def shifted(self, values: np.ndarray, rows: int) -> np.ndarray:
        """The value so many rows on; NaN beyond the run."""
        source = np.arange(len(values)) + rows
        inside = source.clip(0, len(values) - 1)
        return np.where(
            (source == inside) & (self.of_row[inside] == self.of_row), values[inside], np.nan
        )


def by_day(hours: pd.DataFrame) -> Runs:
    return Runs(hours["date"].to_numpy())


class Pieces(NamedTuple):
    """Periods cut at the edges of hours: the positions of both, and how long each piece is."""

    period: np.ndarray
    hour: np.ndarray
    overlap_h: np.ndarray

    @classmethod
    def of(cls, starts: np.ndarray, ends: np.ndarray, hours: pd.DataFrame) -> "Pieces":
        """`starts` and `ends` are in microseconds, and `hours` are consecutive."""
        hour_starts, hour_ends = micros(hours["period_start"]), micros(hours["period_end"])
        first = np.searchsorted(hour_ends, starts, side="right")
        counts = np.maximum(np.searchsorted(hour_starts, ends, side="left") - first, 0)
        period = np.repeat(np.arange(len(starts)), counts)
        hour = first[period] + positions_in_runs(counts)
        overlap = np.minimum(ends[period], hour_ends[hour]) - np.maximum(
            starts[period], hour_starts[hour]
        )
        return cls(period, hour, overlap / HOUR_US)

    def where(self, is_kept: np.ndarray) -> "Pieces":
        return Pieces(*(values[is_kept] for values in self))

    def clear_sky_factors(self, hours: pd.DataFrame) -> np.ndarray:
        """Factors that spread a period's mean along `ghi_clear`.

        They keep the mean within each day, so that no day depends on the sun of the next.
        """
        shape = hours["ghi_clear"].to_numpy()[self.hour] + 1.0  # even, where it is all dark
        parts = Runs(self.period, hours["date"].to_numpy()[self.hour])
        return shape / (parts.sum(self.overlap_h * shape) / parts.sum(self.overlap_h))[parts.of_row]
