"""The linear model and a network on its residual (equation 12), and two ways to go on learning."""

from enum import Enum, auto
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.alhm.linear import TimeVaryingLinear
from fusion_pipeline.models.alhm.network import GeneticNetwork

# A retraining starts near its goal.
RETRAINING_ITERATIONS = 20
# Each may cost a retraining, so `fit` offers its newest rows in no more groups than this.
MAX_GROUPS = 12


class Verdict(Enum):
    """What ALOHA made of new rows."""

    NOT_NEEDED = auto()
    REFUSED = auto()
    TAKEN = auto()


class Hybrid(RegressorMixin, BaseEstimator):
    """HLM. The first column of X is the time, and the last `network_only` skip the linear part.

    The network sees those, the variables that the linear part selected, and its forecast.
    """

    def __init__(
        self,
        linear: TimeVaryingLinear | None = None,
        network: GeneticNetwork | None = None,
        network_only: int = 0,
    ) -> None:
        self.linear = linear
        self.network = network
        self.network_only = network_only

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        return self._fit(X, y, len(y))

    def predict(self, X: np.ndarray) -> np.ndarray:
        inputs = self._inputs(X)
        return inputs[:, 0] + self.network_.predict(inputs)

    def _fit(self, X: np.ndarray, y: np.ndarray, network_rows: int) -> Self:
        self.linear_ = clone(self.linear or TimeVaryingLinear()).fit(self._linear_part(X), y)
        examples = self._examples(X[:network_rows], y[:network_rows])
        self.network_ = clone(self.network or GeneticNetwork()).fit(*examples)
        return self

    def _linear_part(self, X: np.ndarray) -> np.ndarray:
        return X[:, : X.shape[1] - self.network_only]

    def _inputs(self, X: np.ndarray) -> np.ndarray:
        part = self._linear_part(X)
        selected, rest = X[:, self.linear_.selected_], X[:, part.shape[1] :]
        return np.column_stack([self.linear_.predict(part), selected, rest])

    def _examples(self, X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = self._inputs(X)
        return inputs, y - inputs[:, 0]


class UpdatingHybrid(Hybrid):
    """UHLM: takes every new row, and renews both parts."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.X_, self.y_ = X, y
        return super().fit(X, y)

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.X_, self.y_ = np.vstack([self.X_, X]), np.concatenate([self.y_, y])
        self.linear_.refit(self._linear_part(self.X_), self.y_)
        examples = self._examples(self.X_, self.y_)
        self.network_ = self.network_.retrained(*examples, RETRAINING_ITERATIONS)
        return self


class AdaptiveHybrid(Hybrid):
    """ALHM: `partial_fit` is ALOHA (Algorithm 1), which retrains the network and nothing else.

    For those who only call `fit`, the newest `online_share` of the times reach the network by way
    of ALOHA. The linear part learns from all rows. `verdicts_` has an entry for each offer.
    """

    def __init__(
        self,
        linear: TimeVaryingLinear | None = None,
        network: GeneticNetwork | None = None,
        network_only: int = 0,
        online_share: float = 0.0,
    ) -> None:
        super().__init__(linear, network, network_only)
        self.online_share = online_share

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        starts = np.unique(X[:, 0], return_index=True)[1]
        online = starts[len(starts) - int(self.online_share * len(starts)) :]
        bounds = [group[0] for group in np.array_split(online, MAX_GROUPS) if len(group)]
        (first_x, *later_x), (first_y, *later_y) = np.split(X, bounds), np.split(y, bounds)
        self._fit(X, y, len(first_y))
        self.inputs_, self.residuals_ = self._examples(first_x, first_y)
        self.mse_ = _mse(self.network_, self.inputs_, self.residuals_)
        self.verdicts_: list[Verdict] = []
        for group in zip(later_x, later_y, strict=True):
            self.partial_fit(*group)
        return self

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Offers the rows as one group, once their outcome is known."""
        self.verdicts_.append(self._offer(*self._examples(X, y)))
        return self

    def _offer(self, inputs: np.ndarray, residuals: np.ndarray) -> Verdict:
        # The first gate: is the hybrid worse here than its linear part? (Equations 13 and 14.)
        if np.abs(residuals - self.network_.predict(inputs)).sum() <= np.abs(residuals).sum():
            return Verdict.NOT_NEEDED
        inputs = np.vstack([self.inputs_, inputs])
        residuals = np.concatenate([self.residuals_, residuals])
        network = self.network_.retrained(inputs, residuals, RETRAINING_ITERATIONS)
        # The second: does the error over all that was learned fall? (Equation 15.)
        mse = _mse(network, inputs, residuals)
        if not mse < self.mse_:
            return Verdict.REFUSED
        self.inputs_, self.residuals_, self.network_, self.mse_ = inputs, residuals, network, mse
        return Verdict.TAKEN


def _mse(network: GeneticNetwork, inputs: np.ndarray, residuals: np.ndarray) -> float:
    return float(np.square(residuals - network.predict(inputs)).mean())
