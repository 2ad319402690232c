"""A split that keeps the order of time."""

import numpy as np

# From the paper: the share of the rows that validates, and of the gap before them.
VALIDATION_SHARE = 0.2
SPLIT_GAP_SHARE = 0.05


def hold_out(is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks of the known rows: the early ones, and after a gap the last fifth."""
    progress = np.cumsum(is_known) / max(is_known.sum(), 1)
    late_start = 1 - VALIDATION_SHARE
    is_early = is_known & (progress <= late_start - SPLIT_GAP_SHARE)
    is_late = is_known & (progress > late_start)
    return is_early, is_late
