"""The past days that Fusion learns from, and the imputation of missing forecasts from them.

A valid day has measured production and both forecasts. `days` ascend, and NaN is missing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion_pipeline.util.arrays import last_known, median, windows_before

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


# The paper names the two imputations but gives no numbers, so these are by judgement.
# An older AI forecast says more about another season than about the day in question.
CARRY_FORWARD_DAYS = 7
# A typical day has the median clear-sky index of so many known days before it.
CLEARNESS_WINDOW = 14
# This is roughly the share of clear-sky sunshine that reaches the ground in a temperate year.
DEFAULT_CLEARNESS = 0.65


def fill_gti(
    days: np.ndarray, gti_kwh: np.ndarray, ai_kwh: np.ndarray, clear_sky_kwh: np.ndarray
) -> np.ndarray:
    """The GTI forecasts in kWh, with each missing one imputed.

    It becomes the day's AI forecast or else a typical recent day, and at most the clear sky.
    """
    is_known = ~np.isnan(gti_kwh) & (clear_sky_kwh > 0)
    known_clearness = gti_kwh[is_known] / clear_sky_kwh[is_known]
    recent_clearness = windows(days[is_known], known_clearness, days, CLEARNESS_WINDOW)
    typical_clearness = np.nan_to_num(median(recent_clearness), nan=DEFAULT_CLEARNESS)
    imputed_kwh = np.where(np.isnan(ai_kwh), typical_clearness * clear_sky_kwh, ai_kwh)
    capped_kwh = np.minimum(imputed_kwh, clear_sky_kwh)
    return np.where(np.isnan(gti_kwh), capped_kwh, gti_kwh)


def carry_forward(days: np.ndarray, ai_kwh: np.ndarray) -> np.ndarray:
    """The AI forecasts in kWh, with the last known one standing in for up to CARRY_FORWARD_DAYS.

    What stays NaN is for the GTI forecast to fill.
    """
    last = last_known(ai_kwh)
    age_days = days - days[last]
    is_recent = (last >= 0) & (age_days <= CARRY_FORWARD_DAYS)
    return np.where(is_recent, ai_kwh[last], np.nan)
