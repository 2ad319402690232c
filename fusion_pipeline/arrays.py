"""Small operations on NumPy arrays."""

import numpy as np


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


def positions_in_runs(lengths: np.ndarray) -> np.ndarray:
    """Each row's position within its run: [2, 3] gives [0, 1, 0, 1, 2]."""
    lengths = np.asarray(lengths)
    starts = lengths.cumsum() - lengths
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


class Runs:
    """Consecutive rows with the same keys, such as the hours of each day.

    `starts` has the first row of each run, and `of_row` the run of each row. The aggregates give
    one value for each run, and pass over NaN.

    A fleet computes a few days for each of many sites, where a pandas groupby would be all
    overhead. And here no run's last digit depends on the runs around it.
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
        """Each row's position within its run, from 0."""
        return np.arange(len(self.of_row)) - self.starts[self.of_row]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Zero for a run without values."""
        known = np.where(np.isnan(values), 0, values)
        return np.bincount(self.of_row, known, len(self))

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of its whole run."""
        return self.sum(values)[self.of_row]

    def cumsum(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of its run up to and with it. The values must be known."""
        positions = self.positions()
        by_run = np.zeros((len(self), positions.max() + 1))
        by_run[self.of_row, positions] = values
        return by_run.cumsum(axis=1)[self.of_row, positions]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """NaN for a run without values."""
        return ratio(self.sum(values), self.sum(~np.isnan(values)))

    def max(self, values: np.ndarray) -> np.ndarray:
        """NaN for a run without values."""
        return np.fmax.reduceat(values, self.starts)

    def any(self, holds: np.ndarray) -> np.ndarray:
        """Whether it holds in at least one row of the run."""
        return self.sum(holds) > 0

    def shifted(self, values: np.ndarray, rows: int) -> np.ndarray:
        """For each row, the value so many rows on; NaN beyond its run."""
        source = np.arange(len(values)) + rows
        inside = source.clip(0, len(values) - 1)
        is_in_run = (source == inside) & (self.of_row[inside] == self.of_row)
        return np.where(is_in_run, values[inside], np.nan)
