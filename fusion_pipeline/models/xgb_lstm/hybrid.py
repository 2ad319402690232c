"""Trees first, then an LSTM on what they miss, joined by the constrained correction (13 to 19)."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor

MAX_CORRECTION_SHARE = 0.5


class Forecast(NamedTuple):
    """Each is (rows, outputs), in the unit of the target."""

    hybrid: np.ndarray
    sigma: np.ndarray
    trees: np.ndarray


def constrained_correction(base: np.ndarray, delta: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Equations 18 and 19. `base` is not negative, and `sigma` has no unit."""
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
        actual = np.asarray(Y, float).reshape(len(X), -1)
        # Makes the trees' penalties and the weight (18) independent of the target's unit.
        self.scale_ = float(np.nanstd(actual)) or 1.0
        fits = [self._fit_trees(X, y, output) for output, y in enumerate(actual.T)]
        self.trees_ = [trees for trees, _ in fits]
        base = np.column_stack([predicted for _, predicted in fits])
        inputs, runs = self._sequence(X, base)
        self.lstm_ = clone(self.lstm).fit(inputs, actual - base, runs)
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return self.forecast(X).hybrid

    def forecast(self, X: pd.DataFrame) -> Forecast:
        base = np.column_stack(
            [self._base(trees, *self._tree_inputs(X, n)) for n, trees in enumerate(self.trees_)]
        )
        delta, sigma = self.lstm_.predict_with_sigma(*self._sequence(X, base))
        return Forecast(constrained_correction(base, delta, sigma / self.scale_), sigma, base)

    def _fit_trees(self, X: pd.DataFrame, y: np.ndarray, output: int) -> tuple[Trees, np.ndarray]:
        """The trees of all rows, and the predictions that the residuals are taken from."""
        inputs, guess = self._tree_inputs(X, output)
        target, is_known = (y - guess) / self.scale_, ~np.isnan(y)
        trees = clone(self.trees).fit(inputs[is_known], target[is_known])
        base = self._base(trees, inputs, guess)
        block = (np.cumsum(is_known) - 1).clip(0) * self.folds // is_known.sum()
        if block.any():
            for is_out in block == np.unique(block)[:, None]:
                rest = is_known & ~is_out
                others = Trees(trees.settings_, seed=trees.seed).fit(inputs[rest], target[rest])
                base[is_out] = self._base(others, inputs[is_out], guess[is_out])
        return trees, base

    def _base(self, trees: Trees, inputs: np.ndarray, guess: np.ndarray) -> np.ndarray:
        return np.maximum(guess + self.scale_ * trees.predict(inputs), 0)
