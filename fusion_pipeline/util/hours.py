"""Frames of periods, each with a `period_start` and a `period_end`, as arrays."""

from datetime import UTC
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.util.arrays import Groups, looked_up, positions_in_groups
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of, floats_of, micros_of

HOUR_US = 3_600_000_000
# This is added to the clear sky, so that a period that is dark throughout is spread evenly.
DARK_FLOOR_W_M2 = 1.0


def micros(stamps: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Times as microseconds since 1970."""
    return np.asarray(stamps.array, "datetime64[us]").view(np.int64)


def as_moments(moments_us: np.ndarray) -> pd.DatetimeIndex:
    """The reverse of `micros`, in UTC."""
    return pd.DatetimeIndex(moments_us.view("datetime64[us]"), tz=UTC)


def duration_h(periods: pd.DataFrame) -> np.ndarray:
    """The hours from each `period_start` to its `period_end`."""
    return (micros_of(periods, "period_end") - micros_of(periods, "period_start")) / HOUR_US


def periods_with(
    hours: pd.DataFrame, is_kept: np.ndarray | slice, **columns: np.ndarray
) -> pd.DataFrame:
    """The date and the period of the kept `hours`, with `columns`, which cover all the hours."""
    times = {name: hours[name].array for name in ("date", "period_start", "period_end")}
    return pd.DataFrame({name: values[is_kept] for name, values in (times | columns).items()})


def values_by_hour(rows: pd.DataFrame, column: str, hours: pd.DataFrame) -> np.ndarray:
    """For each of `hours`, the value of the row that starts with it; NaN where there is none."""
    values = floats_of(rows, column)
    return looked_up(micros_of(rows, "period_start"), values, micros_of(hours, "period_start"))


def values_by_day(rows: pd.DataFrame, column: str, days: np.ndarray) -> np.ndarray:
    """For each of these day numbers, the value of its row; NaN where there is none."""
    values = floats_of(rows, column)
    return looked_up(day_numbers(column_of(rows, "date")), values, days)


def by_day(hours: pd.DataFrame) -> Groups:
    """The rows of each `date`, which must follow one another."""
    return Groups(column_of(hours, "date"))


class Pieces(NamedTuple):
    """Periods cut at the edges of hours.

    For each piece, `period` and `hour` are the positions of the period and the hour that it is in.
    """

    period: np.ndarray
    hour: np.ndarray
    overlap_h: np.ndarray

    @classmethod
    def of(cls, starts_us: np.ndarray, ends_us: np.ndarray, hours: pd.DataFrame) -> "Pieces":
        """The pieces of these periods that lie within `hours`, which must be consecutive."""
        hour_starts_us = micros_of(hours, "period_start")
        hour_ends_us = micros_of(hours, "period_end")
        return cls.between(starts_us, ends_us, hour_starts_us, hour_ends_us)

    @classmethod
    def between(
        cls,
        starts_us: np.ndarray,
        ends_us: np.ndarray,
        hour_starts_us: np.ndarray,
        hour_ends_us: np.ndarray,
    ) -> "Pieces":
        """The same, for hours or other consecutive steps that are given by their ends."""
        first_hour = np.searchsorted(hour_ends_us, starts_us, side="right")
        stop_hour = np.searchsorted(hour_starts_us, ends_us, side="left")
        piece_counts = np.maximum(stop_hour - first_hour, 0)

        period = np.repeat(np.arange(len(starts_us)), piece_counts)
        hour = first_hour[period] + positions_in_groups(piece_counts)
        piece_starts_us = np.maximum(starts_us[period], hour_starts_us[hour])
        piece_ends_us = np.minimum(ends_us[period], hour_ends_us[hour])
        return cls(period, hour, (piece_ends_us - piece_starts_us) / HOUR_US)

    def clear_sky_factors(self, hours: pd.DataFrame) -> np.ndarray:
        """For each piece, the factor that spreads its period's mean along `ghi_clear`.

        The factors keep the mean within each day, so that no day depends on the sun of the next.
        """
        sunshine_w_m2 = column_of(hours, "ghi_clear")[self.hour] + DARK_FLOOR_W_M2
        day_parts = Groups(self.period, column_of(hours, "date")[self.hour])
        mean_w_m2 = day_parts.sum(self.overlap_h * sunshine_w_m2) / day_parts.sum(self.overlap_h)
        return sunshine_w_m2 / mean_w_m2[day_parts.of_row]
