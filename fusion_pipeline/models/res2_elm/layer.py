"""One Extreme Learning Machine: random hidden units, and output weights in closed form."""

from typing import Self

import numpy as np
from scipy.linalg import solve
from sklearn.base import BaseEstimator, RegressorMixin

from fusion_pipeline.models.res2_elm.selection import top_features

# The paper states no hidden sizes, so each layer chooses its size and ridge on validation rows.
HIDDEN_SIZES = (32, 64, 128)
RIDGES = (1000.0, 100.0, 10.0, 1.0, 0.1)
# A hidden unit's input weights have about this norm. Inputs in [-1, 1] then bend the tanh but
# seldom saturate it.
WEIGHT_NORM = 1.5


class ElmLayer(RegressorMixin, BaseEstimator):
    """X is scaled, and Y has a column for each step ahead. One solve fits all steps together."""

    def __init__(self, top_k: int = 12, random_state: int = 0) -> None:
        self.top_k = top_k
        self.random_state = random_state

    def fit(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray, train_rows: int) -> Self:
        """Learns from the first `train_rows` rows. The rest choose the size and the ridge."""
        train = slice(train_rows)
        validation = slice(train_rows, None)
        self.columns_ = top_features(X[train], Y[train], self.top_k)
        random = np.random.default_rng(self.random_state)
        features = len(self.columns_)
        units = max(HIDDEN_SIZES)
        self.input_weights_ = random.normal(0, WEIGHT_NORM / np.sqrt(features), (features, units))
        self.biases_ = random.uniform(-1, 1, units)

        # A smaller network is the first units of the largest, so all share one Gram matrix.
        hidden = self._hidden(X)
        gram, moments = _normal_equations(hidden[train], Y[train], weights[train])
        solutions = {}
        losses = {}
        for size in HIDDEN_SIZES:
            used = slice(1 + size)
            for ridge in RIDGES:
                solution = _ridge_solution(gram[used, used], moments[used], ridge)
                errors = hidden[validation, used] @ solution - Y[validation]
                solutions[size, ridge] = solution
                losses[size, ridge] = (weights[validation] @ errors**2).sum()

        self.size_, self.ridge_ = min(losses, key=lambda choice: losses[choice])
        self.output_weights_ = solutions[self.size_, self.ridge_]
        self.input_weights_ = self.input_weights_[:, : self.size_]
        self.biases_ = self.biases_[: self.size_]
        return self

    def refit(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> Self:
        """Fits new output weights on all rows, and keeps the features, the size and the ridge."""
        gram, moments = _normal_equations(self._hidden(X), Y, weights)
        self.output_weights_ = _ridge_solution(gram, moments, self.ridge_)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """By row and step ahead, the forecast in the unit of Y."""
        return self._hidden(X) @ self.output_weights_

    def _hidden(self, X: np.ndarray) -> np.ndarray:
        """A column of ones for the intercept, and then the hidden units' activations."""
        units = np.tanh(X[:, self.columns_] @ self.input_weights_ + self.biases_)
        return np.column_stack([np.ones(len(X)), units])


def _normal_equations(
    hidden: np.ndarray, Y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """H'WH and H'WY, for the activations H and the rows' weights W."""
    root_weights = np.sqrt(weights)[:, None]
    weighted = hidden * root_weights
    return weighted.T @ weighted, weighted.T @ (Y * root_weights)


def _ridge_solution(gram: np.ndarray, moments: np.ndarray, ridge: float) -> np.ndarray:
    penalty = ridge * np.eye(len(gram))
    # The first unit is the intercept, which is not penalized.
    penalty[0, 0] = 0
    return solve(gram + penalty, moments, assume_a="pos")
