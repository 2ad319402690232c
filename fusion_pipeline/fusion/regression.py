"""Robust ridge regression (equation 2), and its cross-validation by forward chaining.

Windows of history are scaled first, so that the penalty has no unit. The Huber and the RANSAC
solver then take many problems at once, each a subset of the days with a penalty. No problem's
result depends on the others beside it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_pipeline.fusion.history import AI_COLUMN, FORECAST_COUNT, History
from fusion_pipeline.util.arrays import count, robust_sigma

# A feature whose spread is at most this share of its mean is constant but for rounding.
CONSTANT_SPREAD_SHARE = 1e-9


class Units(NamedTuple):
    """How one window was scaled: energies by its mean production, and features to z-scores."""

    energy_kwh: float
    feature_means: np.ndarray
    feature_spreads: np.ndarray


def coefficient_count(feature_count: int) -> int:
    """How many coefficients there are: one for each input, and the intercept."""
    return FORECAST_COUNT + feature_count + 1


def scale_windows(
    windows: Sequence[History], row_count: int, feature_count: int
) -> tuple[np.ndarray, np.ndarray, list[Units]]:
    """For each window: a unit-free design matrix and target of `row_count` rows, and their units.

    A short window has rows of zeros in front, so that its arithmetic is the same in any batch.
    """
    design = np.zeros((len(windows), row_count, coefficient_count(feature_count)))
    target = np.zeros((len(windows), row_count))
    all_units = []
    for position, window in enumerate(windows):
        mean_kwh = window.actual_kwh.mean()
        forecasts = window.inputs[:, :FORECAST_COUNT] / mean_kwh
        features = window.inputs[:, FORECAST_COUNT:]
        means, spreads = _means_and_spreads(features)
        z_scores = _centred(features, means) / spreads if feature_count else features

        rows = slice(-len(window), None)
        design[position, rows] = np.column_stack([forecasts, z_scores, np.ones(len(window))])
        target[position, rows] = window.actual_kwh / mean_kwh
        all_units.append(Units(mean_kwh, means, spreads))
    return design, target, all_units


def _means_and_spreads(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By feature. A constant one gets an infinite spread, which makes its z-scores zero."""
    if not features.size:
        return np.empty(0), np.empty(0)
    means = np.nansum(features, axis=0) / np.maximum(count(features.T), 1)
    spreads = _centred(features, means).std(axis=0)
    is_constant = spreads <= CONSTANT_SPREAD_SHARE * np.abs(means)
    return means, np.where(is_constant, np.inf, spreads)


def _centred(features: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each value's distance from its feature's mean. A missing value counts as the mean."""
    return np.nan_to_num(features - means)


# The paper leaves delta open. This is Huber's usual one: 95 % efficient under normal errors.
HUBER_SIGMAS = 1.345
# The share is from the paper's reference documentation. The other two are by judgement.
RANSAC_SAMPLE_SHARE = 0.8
RANSAC_TRIALS = 100
RANSAC_INLIER_SIGMAS = 2.5

# Sigma is a median and can flip between two values for ever, so it is frozen after a while.
_SIGMA_ITERATIONS = 30
_MAX_ITERATIONS = 500
# A problem has converged once no coefficient moves this far.
_TOLERANCE = 1e-10
# An exact fit has a sigma of zero, and Huber's weights would be 0 / 0.
_MIN_SIGMA = 1e-9
# This much penalty keeps a fold solvable in which an input happens to be constant.
_MIN_RIDGE = 1e-13
# The four ways in which the two forecasts' weights can be free (1) or held at zero (0).
_FREE_WEIGHTS = np.array([[1, 1], [1, 0], [0, 1], [0, 0]])


@dataclass(frozen=True)
class Constraints:
    """The paper's optional constraints on the weights of the two forecasts.

    With `trusts_ai`, the ridge pulls the AI forecast's weight toward one and not toward zero,
    and it penalizes the intercept too.
    """

    non_negative: bool = False
    sum_to_one_penalty: float = 0.0
    trusts_ai: bool = False


def fit_huber(
    design: np.ndarray,
    target: np.ndarray,
    is_used: np.ndarray,
    ridge: np.ndarray,
    constraints: Constraints,
    max_iterations: int = _MAX_ITERATIONS,
) -> np.ndarray:
    """Minimizes equation 2 by reweighted least squares. Huber's delta comes from the residuals.

    Args:
        design: By row, the two forecasts, any extra features, and a one for the intercept.
        target: By row, the production.
        is_used: By problem and row, whether the row counts.
        ridge: By problem, the penalty.

    Returns:
        The coefficients by problem. Every array may have a further axis in front, for many windows.
    """
    solve = _solver(design, target, ridge, constraints)
    row_shares = is_used / is_used.sum(axis=-1, keepdims=True)
    used_target = np.where(is_used, target[..., None, :], np.nan)

    coefficients = solve(row_shares)
    is_moving = np.ones(ridge.shape, bool)
    for iteration in range(max_iterations):
        residuals = used_target - coefficients @ design.mT
        if iteration < _SIGMA_ITERATIONS:
            delta = HUBER_SIGMAS * _sigma(residuals)
        # `fmax` passes over the NaN of an unused row, whose weight thus stays zero.
        row_weights = row_shares * delta / np.fmax(np.abs(residuals), delta)
        step = solve(row_weights) - coefficients
        # A problem that has converged stands still, however long the others go on.
        coefficients = coefficients + step * is_moving[..., None]
        is_moving &= np.abs(step).max(axis=-1) >= _TOLERANCE
        if not is_moving.any():
            break
    return coefficients


def fit_ransac(
    design: np.ndarray,
    target: np.ndarray,
    is_used: np.ndarray,
    ridge: np.ndarray,
    constraints: Constraints,
) -> np.ndarray:
    """As `fit_huber`, but a ridge regression on the days that RANSAC finds to be inliers."""
    has_many_trainings = design.ndim > 2
    if has_many_trainings:
        trainings = zip(design, target, is_used, ridge, strict=True)
        return np.array([fit_ransac(*training, constraints) for training in trainings])

    random = np.random.default_rng(0)
    coefficients = [
        _fit_inliers(design[rows], target[rows], penalty, constraints, random)
        for rows, penalty in zip(is_used, ridge, strict=True)
    ]
    return np.array(coefficients)


def _fit_inliers(
    design: np.ndarray,
    target: np.ndarray,
    ridge: float,
    constraints: Constraints,
    random: np.random.Generator,
) -> np.ndarray:
    """Fit random samples of the days, and refit on the inliers of the least median error."""
    solve = _solver(design, target, np.array([ridge]), constraints)
    sample_size = np.ceil(RANSAC_SAMPLE_SHARE * len(target))
    is_among_first = np.arange(len(target)) < sample_size
    is_sampled = random.permuted(np.tile(is_among_first, (RANSAC_TRIALS, 1)), axis=1)

    trial_coefficients = solve(is_sampled / sample_size)
    trial_residuals = target - trial_coefficients @ design.T
    best_trial = np.median(np.abs(trial_residuals), axis=1).argmin()
    residuals = trial_residuals[best_trial]

    # Outliers in the sample shift the whole line, so distance counts from the median.
    distances = np.abs(residuals - np.median(residuals))
    is_inlier = distances <= RANSAC_INLIER_SIGMAS * _sigma(residuals)
    row_shares = is_inlier / is_inlier.sum()
    return solve(row_shares[None])[0]


def _sigma(residuals: np.ndarray) -> np.ndarray:
    """Each problem's robust standard deviation, shaped to broadcast against its residuals."""
    return np.maximum(robust_sigma(residuals), _MIN_SIGMA)[..., None]


def _solver(
    design: np.ndarray, target: np.ndarray, ridge: np.ndarray, constraints: Constraints
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from each problem's row weights to its coefficients.

    They minimize half the weighted squares plus the penalties, by the normal equations.
    """
    column_count = design.shape[-1]
    # Each row adds x [x, y] to the equations [X'WX, X'Wy]. With these terms laid out flat, one
    # matrix product with the weights gives the equations of all problems.
    design_and_target = np.concatenate([design, target[..., None]], axis=-1)
    row_terms = design[..., :, None] * design_and_target[..., None, :]
    flat_row_terms = row_terms.reshape(*target.shape, -1)
    penalty_terms = _penalty_terms(column_count, ridge, constraints)

    def solve(row_weights: np.ndarray) -> np.ndarray:
        problems_shape = row_weights.shape[:-1]
        data_terms = (row_weights @ flat_row_terms).reshape(*problems_shape, column_count, -1)
        equations = data_terms + penalty_terms
        matrix = equations[..., :-1]
        right_side = equations[..., -1]
        if constraints.non_negative:
            return _solve_non_negative(matrix, right_side)
        return _solve(matrix, right_side)

    return solve


def _penalty_terms(column_count: int, ridge: np.ndarray, constraints: Constraints) -> np.ndarray:
    """By problem: what the penalties add to the normal equations, with the right side last.

    Each factor of two is from the derivative of a square.
    """
    penalized = np.eye(column_count, column_count + 1)
    if not constraints.trusts_ai:
        penalized[-1] = 0  # Equation 2 leaves the intercept free.
    terms = 2 * np.multiply.outer(np.maximum(ridge, _MIN_RIDGE), penalized)

    # This is the equation w_ai + w_gti = 1, added to the rows of those two weights.
    is_forecast = np.arange(column_count) < FORECAST_COUNT
    sum_to_one = np.append(is_forecast, 1.0)
    terms += 2 * constraints.sum_to_one_penalty * np.outer(is_forecast, sum_to_one)

    if constraints.trusts_ai:
        terms[..., AI_COLUMN, -1] += 2 * ridge
    return terms


def _solve(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """The solution of each system in a stack."""
    return np.linalg.solve(matrix, right_side[..., None])[..., 0]


def _solve_non_negative(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """The best solution with no forecast's weight below zero, found by trying _FREE_WEIGHTS."""
    column_count = right_side.shape[-1]
    free = np.ones((len(_FREE_WEIGHTS), column_count))
    free[:, :FORECAST_COUNT] = _FREE_WEIGHTS

    # A held weight loses its row and column, and gets the equation 1 * weight = 0.
    matrices = matrix[..., None, :, :] * free[:, :, None] * free[:, None, :]
    matrices += np.eye(column_count) * (1 - free[:, None, :])
    candidates = _solve(matrices, right_side[..., None, :] * free)

    # At a solution, this is twice what the objective has fallen from that of all zeros.
    gains = (candidates * right_side[..., None, :]).sum(axis=-1)
    is_allowed = (candidates[..., :FORECAST_COUNT] >= 0).all(axis=-1)
    best = np.where(is_allowed, gains, -np.inf).argmax(axis=-1)
    return np.take_along_axis(candidates, best[..., None, None], axis=-2)[..., 0, :]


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
