"""Trees, an LSTM on what they miss, and the constrained correction (equations 13 to 19)."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor

# From equation 19: the LSTM moves the trees' forecast by at most this share of it.
MAX_CORRECTION_SHARE = 0.5


class Forecast(NamedTuple):
    """Each is (rows, outputs), in the unit of the target."""

    hybrid: np.ndarray
    sigma: np.ndarray
    trees: np.ndarray


def constrained_correction(base: np.ndarray, delta: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`base` plus a correction that is limited, and shrinks with `sigma` (equations 18 and 19).

    `base` is not negative, `delta` is in its unit, and `sigma` has none.
    """
    limit = MAX_CORRECTION_SHARE * base
    return base + delta.clip(-limit, limit) / (1 + sigma)


class Hybrid(BaseEstimator, ABC):
    """Y has a column for each output, and NaN where nothing may be learned.

    The LSTM learns from the residuals of `folds` blocks of time, each predicted by trees that have
    not seen it. With 0 it learns from the trees' training errors as in the paper, which are
    smaller than any to come.
    """

    def __init__(self, trees: Trees, lstm: SequenceRegressor, folds: int = 3) -> None:
        self.trees = trees
        self.lstm = lstm
        self.folds = folds

    @abstractmethod
    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        """What the trees see, and the first guess that they add to."""

    @abstractmethod
    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the LSTM sees, and the labels of the runs of consecutive rows."""

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame | np.ndarray) -> Self:
        """Fits trees for each output, and then one LSTM to the residuals of them all."""
        actual = np.asarray(Y, float).reshape(len(X), -1)
        # Dividing by this frees the trees' penalties and equation 18 from the target's unit.
        self.scale_ = float(np.nanstd(actual)) or 1.0
        self.trees_ = []
        base = np.empty(actual.shape)
        for output, y in enumerate(actual.T):
            trees, predicted = self._fit_trees(X, y, output)
            self.trees_.append(trees)
            base[:, output] = predicted
        inputs, runs = self._sequence(X, base)
        self.lstm_ = clone(self.lstm).fit(inputs, actual - base, runs)
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and output, the corrected forecast in the unit of the target."""
        return self.forecast(X).hybrid

    def forecast(self, X: pd.DataFrame) -> Forecast:
        """The corrected forecast, the LSTM's standard deviation, and the trees' own forecast."""
        base = np.empty((len(X), len(self.trees_)))
        for output, trees in enumerate(self.trees_):
            inputs, guess = self._tree_inputs(X, output)
            base[:, output] = self._base(trees, inputs, guess)
        sequence, runs = self._sequence(X, base)
        delta, sigma = self.lstm_.predict_with_sigma(sequence, runs)
        corrected = constrained_correction(base, delta, sigma / self.scale_)
        return Forecast(hybrid=corrected, sigma=sigma, trees=base)

    def _fit_trees(self, X: pd.DataFrame, y: np.ndarray, output: int) -> tuple[Trees, np.ndarray]:
        """The trees of all rows, and the predictions that the residuals are taken from."""
        inputs, guess = self._tree_inputs(X, output)
        target = (y - guess) / self.scale_
        is_known = ~np.isnan(y)
        trees = clone(self.trees).fit(inputs[is_known], target[is_known])
        base = self._base(trees, inputs, guess)

        # Each fold has as many known rows. An unknown row joins the known one before it.
        known_rank = (np.cumsum(is_known) - 1).clip(0)
        fold_of_row = known_rank * self.folds // is_known.sum()
        folds = np.unique(fold_of_row)
        if len(folds) == 1:
            return trees, base
        for fold in folds:
            is_held_out = fold_of_row == fold
            is_trained = is_known & ~is_held_out
            fold_trees = Trees(trees.settings_, seed=trees.seed)
            fold_trees.fit(inputs[is_trained], target[is_trained])
            base[is_held_out] = self._base(fold_trees, inputs[is_held_out], guess[is_held_out])
        return trees, base

    def _base(self, trees: Trees, inputs: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The trees' forecast in the unit of the target: the guess, and what they add to it."""
        return np.maximum(guess + self.scale_ * trees.predict(inputs), 0)
