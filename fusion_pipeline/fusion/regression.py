"""Robust ridge regression (equation 2), for many subsets of the days and penalties at once.

Both solvers take a design matrix whose columns are the AI forecast, the GTI forecast, any extra
features and last a column of ones. Problem p uses the rows where `is_used[p]` holds and the
penalty `ridge[p]`, and gives row p of the coefficients.
"""

from dataclasses import dataclass

import numpy as np

from fusion_pipeline.fusion.history import robust_sigma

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
) -> np.ndarray:
    """Minimize equation 2 by reweighted least squares, with delta from the fit's own residuals."""
    row_share = is_used / is_used.sum(axis=1, keepdims=True)
    coefficients = _least_squares(design, target, row_share, ridge, constraints)
    for iteration in range(_MAX_ITERATIONS):
        residuals = target - coefficients @ design.T
        if iteration < _SIGMA_ITERATIONS:
            delta = HUBER_SIGMAS * _sigma(residuals, is_used)
        influence = delta / np.maximum(np.abs(residuals), delta)
        previous = coefficients
        coefficients = _least_squares(design, target, row_share * influence, ridge, constraints)
        if np.abs(coefficients - previous).max() < _TOLERANCE:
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
    random = np.random.default_rng(0)
    coefficients = []
    for used, penalty in zip(is_used, ridge, strict=True):
        x, y = design[used], target[used]
        sample = np.arange(len(y)) < np.ceil(RANSAC_SAMPLE_SHARE * len(y))
        samples = random.permuted(np.tile(sample, (RANSAC_TRIALS, 1)), axis=1)
        trials = _least_squares(x, y, samples / sample.sum(), penalty, constraints)
        residuals = y - trials @ x.T
        best = residuals[np.median(np.abs(residuals), axis=1).argmin()]
        # Outliers in the sample shift the whole line, so distance counts from the median.
        is_inlier = np.abs(best - np.median(best)) <= RANSAC_INLIER_SIGMAS * _sigma(best, True)
        row_share = is_inlier[None] / is_inlier.sum()
        coefficients.append(_least_squares(x, y, row_share, penalty, constraints)[0])
    return np.array(coefficients)


def _sigma(residuals: np.ndarray, is_used: np.ndarray | bool) -> np.ndarray:
    return np.maximum(robust_sigma(np.where(is_used, residuals, np.nan)), _MIN_SIGMA)[..., None]


def _least_squares(
    design: np.ndarray,
    target: np.ndarray,
    row_weights: np.ndarray,
    ridge: np.ndarray,
    constraints: Constraints,
) -> np.ndarray:
    """Minimize half the weighted squares of the residuals, plus the penalties."""
    columns = np.arange(design.shape[1])
    is_forecast = (columns < 2).astype(float)
    is_penalized = (columns < columns[-1]) | constraints.trusts_ai
    weighted = row_weights[:, None, :] * design.T
    pull = 2 * constraints.sum_to_one_penalty
    curvature = (
        weighted @ design
        + 2 * np.multiply.outer(np.maximum(ridge, _MIN_RIDGE), np.diag(is_penalized))
        + pull * np.outer(is_forecast, is_forecast)
    )
    slope = weighted @ target + pull * is_forecast
    if constraints.trusts_ai:
        slope[:, 0] += 2 * ridge
    if not constraints.non_negative:
        return np.linalg.solve(curvature, slope[..., None])[..., 0]

    # Two bounded weights can be held at zero in only four ways: try each, and keep the best.
    is_free = np.ones((4, len(columns)))
    is_free[:, :2] = [[1, 1], [1, 0], [0, 1], [0, 0]]
    reduced = curvature[:, None] * is_free[:, :, None] * is_free[:, None, :]
    reduced += np.eye(len(columns)) * (1 - is_free[:, None, :])
    options = np.linalg.solve(reduced, (slope[:, None] * is_free)[..., None])[..., 0]
    gain = (options * slope[:, None]).sum(axis=-1)
    best = np.where((options[..., :2] >= 0).all(axis=-1), gain, -np.inf).argmax(axis=1)
    return options[np.arange(len(options)), best]
