"""Look-ups, groups of consecutive rows, and robust statistics, on NumPy arrays.

The statistics work along the last axis. They pass over NaN, and a row of NaN gives NaN.
"""

from statistics import NormalDist

import numpy as np

# The standard deviation of a normal distribution, over its median absolute deviation.
SIGMA_PER_MAD = 1.4826


def looked_up(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The value of each wanted key, and NaN where there is none.

    `keys` ascend and are not negative. Of equal ones, the last counts.
    """
    position = np.searchsorted(keys, wanted, side="right") - 1
    # A wanted key below all others gets position -1, so both arrays need a spare last entry.
    is_there = np.append(keys, -1)[position] == wanted
    found = np.append(values, np.nan)[position]
    return np.where(is_there, found, np.nan)


def ratio(part: np.ndarray, whole: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """`part / whole`, and `otherwise` where the whole is not positive."""
    result = np.full(np.broadcast(part, whole).shape, otherwise, float)
    return np.divide(part, whole, out=result, where=whole > 0)


def last_known(values: np.ndarray) -> np.ndarray:
    """For each position, that of the last value up to it that is not NaN; -1 if there is none."""
    positions = np.where(np.isnan(values), -1, np.arange(len(values)))
    return np.maximum.accumulate(positions)


def windows_before(
    keys: np.ndarray, values: np.ndarray, wanted: np.ndarray, size: int, reach: int
) -> np.ndarray:
    """For each wanted key, the values of the last `size` keys below it, and at most `reach` below.

    `keys` ascend. The shape is (wanted, size, ...), oldest first, with NaN in front where there
    are too few.
    """
    stop = np.searchsorted(keys, wanted)[:, None]
    oldest = np.searchsorted(keys, wanted - reach)[:, None]
    rows = stop - np.arange(size, 0, -1)
    # Places without a value point to a spare last row of NaN.
    spare_row = np.full((1, *values.shape[1:]), np.nan)
    padded = np.concatenate([values, spare_row])
    return padded[np.where(rows >= oldest, rows, -1)]


def positions_in_groups(lengths: np.ndarray) -> np.ndarray:
    """Each row's position within its group: [2, 3] gives [0, 1, 0, 1, 2]."""
    lengths = np.asarray(lengths)
    starts = lengths.cumsum() - lengths
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


class Groups:
    """Consecutive rows with the same keys, such as the hours of each day.

    `starts` has the first row of each group, and `of_row` the group of each row. The aggregates
    give one value for each group, and pass over NaN.

    A fleet computes a few days for each of many sites, where a pandas groupby would be all
    overhead. And here no group's last digit depends on the groups around it.
    """

    def __init__(self, *keys: np.ndarray) -> None:
        is_first = np.zeros(len(keys[0]), bool)
        is_first[:1] = True
        for key in keys:
            is_first[1:] |= key[1:] != key[:-1]
        self.starts = np.flatnonzero(is_first)
        self.of_row = is_first.cumsum() - 1

    def __len__(self) -> int:
        return len(self.starts)

    def positions(self) -> np.ndarray:
        """Each row's position within its group, from 0."""
        return np.arange(len(self.of_row)) - self.starts[self.of_row]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Zero for a group without values."""
        known = np.where(np.isnan(values), 0, values)
        return np.bincount(self.of_row, known, len(self))

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of its whole group."""
        return self.sum(values)[self.of_row]

    def cumsum(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of its group up to and with it. The values must be known."""
        positions = self.positions()
        by_group = np.zeros((len(self), positions.max() + 1))
        by_group[self.of_row, positions] = values
        return by_group.cumsum(axis=1)[self.of_row, positions]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """NaN for a group without values."""
        return ratio(self.sum(values), self.sum(~np.isnan(values)))

    def max(self, values: np.ndarray) -> np.ndarray:
        """NaN for a group without values."""
        return np.fmax.reduceat(values, self.starts)

    def any(self, holds: np.ndarray) -> np.ndarray:
        """Whether it holds in at least one row of the group."""
        return self.sum(holds) > 0

    def shifted(self, values: np.ndarray, rows: int) -> np.ndarray:
        """For each row, the value so many rows on; NaN beyond its group."""
        source = np.arange(len(values)) + rows
        inside = source.clip(0, len(values) - 1)
        is_in_group = (source == inside) & (self.of_row[inside] == self.of_row)
        return np.where(is_in_group, values[inside], np.nan)


def count(values: np.ndarray) -> np.ndarray:
    """How many values are not NaN."""
    return np.count_nonzero(~np.isnan(values), axis=-1)


def quantile(values: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    """What `np.nanquantile` gives, without its Python loop or its warning about empty rows.

    An array of levels is broadcast against the other axes.
    """
    ordered = np.sort(values, axis=-1)
    position = level * np.maximum(count(values) - 1, 0)
    row_numbers = np.arange(ordered[..., 0].size).reshape(values.shape[:-1])
    row_starts = values.shape[-1] * row_numbers
    flat = ordered.ravel()
    below = flat[row_starts + np.floor(position).astype(int)]
    above = flat[row_starts + np.ceil(position).astype(int)]
    return below + (above - below) * (position % 1)


def median(values: np.ndarray) -> np.ndarray:
    """The middle value, or the mean of the two middle ones."""
    return quantile(values, 0.5)


def robust_sigma(values: np.ndarray) -> np.ndarray:
    """The standard deviation that the median absolute deviation implies, in the values' unit."""
    deviations = np.abs(values - median(values)[..., None])
    return SIGMA_PER_MAD * median(deviations)


def conformal_quantile(values: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    """What a new value stays below with probability `level`, in the values' unit.

    Of n values it takes the one of rank `level` * (n + 1), interpolated and kept within 1 to n.
    That is the finite-sample correction of conformal prediction.
    """
    known = count(values)
    corrected_level = (level * (known + 1) - 1) / np.maximum(known - 1, 1)
    return quantile(values, corrected_level.clip(0, 1))


def normal_offsets(sigma: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By row and level: how far that quantile of a normal distribution lies from its mean."""
    z_scores = np.array([NormalDist().inv_cdf(level) for level in levels])
    return sigma[:, None] * z_scores


def trailing(holds: np.ndarray) -> np.ndarray:
    """Whether something holds at each position, and at all after it."""
    return np.logical_and.accumulate(holds[::-1])[::-1]
