"""How much of each residual layer is added to the main fit (sections 2.4 and 3.5)."""

from typing import Self

import numpy as np
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, RegressorMixin

from fusion_pipeline.models.roof import NNLS_MAX_ITERATIONS

# A layer must explain so many rows' worth of squared error to earn a weight of about a half.
GATE_RIDGE = 5.0
# The degrees of orthogonalization that are tried, by cross-validation over so many blocks of time.
GAMMAS = (0.0, 0.25, 0.5, 0.75, 1.0)
TIME_BLOCKS = 4
# From the paper: orthogonalizing may cost this share of the cross-validated RMSE.
NON_INFERIORITY = 0.003


def non_negative_ridge(
    X: np.ndarray, y: np.ndarray, ridge: float = GATE_RIDGE, prior: np.ndarray | None = None
) -> np.ndarray:
    """A non-negative weight for each column of X, drawn toward `prior` or else toward zero.

    The penalty grows with what the prior misses, so the weights do not depend on the unit of y.
    """
    if prior is None:
        prior = np.zeros(X.shape[1])
    prior_mse = np.mean((y - X @ prior) ** 2)
    # The penalty enters as one more row for each weight, which asks for the prior's value.
    penalty = np.sqrt(ridge * prior_mse) * np.eye(X.shape[1])
    rows = np.vstack([X, penalty])
    targets = np.concatenate([y, penalty @ prior])
    weights, _ = nnls(rows, targets, maxiter=NNLS_MAX_ITERATIONS)
    return weights


def orthogonalizer(outputs: np.ndarray, gamma: float) -> np.ndarray:
    """The matrix that takes from the second column `gamma` of its projection on the first."""
    first, second = outputs.T
    # A first column of zeros has nothing to project on.
    squared_length = (first @ first) or 1
    removed = gamma * (first @ second) / squared_length
    return np.array([[1, -removed], [0, 1]])


def condition_number(outputs: np.ndarray) -> float:
    """The condition number of the outputs' Gram matrix, which the gates are solved from."""
    return float(np.linalg.cond(outputs.T @ outputs))


class ResidualGate(RegressorMixin, BaseEstimator):
    """X is the output of the two residual layers, and y what the main fit misses.

    `weights_` are the paper's alpha and beta, and `gamma_` is how far the second layer is made
    orthogonal to the first.
    """

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Orthogonalizes the layers, and then weights them."""
        self.gamma_ = _choose_gamma(X, y)
        self.rotation_ = orthogonalizer(X, self.gamma_)
        self.weights_ = non_negative_ridge(X @ self.rotation_, y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """What is to be added to the main fit, in the unit of y."""
        return X @ (self.rotation_ @ self.weights_)


def _choose_gamma(X: np.ndarray, y: np.ndarray) -> float:
    """The best conditioned gamma among those that forecast about as well as a gamma of 0."""
    rmse = {gamma: _blocked_rmse(X, y, gamma) for gamma in GAMMAS}
    highest_rmse = rmse[0.0] * (1 + NON_INFERIORITY)
    allowed = [gamma for gamma in GAMMAS if rmse[gamma] <= highest_rmse]
    return min(allowed, key=lambda gamma: condition_number(X @ orthogonalizer(X, gamma)))


def _blocked_rmse(X: np.ndarray, y: np.ndarray, gamma: float) -> float:
    """The RMSE when each block of time is predicted by a gate that was fitted on the others."""
    block_of_row = np.arange(len(y)) * TIME_BLOCKS // len(y)
    errors = y.copy()
    for block in range(TIME_BLOCKS):
        is_held_out = block_of_row == block
        rotated = X @ orthogonalizer(X[~is_held_out], gamma)
        weights = non_negative_ridge(rotated[~is_held_out], y[~is_held_out])
        errors[is_held_out] -= rotated[is_held_out] @ weights
    return float(np.sqrt(np.mean(errors**2)))
