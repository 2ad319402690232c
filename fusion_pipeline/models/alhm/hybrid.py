"""The linear model and a network on its residual (equation 12), and how it goes on learning."""

from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.alhm.linear import TimeVaryingLinear
from fusion_pipeline.models.alhm.network import GeneticNetwork

# A retraining starts from weights that are nearly right, so it needs few iterations.
RETRAINING_ITERATIONS = 20
# Each offer may cost a retraining, so `fit` offers its newest rows in at most so many groups.
MAX_GROUPS = 12


class Verdict(StrEnum):
    """What ALOHA made of new rows."""

    NOT_NEEDED = "not needed"
    REFUSED = "refused"
    TAKEN = "taken"


class _Examples(NamedTuple):
    """What the network sees, and what it is to predict: the residuals of the linear part."""

    inputs: np.ndarray
    residuals: np.ndarray


class AdaptiveHybrid(RegressorMixin, BaseEstimator):
    """ALHM. The first column of X is the time, and the last `network_only` skip the linear part.

    The network sees those, the variables that the linear part selected, and its forecast.
    `partial_fit` is ALOHA (Algorithm 1), which retrains the network and nothing else. In `fit`, the
    newest `online_share` of the times reach the network that way too, while the linear part learns
    from all rows. `verdicts_` has an entry for each offer.
    """

    def __init__(
        self,
        linear: TimeVaryingLinear,
        network: GeneticNetwork,
        network_only: int = 0,
        online_share: float = 0.0,
    ) -> None:
        self.linear = linear
        self.network = network
        self.network_only = network_only
        self.online_share = online_share

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fits the linear part on all rows and the network on the older ones. Offers the rest."""
        group_starts = self._online_group_starts(X[:, 0])
        older_rows, *online_rows = np.split(X, group_starts)
        older_targets, *online_targets = np.split(y, group_starts)

        self.linear_ = clone(self.linear).fit(self._linear_columns(X), y)
        self.inputs_, self.residuals_ = self._examples(older_rows, older_targets)
        self.network_ = clone(self.network).fit(self.inputs_, self.residuals_)
        self.mse_ = _mse(self.network_, self.inputs_, self.residuals_)

        self.verdicts_: list[Verdict] = []
        for rows, targets in zip(online_rows, online_targets, strict=True):
            self.partial_fit(rows, targets)
        return self

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Offers the rows as one group, once their outcome is known."""
        self.verdicts_.append(self._offer(self._examples(X, y)))
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Equation 12: the linear forecast plus the network's correction, in the unit of y."""
        linear_forecast = self.linear_.predict(self._linear_columns(X))
        return linear_forecast + self.network_.predict(self._network_inputs(X, linear_forecast))

    def _linear_columns(self, X: np.ndarray) -> np.ndarray:
        return X[:, : X.shape[1] - self.network_only]

    def _network_inputs(self, X: np.ndarray, linear_forecast: np.ndarray) -> np.ndarray:
        selected = X[:, self.linear_.selected_]
        network_only = X[:, X.shape[1] - self.network_only :]
        return np.column_stack([linear_forecast, selected, network_only])

    def _examples(self, X: np.ndarray, y: np.ndarray) -> _Examples:
        linear_forecast = self.linear_.predict(self._linear_columns(X))
        return _Examples(self._network_inputs(X, linear_forecast), y - linear_forecast)

    def _online_group_starts(self, time: np.ndarray) -> list[int]:
        """The first row of each group that `fit` offers. Rows of one time stay together."""
        _, first_rows = np.unique(time, return_index=True)
        online_times = int(self.online_share * len(first_rows))
        online_first_rows = first_rows[len(first_rows) - online_times :]
        groups = np.array_split(online_first_rows, MAX_GROUPS)
        return [group[0] for group in groups if len(group)]

    def _offer(self, new: _Examples) -> Verdict:
        # The first gate (equations 13 and 14): is the hybrid worse here than its linear part?
        hybrid_error = np.abs(new.residuals - self.network_.predict(new.inputs)).sum()
        linear_error = np.abs(new.residuals).sum()
        if hybrid_error <= linear_error:
            return Verdict.NOT_NEEDED

        # The second gate (equation 15): does retraining lower the error over all that was learned?
        inputs = np.vstack([self.inputs_, new.inputs])
        residuals = np.concatenate([self.residuals_, new.residuals])
        network = self.network_.retrained(inputs, residuals, RETRAINING_ITERATIONS)
        mse = _mse(network, inputs, residuals)
        if mse < self.mse_:
            self.inputs_ = inputs
            self.residuals_ = residuals
            self.network_ = network
            self.mse_ = mse
            return Verdict.TAKEN
        return Verdict.REFUSED


def _mse(network: GeneticNetwork, inputs: np.ndarray, residuals: np.ndarray) -> float:
    return float(np.square(residuals - network.predict(inputs)).mean())
