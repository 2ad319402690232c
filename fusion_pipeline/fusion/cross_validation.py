"""Forward chaining: how well each training span and penalty would have predicted later days."""

from collections.abc import Callable

import numpy as np


def forward_errors(
    fit: Callable[[np.ndarray, np.ndarray], np.ndarray],
    design: np.ndarray,
    target: np.ndarray,
    spans: np.ndarray,
    ridges: np.ndarray,
    fold_count: int,
) -> np.ndarray:
    """By window and option: the mean absolute error of a fold, averaged over the folds.

    The folds divide the later half of a window, and each is predicted from the days before it.
    An option is a column of `spans` and `ridges`. `fit(is_used, ridge)` gives coefficients.
    """
    window_count, row_count = target.shape
    # The axes from here on are window, option, fold and row.
    # The design's last column is one for a day and zero for the padding in front.
    day_counts = design[..., -1].sum(axis=1).astype(int)[:, None, None, None]
    position = np.arange(row_count) - (row_count - day_counts)

    first_half = day_counts // 2
    later_half = day_counts - first_half
    fold_numbers = np.arange(fold_count)[:, None]
    fold_start = first_half + later_half * fold_numbers // fold_count
    fold_stop = first_half + later_half * (fold_numbers + 1) // fold_count
    training_start = np.maximum(fold_start - spans[..., None, None], 0)
    is_trained = (position >= training_start) & (position < fold_start)
    is_tested = (position >= fold_start) & (position < fold_stop)

    # The solver takes options and folds along one axis, as its problems.
    is_used = is_trained.reshape(window_count, -1, row_count)
    coefficients = fit(is_used, np.repeat(ridges, fold_count, axis=1))
    predicted = coefficients @ design.mT
    errors = np.abs(target[:, None] - predicted).reshape(is_trained.shape)

    fold_sizes = np.maximum(fold_stop - fold_start, 1)[..., 0]
    fold_errors = (errors * is_tested).sum(axis=-1) / fold_sizes
    return fold_errors.mean(axis=-1)
