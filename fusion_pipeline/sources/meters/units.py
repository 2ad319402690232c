"""The last digit of a meter's values, and the days on which their unit slipped by 1000.

Size alone does not tell a slip from snow or a dead inverter. But a weak roof is still logged in the
meter's usual last digit, while values that slipped from W to kW have digits below it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.util.arrays import Groups

SLIP_FACTOR = 1000
# Seasons and weather explain a factor of ten, so a day in the larger unit is this much lower.
MIN_SLIP_FACTOR = 100
# The log's best days begin at this rank, so that two days of nonsense do not count.
BEST_DAY_RANK = 3
# Days above this share of the best ones are surely in the same unit.
BRIGHT_SHARE = 0.1

# From 1000 kWh down to a thousandth of a milliwatt-hour.
POWERS_OF_TEN = 10.0 ** np.arange(3, -10, -1)
# So many values show their last digit, if this share of them have it.
JUDGED_VALUES = 1000
ROUNDED_SHARE = 0.95
# As a share of a digit. The difference of two large readings is not exact.
DIGIT_TOLERANCE = 1e-3


def last_digit(values: np.ndarray) -> float:
    """The power of ten to which positive values are rounded; zero if they are not, or are none."""
    sample = values[:: 1 + len(values) // JUDGED_VALUES]
    is_rounded = _is_multiple(sample, POWERS_OF_TEN[:, None])
    fits = is_rounded.sum(axis=1) >= max(ROUNDED_SHARE * len(sample), 1)
    return float(POWERS_OF_TEN[fits].max(initial=0))


def _is_multiple(values: np.ndarray, digit: np.ndarray | float) -> np.ndarray:
    digits = values / digit
    return (np.abs(digits - digits.round()) < DIGIT_TOLERANCE) & (digits > 0.5)


class Slip(NamedTuple):
    """By row: whether it is 1000 times too low for the others, and whether that cannot be told."""

    is_low: np.ndarray
    is_doubtful: np.ndarray


def find_slip(flows: np.ndarray, day: np.ndarray) -> Slip | None:
    """The rows in each unit, if a log has two.

    Args:
        flows: Each row's power or energy, or a counter's rise.
        day: The number of each row's day, ascending.
    """
    is_flowing = flows > 0
    if not is_flowing.any():
        return None
    flowing = flows[is_flowing]
    days = Groups(day[is_flowing])
    if len(days) <= BEST_DAY_RANK:
        return None
    medians = pd.Series(flowing).groupby(days.of_row).median().to_numpy()
    best = np.sort(medians)[-BEST_DAY_RANK]
    share_of_best = medians / best
    if share_of_best.min() >= 1 / MIN_SLIP_FACTOR:
        return None
    digit = _usual_digit(flowing[(share_of_best > BRIGHT_SHARE)[days.of_row]])
    if not digit:
        return None
    is_finer = is_flowing & ~_is_multiple(flows, digit)
    is_low_day = _slipped_days(share_of_best, days.mean(is_finer[is_flowing]) > 0.5)
    if not is_low_day.any():
        return None

    # A day without output keeps the unit of the day before.
    of_row = (np.searchsorted(day[is_flowing][days.starts], day, side="right") - 1).clip(min=0)
    # The unit changed at some hour of the two days around a change.
    changes = is_low_day[1:] != is_low_day[:-1]
    is_at_a_change = np.append(changes, False) | np.append(False, changes)
    looks_low = flows < best / MIN_SLIP_FACTOR
    is_unlike_its_day = is_flowing & np.where(is_low_day[of_row], ~looks_low, looks_low & is_finer)
    return Slip(is_low_day[of_row], is_at_a_change[of_row] & is_unlike_its_day)


def _usual_digit(bright: np.ndarray) -> float:
    """The last digit of the bright days' flows; zero if they have no fixed one."""
    # A counter's leap into the other unit has the digits of both.
    bright = bright[bright < MIN_SLIP_FACTOR * np.median(bright)]
    digit = last_digit(bright)
    # With a fixed number of significant digits, small values always have more decimals.
    return digit if digit == last_digit(bright[bright >= np.median(bright)]) else 0.0


def _slipped_days(share_of_best: np.ndarray, is_finer: np.ndarray) -> np.ndarray:
    """Whether each day is far too low, and has digits that the bright days lack."""
    is_tiny = share_of_best < 1 / MIN_SLIP_FACTOR
    # A log with one row a day has a round value now and then, so a spell is judged as a whole.
    spells = Groups(is_tiny)
    is_slipped = is_tiny & (spells.mean(is_finer) > 0.5)[spells.of_row]
    would_be_ordinary = SLIP_FACTOR * share_of_best > 1 / MIN_SLIP_FACTOR
    return is_slipped & (is_slipped & would_be_ordinary).any()
