"""The days that Fusion may learn from, and windows over them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# A window counts valid days and steps over gaps, but over no more than this many days in all.
MAX_GAP_DAYS = 365


def reach_days(window_size: int) -> int:
    """How many calendar days back a window can reach."""
    return window_size + MAX_GAP_DAYS


def windows(
    known_days: np.ndarray,
    values: np.ndarray,
    days: np.ndarray,
    size: int,
    reach: int | None = None,
) -> np.ndarray:
    """For each of `days`, the values of the last `size` known days before it, within `reach`.

    The shape is (days, size, ...), oldest first, with NaN in front where there are too few.
    """
    stop = np.searchsorted(known_days, days)[:, None]
    oldest = np.searchsorted(known_days, days - (reach or reach_days(size)))[:, None]
    rows = stop - np.arange(size, 0, -1)
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    return padded[np.where(rows >= oldest, rows, -1)]


def count(values: np.ndarray) -> np.ndarray:
    """How many values along the last axis are not NaN."""
    return np.count_nonzero(~np.isnan(values), axis=-1)


def last_known(values: np.ndarray) -> np.ndarray:
    """For each position, that of the last value up to it that is not NaN; -1 if there is none."""
    return np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))


def quantile(values: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """`np.nanquantile` along the last axis, without its Python loop or its empty-row warning."""
    ordered = np.sort(values, axis=-1)
    position = share * np.maximum(count(values) - 1, 0)
    rows = values.shape[-1] * np.arange(ordered[..., 0].size).reshape(values.shape[:-1])
    below, above = (ordered.ravel()[rows + x(position).astype(int)] for x in (np.floor, np.ceil))
    return below + (above - below) * (position % 1)


def median(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.5)


def robust_sigma(values: np.ndarray) -> np.ndarray:
    """Equation 9: the standard deviation that the median absolute deviation implies."""
    return 1.4826 * median(np.abs(values - median(values)[..., None]))


@dataclass(frozen=True)
class History:
    """Valid days in ascending order: measured production, and inputs that were not imputed."""

    days: np.ndarray
    inputs: np.ndarray
    actual_kwh: np.ndarray

    @classmethod
    def of_valid_days(cls, days: np.ndarray, inputs: np.ndarray, actual_kwh: np.ndarray) -> Self:
        """Leaves out the days whose AI forecast, GTI forecast or production is NaN."""
        is_valid = ~np.isnan(inputs[:, 0] + inputs[:, 1] + actual_kwh)
        return cls(days[is_valid], inputs[is_valid], actual_kwh[is_valid])

    def __len__(self) -> int:
        return len(self.days)

    def before(self, day: int, size: int) -> "History":
        """The last `size` valid days before one day."""
        oldest, stop = np.searchsorted(self.days, [day - reach_days(size), day])
        rows = slice(max(oldest, stop - size), stop)
        return History(self.days[rows], self.inputs[rows], self.actual_kwh[rows])

    def windows(self, days: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Inputs and production of the last `size` valid days before each of many days."""
        return (
            windows(self.days, self.inputs, days, size),
            windows(self.days, self.actual_kwh, days, size),
        )
