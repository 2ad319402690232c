"""How much of each residual layer is added to the main fit (sections 2.4 and 3.5)."""

from typing import Self

import numpy as np
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, RegressorMixin

# In rows' worth of squared error: what a layer must explain to earn a weight of about a half.
GATE_RIDGE = 5.0
GAMMAS = (0.0, 0.25, 0.5, 0.75, 1.0)
TIME_BLOCKS = 4
# Orthogonalizing may cost this share of the cross-validated RMSE.
NON_INFERIORITY = 0.003


def non_negative_ridge(
    X: np.ndarray, y: np.ndarray, ridge: float = GATE_RIDGE, prior: np.ndarray | None = None
) -> np.ndarray:
    """Weights that are drawn toward `prior`, or toward zero.

    The penalty grows with what the prior misses, so the weights do not depend on the unit of y.
    """
    prior = np.zeros(X.shape[1]) if prior is None else prior
    penalty = np.sqrt(ridge * np.mean((y - X @ prior) ** 2)) * np.eye(X.shape[1])
    return nnls(np.vstack([X, penalty]), np.concatenate([y, penalty @ prior]), maxiter=1000)[0]


def orthogonalizer(outputs: np.ndarray, gamma: float) -> np.ndarray:
    """The matrix that takes from the second column `gamma` of its projection on the first."""
    first, second = outputs.T
    return np.array([[1, -gamma * (first @ second) / (first @ first or 1)], [0, 1]])


def condition_number(outputs: np.ndarray) -> float:
    """Of the Gram matrix, which the gates are solved from."""
    return float(np.linalg.cond(outputs.T @ outputs))


class ResidualGate(RegressorMixin, BaseEstimator):
    """X is the output of one or two residual layers, and y what the main fit misses.

    `weights_` are the paper's alpha and beta, and `gamma_` is how far the second layer is made
    orthogonal to the first.
    """

    def __init__(self, gammas: tuple[float, ...] = GAMMAS) -> None:
        self.gammas = gammas

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.gamma_, self.rotation_ = 0.0, np.eye(X.shape[1])
        if X.shape[1] == 2:
            self.gamma_ = self._choose_gamma(X, y)
            self.rotation_ = orthogonalizer(X, self.gamma_)
        self.weights_ = non_negative_ridge(X @ self.rotation_, y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X @ (self.rotation_ @ self.weights_)

    def _choose_gamma(self, X: np.ndarray, y: np.ndarray) -> float:
        """The best conditioned among those that forecast no worse than none."""
        rmse = {gamma: _blocked_rmse(X, y, gamma) for gamma in sorted({0.0, *self.gammas})}
        allowed = [gamma for gamma in rmse if rmse[gamma] <= rmse[0] * (1 + NON_INFERIORITY)]
        return min(allowed, key=lambda gamma: condition_number(X @ orthogonalizer(X, gamma)))


def _blocked_rmse(X: np.ndarray, y: np.ndarray, gamma: float) -> float:
    block, errors = np.arange(len(y)) * TIME_BLOCKS // len(y), y.copy()
    for is_held in block == np.arange(TIME_BLOCKS)[:, None]:
        rotated = X @ orthogonalizer(X[~is_held], gamma)
        errors[is_held] -= rotated[is_held] @ non_negative_ridge(rotated[~is_held], y[~is_held])
    return float(np.sqrt(np.mean(errors**2)))
