"""Ranges of calendar days, and the local hours that they hold."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

HOUR = pd.Timedelta(hours=1)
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
    def index(self) -> pd.DatetimeIndex:
        return pd.date_range(self.first, self.last, name="date", unit="us")

    def shifted(self, first_by: int, last_by: int) -> "Days":
        return Days(self.first + timedelta(first_by), self.last + timedelta(last_by))

    def edges(self, timezone: str) -> pd.DatetimeIndex:
        """When each day begins, and then when the last one ends, in UTC."""
        return day_starts(self.shifted(0, 1).index, timezone)

    def hours(self, timezone: str) -> pd.DataFrame:
        """`date`, `period_start` and `period_end` of each hour, counted from local midnight."""
        edges = self.edges(timezone)
        counts = np.ceil((edges[1:] - edges[:-1]) / HOUR).astype(int)
        day = np.repeat(np.arange(len(self)), counts)
        starts = edges[day] + pd.to_timedelta(positions_in_runs(counts), unit="h")
        return pd.DataFrame(
            {
                "date": self.index[day],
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


def duration_h(periods: pd.DataFrame) -> pd.Series:
    return (periods["period_end"] - periods["period_start"]) / HOUR


def day_sums(values: pd.Series | pd.DataFrame, dates: pd.Series) -> pd.Series | pd.DataFrame:
    """Sums by date, with NaN as zero.

    pandas adds in another order once any value is NaN, which would let a gap in one day move the
    last digit of every other.
    """
    return values.fillna(0).groupby(dates).sum()


def values_by_hour(rows: pd.DataFrame, column: str, hours: pd.DataFrame) -> np.ndarray:
    """For each of `hours`, the value of the row that starts with it; NaN where there is none."""
    position = pd.Index(rows["period_start"]).get_indexer(hours["period_start"])
    return np.append(rows[column].to_numpy(float), np.nan)[position]


def positions_in_runs(lengths: np.ndarray) -> np.ndarray:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    lengths = np.asarray(lengths)
    return np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)


def split_by_hour(periods: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """Cut periods at the edges of consecutive hours.

    Each piece has the positions of its `period` and its `hour`, and lasts `overlap_h`.
    """
    start, end, hour_start, hour_end = (
        frame[column].to_numpy("datetime64[us]")
        for frame in (periods, hours)
        for column in ("period_start", "period_end")
    )
    first = np.searchsorted(hour_end, start, side="right")
    counts = np.maximum(np.searchsorted(hour_start, end, side="left") - first, 0)
    period = np.repeat(np.arange(len(periods)), counts)
    hour = first[period] + positions_in_runs(counts)
    overlap = np.minimum(end[period], hour_end[hour]) - np.maximum(start[period], hour_start[hour])
    return pd.DataFrame(
        {"period": period, "hour": hour, "overlap_h": overlap / np.timedelta64(1, "h")}
    )


def clear_sky_factors(pieces: pd.DataFrame, hours: pd.DataFrame) -> pd.Series:
    """For `split_by_hour`'s pieces: factors that spread a period's mean along `ghi_clear`.

    They keep the mean within each day, so that no day depends on the sun of the next.
    """
    shape = hours["ghi_clear"].to_numpy()[pieces["hour"]] + 1.0  # even, where it is all dark
    groups = [pieces["period"], hours["date"].to_numpy()[pieces["hour"]]]
    weighted = (pieces["overlap_h"] * shape).groupby(groups).transform("sum")
    return shape / (weighted / pieces["overlap_h"].groupby(groups).transform("sum"))
