"""The days that Fusion may learn from, and windows over them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion_pipeline.arrays import windows_before

# A day's inputs begin with the two forecasts. Any extra features follow them.
AI_COLUMN = 0
GTI_COLUMN = 1
FORECAST_COUNT = 2

# A window counts valid days and steps over gaps, but over no more than this many days in all.
MAX_GAP_DAYS = 365


def reach_days(window_size: int) -> int:
    """How many calendar days back a window of so many valid days can reach."""
    return window_size + MAX_GAP_DAYS


def windows(known_days: np.ndarray, values: np.ndarray, days: np.ndarray, size: int) -> np.ndarray:
    """For each of `days`, the values of the last `size` known days before it, within reach.

    The shape is (days, size, ...), oldest first, with NaN in front where there are too few.
    """
    return windows_before(known_days, values, days, size, reach_days(size))


def recency_weights(size: int, half_life: float) -> np.ndarray:
    """A weight for each place in a window: 1 for the newest, halving every `half_life` places."""
    ages = np.arange(size)[::-1]
    return 0.5 ** (ages / half_life)


@dataclass(frozen=True)
class History:
    """Valid days in ascending order: measured production, and inputs that were not imputed."""

    days: np.ndarray
    inputs: np.ndarray
    actual_kwh: np.ndarray

    @classmethod
    def of_valid_days(cls, days: np.ndarray, inputs: np.ndarray, actual_kwh: np.ndarray) -> Self:
        """The given days, less those whose AI forecast, GTI forecast or production is NaN."""
        is_valid = ~np.isnan(inputs[:, AI_COLUMN] + inputs[:, GTI_COLUMN] + actual_kwh)
        return cls(days[is_valid], inputs[is_valid], actual_kwh[is_valid])

    def __len__(self) -> int:
        return len(self.days)

    def before(self, day: int, size: int) -> "History":
        """The last `size` valid days before one day."""
        first_in_reach, stop = np.searchsorted(self.days, [day - reach_days(size), day])
        rows = slice(max(first_in_reach, stop - size), stop)
        return History(self.days[rows], self.inputs[rows], self.actual_kwh[rows])

    def windows(self, days: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Inputs and production in kWh of the last `size` valid days before each of many days."""
        inputs = windows(self.days, self.inputs, days, size)
        actual_kwh = windows(self.days, self.actual_kwh, days, size)
        return inputs, actual_kwh
