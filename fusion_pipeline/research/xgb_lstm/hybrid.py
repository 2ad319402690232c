"""Trees, an LSTM on what they miss, and the constrained correction (equations 13 to 19).

The paper's three prediction intervals (equations 20 to 23) are multiples of the LSTM's sigma.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.config.method import IntervalKind
from fusion_pipeline.research.xgb_lstm.boosting import Trees, hold_out
from fusion_pipeline.research.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.util.arrays import conformal_quantile, normal_offsets

# With fewer held-out errors than this, sigma is taken as it is.
MIN_CALIBRATION_ERRORS = 20


class PredictionIntervals(BaseEstimator):
    """Calibrated on forecasts of rows that the model has not learned from.

    The paper draws 20 `samples`, whose extremes hold only 19 of 21 outcomes. Here all rows share
    their draws, so that many cost nothing and no row's band depends on the rows beside it.
    """

    def __init__(self, kind: IntervalKind, samples: int = 20_000, seed: int = 42) -> None:
        self.kind = kind
        self.samples = samples
        self.seed = seed

    def fit(self, errors: np.ndarray, sigma: np.ndarray) -> Self:
        """Keeps how many sigmas each error is. Both arrays are 1-D, and without NaN."""
        self.scores_ = np.abs(errors) / sigma
        return self

    def multiples(self, levels: np.ndarray) -> np.ndarray:
        """By level: how many sigmas that quantile lies above the forecast."""
        if self.kind == "gaussian" or len(self.scores_) < MIN_CALIBRATION_ERRORS:
            return normal_offsets(np.ones(1), levels)[0]
        if self.kind == "monte-carlo":
            return self._monte_carlo(levels)
        return self._conformal(levels)

    def _monte_carlo(self, levels: np.ndarray) -> np.ndarray:
        """Equation 21: the quantiles of normal draws, scaled by a temperature."""
        # Equation 23 in closed form: this minimizes the Gaussian negative log likelihood.
        temperature = np.sqrt(np.mean(self.scores_**2))
        noise = np.random.default_rng(self.seed).standard_normal(self.samples)
        # With its mirror image among them, each draw leaves the median on the forecast.
        return temperature * np.quantile(np.concatenate([noise, -noise]), levels)

    def _conformal(self, levels: np.ndarray) -> np.ndarray:
        """Equation 22 on errors in sigmas. As printed, dawn would get the band of noon."""
        # Absolute errors hold both tails. The printed 1 - alpha / 2 would cover 97.5 % for 95.
        confidences = np.abs(2 * levels - 1)
        return np.sign(levels - 0.5) * conformal_quantile(self.scores_, confidences)


# From equation 19: the LSTM moves the trees' forecast by at most this share of it.
MAX_CORRECTION_SHARE = 0.5
# The LSTM learns from the residuals of so many blocks of time, each predicted by trees that have
# not seen it. The paper takes the trees' training errors, which are smaller than any to come.
FOLDS = 3


class HybridForecast(NamedTuple):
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

    def __init__(
        self, trees: Trees, lstm: SequenceRegressor, intervals: PredictionIntervals
    ) -> None:
        self.trees = trees
        self.lstm = lstm
        self.intervals = intervals

    @abstractmethod
    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        """What the trees see, and the baseline forecast that they add to."""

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
            inputs, baseline = self._tree_inputs(X, output)
            target = (y - baseline) / self.scale_
            self.trees_.append(self._fit_trees(inputs, target))
            base[:, output] = self._base(baseline, self._out_of_fold(inputs, target))
        inputs, runs = self._sequence(X, base)
        self.lstm_ = clone(self.lstm).fit(inputs, actual - base, runs)
        self._fit_intervals(X, actual, base)
        return self

    def forecast(self, X: pd.DataFrame) -> HybridForecast:
        """The corrected forecast, and the LSTM's standard deviation."""
        return self._corrected(X, self.forecast_of_trees(X))

    def forecast_of_trees(self, X: pd.DataFrame) -> np.ndarray:
        """By row and output, the forecast before the LSTM corrects it."""
        base = np.empty((len(X), len(self.trees_)))
        for output, trees in enumerate(self.trees_):
            inputs, baseline = self._tree_inputs(X, output)
            base[:, output] = self._base(baseline, trees.predict(inputs))
        return base

    def quantiles(self, forecast: HybridForecast, levels: np.ndarray) -> np.ndarray:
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
        is_scored = is_late[:, None] & is_known & self._is_lit(X)
        self.intervals_ = [
            clone(self.intervals).fit(errors[rows, output], forecast.sigma[rows, output])
            for output, rows in enumerate(is_scored.T)
        ]

    def _corrected(self, X: pd.DataFrame, base: np.ndarray) -> HybridForecast:
        sequence, runs = self._sequence(X, base)
        delta, sigma = self.lstm_.predict_with_sigma(sequence, runs)
        return HybridForecast(constrained_correction(base, delta, sigma / self.scale_), sigma)

    def _base(self, baseline: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """The trees' forecast in the unit of the target: the baseline, and what they add to it."""
        return np.maximum(baseline + self.scale_ * predicted, 0)
