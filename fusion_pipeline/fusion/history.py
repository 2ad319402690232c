"""The days that Fusion may learn from, and windows over them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion_pipeline.arrays import windows_before

# A window counts valid days and steps over gaps, but over no more than this many days in all.
MAX_GAP_DAYS = 365


def reach_days(window_size: int) -> int:
    """How many calendar days back a window can reach."""
    return window_size + MAX_GAP_DAYS


def windows(known_days: np.ndarray, values: np.ndarray, days: np.ndarray, size: int) -> np.ndarray:
    """For each of `days`, the values of the last `size` known days before it, within reach.

    The shape is (days, size, ...), oldest first, with NaN in front where there are too few.
    """
    return windows_before(known_days, values, days, size, reach_days(size))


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
