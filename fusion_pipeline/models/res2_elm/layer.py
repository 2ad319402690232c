"""One Extreme Learning Machine: random hidden units, and output weights in closed form."""

from typing import Self

import numpy as np
from scipy.linalg import solve
from sklearn.base import BaseEstimator, RegressorMixin

from fusion_pipeline.models.res2_elm.selection import top_features

HIDDEN_SIZES = (32, 64, 128)
RIDGES = (1000.0, 100.0, 10.0, 1.0, 0.1)
# Of a hidden unit's input weights together. Inputs in [-1, 1] then bend the tanh but seldom
# saturate it.
WEIGHT_NORM = 1.5


class ElmLayer(RegressorMixin, BaseEstimator):
    """X is scaled, and Y has a column for each step ahead. One solve fits all steps together."""

    def __init__(self, top_k: int = 12, random_state: int = 0) -> None:
        self.top_k = top_k
        self.random_state = random_state

    def fit(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray, train_rows: int) -> Self:
        """Learns from the first `train_rows` rows. The rest choose the size and the ridge."""
        train, late = slice(train_rows), slice(train_rows, None)
        self.columns_ = top_features(X[train], Y[train], self.top_k)
        random, inputs = np.random.default_rng(self.random_state), len(self.columns_)
        self.input_weights_ = random.normal(
            0, WEIGHT_NORM / np.sqrt(inputs), (inputs, max(HIDDEN_SIZES))
        )
        self.biases_ = random.uniform(-1, 1, max(HIDDEN_SIZES))

        # A smaller network is the first units of the largest, so all share one Gram matrix.
        hidden = self._hidden(X)
        gram, moments = _normal_equations(hidden[train], Y[train], weights[train])
        fits = {
            (size, ridge): _ridge_solution(gram[: size + 1, : size + 1], moments[: size + 1], ridge)
            for size in HIDDEN_SIZES
            for ridge in RIDGES
        }
        losses = {
            choice: (weights[late] @ (hidden[late, : len(fit)] @ fit - Y[late]) ** 2).sum()
            for choice, fit in fits.items()
        }
        self.size_, self.ridge_ = min(losses, key=losses.__getitem__)
        self.output_weights_ = fits[self.size_, self.ridge_]
        self.input_weights_ = self.input_weights_[:, : self.size_]
        self.biases_ = self.biases_[: self.size_]
        return self

    def refit(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> Self:
        """New output weights from all rows, with the features, size and ridge already chosen."""
        gram, moments = _normal_equations(self._hidden(X), Y, weights)
        self.output_weights_ = _ridge_solution(gram, moments, self.ridge_)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self._hidden(X) @ self.output_weights_

    def _hidden(self, X: np.ndarray) -> np.ndarray:
        units = np.tanh(X[:, self.columns_] @ self.input_weights_ + self.biases_)
        return np.column_stack([np.ones(len(X)), units])


def _normal_equations(
    hidden: np.ndarray, Y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    root = np.sqrt(weights)[:, None]
    weighted = hidden * root
    return weighted.T @ weighted, weighted.T @ (Y * root)


def _ridge_solution(gram: np.ndarray, moments: np.ndarray, ridge: float) -> np.ndarray:
    # The first unit is the intercept, which goes free.
    penalty = np.diag(ridge * (np.arange(len(gram)) > 0))
    return solve(gram + penalty, moments, assume_a="pos")
