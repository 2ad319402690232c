"""Frames of periods, each with a `period_start` and a `period_end`, as arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, looked_up, positions_in_runs
from fusion_pipeline.days import day_numbers

HOUR_US = 3_600_000_000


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
