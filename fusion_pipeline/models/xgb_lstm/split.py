"""Splits that keep the order of time."""

from typing import NamedTuple

import numpy as np

SHARES = (0.6, 0.2, 0.2)
GAP_SHARE = 0.05


class Split(NamedTuple):
    train: slice
    validation: slice
    test: slice


def chronological_split(rows: int, gap_share: float = GAP_SHARE) -> Split:
    """Two gaps of `gap_share` of all rows, and the rest as 60, 20 and 20 %."""
    gap = round(gap_share * rows)
    train, validation, test = (int(share * (rows - 2 * gap)) for share in SHARES)
    if gap < 0 or min(validation, test) < 1:
        raise ValueError(f"{rows} rows cannot be split with gaps of {gap_share:.0%}")
    return Split(
        slice(0, train),
        slice(train + gap, train + gap + validation),
        slice(train + validation + 2 * gap, rows),
    )


def hold_out(is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the known rows: the early ones, and after a gap the last fifth."""
    progress = np.cumsum(is_known) / max(is_known.sum(), 1)
    start = 1 - SHARES[1]
    return is_known & (progress <= start - GAP_SHARE), is_known & (progress > start)
