"""Small operations on NumPy arrays."""

import numpy as np


def looked_up(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`keys` ascend. Of equal ones, the last counts."""
    position = np.searchsorted(keys, wanted, side="right") - 1
    is_there = np.append(keys, -1)[position] == wanted
    return np.where(is_there, np.append(values, np.nan)[position], np.nan)


def ratio(part: np.ndarray, whole: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """`otherwise` where there is no whole."""
    return np.divide(
        part, whole, out=np.full(np.broadcast(part, whole).shape, otherwise, float), where=whole > 0
    )


def positions_in_runs(lengths: np.ndarray) -> np.ndarray:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    lengths = np.asarray(lengths)
    return np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)


class Runs:
    """Consecutive rows with the same keys, such as the hours of each day. NaN is passed over.

    A fleet computes a few days for each of many sites, where a pandas groupby would be all
    overhead. And here no run's last digit depends on the runs around it.
    """

    def __init__(self, *keys: np.ndarray) -> None:
        is_first = np.ones(len(keys[0]), bool)
        is_first[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        self.starts = np.flatnonzero(is_first)
        self.of_row = is_first.cumsum() - 1

    def __len__(self) -> int:
        return len(self.starts)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, np.where(np.isnan(values), 0, values), len(self))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return ratio(self.sum(values), self.sum(~np.isnan(values)))

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.fmax.reduceat(values, self.starts)

    def any(self, holds: np.ndarray) -> np.ndarray:
        return self.sum(holds) > 0

    def shifted(self, values: np.ndarray, rows: int) -> np.ndarray:
        """The value so many rows on; NaN beyond the run."""
        source = np.arange(len(values)) + rows
        inside = source.clip(0, len(values) - 1)
        return np.where(
            (source == inside) & (self.of_row[inside] == self.of_row), values[inside], np.nan
        )
