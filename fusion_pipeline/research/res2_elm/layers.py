"""The parts of Res2-ELM-C: input scaling, feature selection, one ELM, and the residual gates.

An ELM has random hidden units, and output weights in closed form. The gates set how much of each
residual layer is added to the main fit. The sections are 2.3, 2.4 and 3.5.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve
from scipy.optimize import nnls
from scipy.special import entr
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin

from fusion_pipeline.forecast.roof_model import NNLS_MAX_ITERATIONS
from fusion_pipeline.util.arrays import quantile

# The paper counts it as day when the sun stands higher than this.
DAYLIGHT_ELEVATION_DEG = 5.0
# A column whose range is below this share of its size varies only by rounding.
_ROUNDING_SHARE = 1e-9


def is_daylight(zenith: ArrayLike) -> np.ndarray:
    """Whether the sun is high enough for the model, from its zenith angle in degrees."""
    return 90 - np.asarray(zenith) > DAYLIGHT_ELEVATION_DEG


class WinsorScaler(TransformerMixin, BaseEstimator):
    """Fills gaps with the median, cuts off each `tail`, and maps what is left onto [-1, 1].

    The default tail is the paper's. A column that was empty or constant in training stays 0.
    """

    def __init__(self, tail: float = 0.02) -> None:
        self.tail = tail

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Notes each column's median and limits, from its finite values."""
        values = np.asarray(X, float)
        columns = np.where(np.isfinite(values), values, np.nan).T
        self.low_ = np.nan_to_num(quantile(columns, self.tail))
        self.median_ = np.nan_to_num(quantile(columns, 0.5))
        self.high_ = np.nan_to_num(quantile(columns, 1 - self.tail))
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """X without gaps, and between -1 and 1."""
        values = np.asarray(X, float)
        kept = np.where(np.isfinite(values), values, self.median_).clip(self.low_, self.high_)
        centre = (self.high_ + self.low_) / 2
        half_range = (self.high_ - self.low_) / 2
        # Mere rounding noise must not be blown up into a feature.
        is_varying = half_range > _ROUNDING_SHARE * np.abs(centre)
        return (kept - centre) / np.where(is_varying, half_range, np.inf)


# A feature and a target get as many bins as leave about ROWS_PER_CELL in each pair of bins.
MIN_BINS = 2
MAX_BINS = 12
ROWS_PER_CELL = 10
# Scores that agree to so many decimals are a tie, which the earlier column wins.
_TIE_DECIMALS = 12


def _mutual_information(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """For each column of X, its mean mutual information with the columns of Y, in nats.

    It is counted in bins of equal frequency. A nearest-neighbour estimate would take longer than
    all the rest of the training.
    """
    features = X.shape[1]
    bins = int(np.clip(np.sqrt(len(X) / ROWS_PER_CELL), MIN_BINS, MAX_BINS))
    # Cells are numbered by feature, its bin and the target's bin, so one count serves all features.
    first_cells = (bins * np.arange(features) + _binned(X, bins)) * bins
    total = np.zeros(features)
    for target_bins in _binned(Y, bins).T:
        cells = first_cells + target_bins[:, None]
        counts = np.bincount(cells.ravel(), minlength=features * bins**2)
        joint = counts.reshape(features, bins, bins) / len(X)
        target_entropy = entr(joint.sum(axis=1)).sum(axis=1)
        feature_entropy = entr(joint.sum(axis=2)).sum(axis=1)
        joint_entropy = entr(joint).sum(axis=(1, 2))
        total += target_entropy + feature_entropy
        total -= joint_entropy
    return total / Y.shape[1]


def top_features(X: np.ndarray, Y: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` most informative columns, the best first."""
    scores = _mutual_information(X, Y).round(_TIE_DECIMALS)
    return np.argsort(-scores, kind="stable")[:count]


def _binned(values: np.ndarray, bins: int) -> np.ndarray:
    """The bin of each value within its column, counted from 0."""
    edges = np.quantile(values, np.arange(1, bins) / bins, axis=0)
    return (values > edges[:, None]).sum(axis=0)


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


def _orthogonalizer(outputs: np.ndarray, gamma: float) -> np.ndarray:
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
        self.rotation_ = _orthogonalizer(X, self.gamma_)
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
    return min(allowed, key=lambda gamma: condition_number(X @ _orthogonalizer(X, gamma)))


def _blocked_rmse(X: np.ndarray, y: np.ndarray, gamma: float) -> float:
    """The RMSE when each block of time is predicted by a gate that was fitted on the others."""
    block_of_row = np.arange(len(y)) * TIME_BLOCKS // len(y)
    errors = y.copy()
    for block in range(TIME_BLOCKS):
        is_held_out = block_of_row == block
        rotated = X @ _orthogonalizer(X[~is_held_out], gamma)
        weights = non_negative_ridge(rotated[~is_held_out], y[~is_held_out])
        errors[is_held_out] -= rotated[is_held_out] @ weights
    return float(np.sqrt(np.mean(errors**2)))
