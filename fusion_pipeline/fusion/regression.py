"""Robust ridge regression (equation 2), for many subsets of the days and penalties at once.

Both solvers take a design matrix whose columns are the AI forecast, the GTI forecast, any extra
features and last a column of ones. Problem p uses the rows where `is_used[p]` holds and the
penalty `ridge[p]`, and gives row p of the coefficients. Every argument may have a further
axis in front, for many trainings. No problem's result depends on the others beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusion_pipeline.stats import robust_sigma

HUBER_SIGMAS = 1.345
RANSAC_SAMPLE_SHARE = 0.8
RANSAC_TRIALS = 100
RANSAC_INLIER_SIGMAS = 2.5

# Sigma is a median and can flip between two values for ever, so it is frozen after a while.
_SIGMA_ITERATIONS = 30
_MAX_ITERATIONS = 500
_TOLERANCE = 1e-10
_MIN_SIGMA = 1e-9
# Keeps a fold solvable in which an input happens to be constant.
_MIN_RIDGE = 1e-13


@dataclass(frozen=True)
class Constraints:
    """The paper's optional constraints on the weights of the two forecasts.

    With `trusts_ai`, the ridge pulls toward the AI forecast as it is, and holds the intercept too.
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
    """Minimize equation 2 by reweighted least squares, with delta from the fit's own residuals."""
    row_share = is_used / is_used.sum(axis=-1, keepdims=True)
    solve, used_target = (
        _solver(design, target, ridge, constraints),
        np.where(is_used, target[..., None, :], np.nan),
    )
    coefficients, is_moving = solve(row_share), np.ones(ridge.shape, bool)
    for iteration in range(max_iterations):
        residuals = used_target - coefficients @ design.mT
        if iteration < _SIGMA_ITERATIONS:
            delta = HUBER_SIGMAS * _sigma(residuals)
        step = solve(row_share * delta / np.fmax(np.abs(residuals), delta)) - coefficients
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
    """Fit random samples of the days, then refit on the inliers of the one that fits most days."""
    if design.ndim > 2:
        trainings = zip(design, target, is_used, ridge, strict=True)
        return np.array(
            [fit_ransac(x, y, used, penalty, constraints) for x, y, used, penalty in trainings]
        )
    random = np.random.default_rng(0)
    coefficients = []
    for used, penalty in zip(is_used, ridge, strict=True):
        x, y = design[used], target[used]
        sample = np.arange(len(y)) < np.ceil(RANSAC_SAMPLE_SHARE * len(y))
        samples = random.permuted(np.tile(sample, (RANSAC_TRIALS, 1)), axis=1)
        solve = _solver(x, y, np.array([penalty]), constraints)
        trials = solve(samples / sample.sum())
        residuals = y - trials @ x.T
        best = residuals[np.median(np.abs(residuals), axis=1).argmin()]
        # Outliers in the sample shift the whole line, so distance counts from the median.
        is_inlier = np.abs(best - np.median(best)) <= RANSAC_INLIER_SIGMAS * _sigma(best)
        row_share = is_inlier[None] / is_inlier.sum()
        coefficients.append(solve(row_share)[0])
    return np.array(coefficients)


def _sigma(residuals: np.ndarray) -> np.ndarray:
    return np.maximum(robust_sigma(residuals), _MIN_SIGMA)[..., None]


def _solver(
    design: np.ndarray, target: np.ndarray, ridge: np.ndarray, constraints: Constraints
) -> Callable[[np.ndarray], np.ndarray]:
    """From row weights to what minimizes half the weighted squares, plus the penalties."""
    size = design.shape[-1]
    columns = np.arange(size)
    is_forecast = (columns < 2).astype(float)
    is_penalized = (columns < size - 1) | constraints.trusts_ai
    pull = 2 * constraints.sum_to_one_penalty
    # The normal equations of all problems are one matrix product with the rows' own.
    both = np.concatenate([design, target[..., None]], axis=-1)
    products = (design[..., :, None] * both[..., None, :]).reshape(*target.shape, -1)
    penalties = 2 * np.multiply.outer(
        np.maximum(ridge, _MIN_RIDGE), np.eye(size, size + 1) * is_penalized[:, None]
    )
    penalties += pull * np.outer(is_forecast, np.append(is_forecast, 1))
    penalties[..., 0, -1] += 2 * ridge * constraints.trusts_ai

    def solve(row_weights: np.ndarray) -> np.ndarray:
        system = (row_weights @ products).reshape(*row_weights.shape[:-1], size, -1) + penalties
        curvature, slope = system[..., :-1], system[..., -1]
        if constraints.non_negative:
            return _solve_bounded(curvature, slope)
        return np.linalg.solve(curvature, slope[..., None])[..., 0]

    return solve


def _solve_bounded(curvature: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Two bounded weights can be held at zero in only four ways: try each, and keep the best."""
    is_free = np.ones((4, slope.shape[-1]))
    is_free[:, :2] = [[1, 1], [1, 0], [0, 1], [0, 0]]
    reduced = curvature[..., None, :, :] * is_free[:, :, None] * is_free[:, None, :]
    reduced += np.eye(slope.shape[-1]) * (1 - is_free[:, None, :])
    options = np.linalg.solve(reduced, (slope[..., None, :] * is_free)[..., None])[..., 0]
    gain = (options * slope[..., None, :]).sum(axis=-1)
    best = np.where((options[..., :2] >= 0).all(axis=-1), gain, -np.inf).argmax(axis=-1)
    return np.take_along_axis(options, best[..., None, None], axis=-2)[..., 0, :]
