"""Trees, an LSTM on what they miss, and the constrained correction (equations 13 to 19)."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.intervals import Intervals
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.models.xgb_lstm.split import hold_out

# From equation 19: the LSTM moves the trees' forecast by at most this share of it.
MAX_CORRECTION_SHARE = 0.5
# The LSTM learns from the residuals of so many blocks of time, each predicted by trees that have
# not seen it. The paper takes the trees' training errors, which are smaller than any to come.
FOLDS = 3


class Forecast(NamedTuple):
    """Each is (rows, outputs), in the unit of the target."""

    hybrid: np.ndarray
    sigma: np.ndarray


def constrained_correction(base: np.ndarray, delta: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`base` plus a correction that is limited, and shrinks with `sigma` (equations 18 and 19).

    `base` is not negative, `delta` is in its unit, and `sigma` has none.
    """
    limit = MAX_CORRECTION_SHARE * base
    return base + delta.clip(-limit, limit) / (1 + sigma)


class Hybrid(BaseEstimator, ABC):
    """Y has a column for each output, and NaN where nothing may be learned."""

    def __init__(self, trees: Trees, lstm: SequenceRegressor, intervals: Intervals) -> None:
        self.trees = trees
        self.lstm = lstm
        self.intervals = intervals

    @abstractmethod
    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        """What the trees see, and the first guess that they add to."""

    @abstractmethod
    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the LSTM sees, and the labels of the runs of consecutive rows."""

    @abstractmethod
    def _is_lit(self, X: pd.DataFrame) -> np.ndarray:
        """By row and output: whether the sun is up, so that the error says anything."""

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame | np.ndarray) -> Self:
        """Fits trees for each output, one LSTM to the residuals of them all, and the intervals."""
        actual = np.asarray(Y, float).reshape(len(X), -1)
        # Dividing by this frees the trees' penalties and equation 18 from the target's unit.
        self.scale_ = float(np.nanstd(actual)) or 1.0
        self.trees_: list[Trees] = []
        base = np.empty(actual.shape)
        for output, y in enumerate(actual.T):
            inputs, guess = self._tree_inputs(X, output)
            target = (y - guess) / self.scale_
            self.trees_.append(self._fit_trees(inputs, target))
            base[:, output] = self._base(guess, self._out_of_fold(inputs, target))
        inputs, runs = self._sequence(X, base)
        self.lstm_ = clone(self.lstm).fit(inputs, actual - base, runs)
        self._fit_intervals(X, actual, base)
        return self

    def forecast(self, X: pd.DataFrame) -> Forecast:
        """The corrected forecast, and the LSTM's standard deviation."""
        return self._corrected(X, self.forecast_of_trees(X))

    def forecast_of_trees(self, X: pd.DataFrame) -> np.ndarray:
        """By row and output, the forecast before the LSTM corrects it."""
        base = np.empty((len(X), len(self.trees_)))
        for output, trees in enumerate(self.trees_):
            inputs, guess = self._tree_inputs(X, output)
            base[:, output] = self._base(guess, trees.predict(inputs))
        return base

    def quantiles(self, forecast: Forecast, levels: np.ndarray) -> np.ndarray:
        """By row, output and level, in the unit of the target. None is negative."""
        multiples = np.array([intervals.multiples(levels) for intervals in self.intervals_])
        return np.maximum(forecast.hybrid[..., None] + forecast.sigma[..., None] * multiples, 0)

    def _fit_trees(self, inputs: np.ndarray, target: np.ndarray) -> Trees:
        # A search takes long, so the first output's result serves the others too.
        trees = Trees(self.trees_[0].settings_) if self.trees_ else clone(self.trees)
        is_known = ~np.isnan(target)
        return trees.fit(inputs[is_known], target[is_known])

    def _out_of_fold(self, inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Each row's target, as trees predict it that have not seen its block of time."""
        is_known = ~np.isnan(target)
        # Each fold has as many known rows. An unknown row joins the known one before it.
        known_rank = (np.cumsum(is_known) - 1).clip(0)
        fold_of_row = known_rank * FOLDS // is_known.sum()
        predicted = np.empty(len(target))
        for fold in np.unique(fold_of_row):
            is_held_out = fold_of_row == fold
            trees = self._fit_trees(inputs, np.where(is_held_out, np.nan, target))
            predicted[is_held_out] = trees.predict(inputs[is_held_out])
        return predicted

    def _fit_intervals(self, X: pd.DataFrame, actual: np.ndarray, base: np.ndarray) -> None:
        """Calibrates on the last rows, from which the LSTM has only taken when to stop."""
        forecast = self._corrected(X, base)
        errors = actual - forecast.hybrid
        is_known = ~np.isnan(actual)
        _, is_late = hold_out(is_known.any(axis=1))
        is_telling = is_late[:, None] & is_known & self._is_lit(X)
        self.intervals_ = [
            clone(self.intervals).fit(errors[rows, output], forecast.sigma[rows, output])
            for output, rows in enumerate(is_telling.T)
        ]

    def _corrected(self, X: pd.DataFrame, base: np.ndarray) -> Forecast:
        sequence, runs = self._sequence(X, base)
        delta, sigma = self.lstm_.predict_with_sigma(sequence, runs)
        return Forecast(constrained_correction(base, delta, sigma / self.scale_), sigma)

    def _base(self, guess: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """The trees' forecast in the unit of the target: the guess, and what they add to it."""
        return np.maximum(guess + self.scale_ * predicted, 0)
