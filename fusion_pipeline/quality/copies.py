"""Days that repeat the day before row by row, as when a portal fills an outage."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.quality.intervals import Intervals
from fusion_pipeline.util.arrays import Groups

# All are set by judgement. Made-up logs repeat their days too. So a first repeat counts only if, of
# so many days before it, so many differ.
COPY_MEMORY_DAYS = 30
MIN_DIFFERENT_DAYS = 7
# Clear days are alike. With few values, as a day's total, they may be equal by chance; and with few
# digits too, even three in a row.
MIN_DIFFERENT_VALUES = 5
MANY_ROWS = 20
FEW_DIGITS = 2
# The difference of two large readings is not exact beyond this share.
TOLERANCE = 1e-7


class Repeats(NamedTuple):
    """For each day: a checksum of its rows, which is NaN without output, and if it is a copy."""

    checksum_kwh: np.ndarray
    is_copy: np.ndarray


NO_REPEATS = Repeats(np.full(COPY_MEMORY_DAYS, np.nan), np.zeros(COPY_MEMORY_DAYS, bool))


def repeats(rows: Intervals, day_count: int, earlier: Repeats = NO_REPEATS) -> Repeats:
    """Which days are copies. `earlier` has the COPY_MEMORY_DAYS before the first."""
    rows = rows[(rows.energy_kwh > 0) & (rows.day >= 0) & (rows.day < day_count)]
    checksums_kwh = np.append(earlier.checksum_kwh, _checksums_kwh(rows, day_count))
    is_repeat = np.abs(np.diff(checksums_kwh, prepend=np.nan)) <= TOLERANCE * checksums_kwh

    is_copy = np.append(earlier.is_copy, np.zeros(day_count, bool))
    for day in COPY_MEMORY_DAYS + np.flatnonzero(is_repeat[COPY_MEMORY_DAYS:]):
        before_kwh = checksums_kwh[day - COPY_MEMORY_DAYS : day]
        has_varied = _different_count(before_kwh) >= MIN_DIFFERENT_DAYS
        own_rows = rows[rows.day == day - COPY_MEMORY_DAYS]
        begins_copies = has_varied and _is_no_chance(own_rows, is_second_repeat=is_repeat[day - 1])
        is_copy[day] = begins_copies or is_copy[day - 1]
    return Repeats(checksums_kwh[COPY_MEMORY_DAYS:], is_copy[COPY_MEMORY_DAYS:])


def _checksums_kwh(rows: Intervals, day_count: int) -> np.ndarray:
    """The roots keep a change in one row from making up for one in another."""
    rank = 1 + Groups(rows.series, rows.day).positions()
    # A counter's rises may all be one digit, and then only their lengths differ.
    weight = rank + rows.length_h.clip(max=1)
    roots = np.bincount(rows.day, np.sqrt(weight * rows.energy_kwh), day_count)
    return np.where(roots > 0, roots**2, np.nan)


def _different_count(values: np.ndarray) -> int:
    ascending = np.sort(values[~np.isnan(values)])
    return int((np.diff(ascending, prepend=0) > TOLERANCE * ascending).sum())


def _is_no_chance(rows: Intervals, is_second_repeat: bool) -> bool:
    """Whether a day with these rows is too detailed to recur."""
    if _different_count(rows.power_kw) >= MIN_DIFFERENT_VALUES or len(rows.day) >= MANY_ROWS:
        return True
    first_digit_kwh = 10 ** np.floor(np.log10(rows.energy_kwh.max()))
    digits = rows.energy_kwh / first_digit_kwh * 10 ** (FEW_DIGITS - 1)
    return is_second_repeat and not np.allclose(digits, digits.round())
