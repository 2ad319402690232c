"""Splits that keep the order of time."""

from typing import NamedTuple

import numpy as np

# The paper's split. Its two gaps come off first, and the three parts share the rest.
TRAIN_SHARE = 0.6
VALIDATION_SHARE = 0.2
TEST_SHARE = 0.2
SPLIT_GAP_SHARE = 0.05


class Split(NamedTuple):
    """The rows of each part, in the order of time."""

    train: slice
    validation: slice
    test: slice


def chronological_split(rows: int, gap_share: float = SPLIT_GAP_SHARE) -> Split:
    """Parts of 60, 20 and 20 %, with a gap of `gap_share` of all rows between each two."""
    gap_rows = round(gap_share * rows)
    used_rows = rows - 2 * gap_rows
    train_rows = int(TRAIN_SHARE * used_rows)
    validation_rows = int(VALIDATION_SHARE * used_rows)
    test_rows = int(TEST_SHARE * used_rows)
    if gap_rows < 0 or min(validation_rows, test_rows) < 1:
        raise ValueError(f"{rows} rows cannot be split with gaps of {gap_share:.0%}")
    validation_start = train_rows + gap_rows
    validation_stop = validation_start + validation_rows
    return Split(
        train=slice(0, train_rows),
        validation=slice(validation_start, validation_stop),
        test=slice(validation_stop + gap_rows, rows),
    )


def hold_out(is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks of the known rows: the early ones, and after a gap the last fifth."""
    progress = np.cumsum(is_known) / max(is_known.sum(), 1)
    late_start = 1 - VALIDATION_SHARE
    is_early = is_known & (progress <= late_start - SPLIT_GAP_SHARE)
    is_late = is_known & (progress > late_start)
    return is_early, is_late
