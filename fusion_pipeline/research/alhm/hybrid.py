"""The hybrid of TMLM and a network on its residual (equation 12), and ALOHA (Algorithm 1).

The network is GABP: it has three layers, and its starting weights come from a genetic algorithm.
"""

from collections.abc import Callable
from copy import copy
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.research.alhm.linear import TimeVaryingLinear

# The paper names a genetic algorithm, but gives neither its operators nor its settings.
# This is the chance that a gene of a child mutates.
MUTATION_RATE = 0.1
# So many of the fittest pass unchanged into the next generation.
ELITES = 2
# A child may lie beyond either parent, by this share of their distance. Otherwise the population
# would shrink to its mean.
BLEND_OVERSHOOT = 0.25


def _evolve(
    loss: Callable[[np.ndarray], float],
    population: np.ndarray,
    generations: int,
    random: np.random.Generator,
) -> np.ndarray:
    """The fittest descendant of the rows of `population`; never worse than the best of them."""
    mutation_sigma = population.std(axis=0)
    losses = np.array([loss(genes) for genes in population])
    for _ in range(generations):
        order = np.argsort(losses, kind="stable")
        population = population[order]
        losses = losses[order]
        children = _children(population, mutation_sigma, random)
        population = np.vstack([population[:ELITES], children])
        losses = np.concatenate([losses[:ELITES], [loss(genes) for genes in children]])
    return population[losses.argmin()]


def _children(
    ranked: np.ndarray, mutation_sigma: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """New rows in place of all but the elites. `ranked` is the population, the fittest first."""
    count = len(ranked) - ELITES
    # The axes are contestant, parent and child. Of two contestants, the lower rank is the parent.
    contestants = random.integers(len(ranked), size=(2, 2, count))
    mothers, fathers = ranked[contestants.min(axis=0)]
    father_shares = random.uniform(-BLEND_OVERSHOOT, 1 + BLEND_OVERSHOOT, mothers.shape)
    blends = mothers + father_shares * (fathers - mothers)
    is_mutated = random.random(blends.shape) < MUTATION_RATE
    mutations = random.normal(0, mutation_sigma, blends.shape)
    return blends + is_mutated * mutations


# A sample of so many rows is enough to rank starting weights.
FITNESS_ROWS = 500
# Inputs are clipped here, so that a single wild one does not saturate every unit.
NETWORK_INPUT_SIGMAS = 5.0


class _Layers(NamedTuple):
    """The parts of the flat vector of weights that the optimizers work on, in its order."""

    output_threshold: float
    output_weights: np.ndarray
    # By input and unit.
    hidden_weights: np.ndarray


class GeneticNetwork(RegressorMixin, BaseEstimator):
    """`units` of tanh and a linear output, trained by L-BFGS on back-propagated gradients.

    `decay` is the price of a squared weight, in squared standardised errors of one row.
    """

    def __init__(
        self,
        units: int = 8,
        decay: float = 3.0,
        iterations: int = 200,
        population: int = 24,
        generations: int = 20,
        seed: int = 0,
    ) -> None:
        self.units = units
        self.decay = decay
        self.iterations = iterations
        self.population = population
        self.generations = generations
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Evolves starting weights, and descends from them."""
        self.scaler_ = StandardScaler().fit(X)
        self.mean_ = float(y.mean())
        self.scale_ = float(y.std()) or 1.0
        start = self._starting_weights(X, y)
        self.weights_ = self._descend(start, X, y, self.iterations)
        return self

    def retrained(self, X: np.ndarray, y: np.ndarray, iterations: int) -> Self:
        """A copy that has gone on learning from the present weights."""
        other = copy(self)
        other.weights_ = self._descend(self.weights_, X, y, iterations)
        return other

    def predict(self, X: np.ndarray) -> np.ndarray:
        """The forecast for each row, in the unit of y."""
        _, output = _forward(self._layers(self.weights_), self._inputs(X))
        return self.mean_ + self.scale_ * output

    def _inputs(self, X: np.ndarray) -> np.ndarray:
        """X standardized, and a column of ones that carries the hidden units' thresholds."""
        standardized = (X - self.scaler_.mean_) / self.scaler_.scale_
        clipped = standardized.clip(-NETWORK_INPUT_SIGMAS, NETWORK_INPUT_SIGMAS)
        return np.column_stack([clipped, np.ones(len(X))])

    def _target(self, y: np.ndarray) -> np.ndarray:
        return (y - self.mean_) / self.scale_

    def _layers(self, weights: np.ndarray) -> _Layers:
        return _Layers(
            output_threshold=weights[0],
            output_weights=weights[1 : 1 + self.units],
            hidden_weights=weights[1 + self.units :].reshape(-1, self.units),
        )

    def _starting_weights(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        random = np.random.default_rng(self.seed)
        inputs = self._inputs(X)
        width = inputs.shape[1]
        # The weights of a layer with n inputs have a standard deviation of 1 / sqrt(n).
        output_sigmas = np.full(1 + self.units, self.units**-0.5)
        hidden_sigmas = np.full(width * self.units, width**-0.5)
        sigmas = np.concatenate([output_sigmas, hidden_sigmas])
        population = sigmas * random.standard_normal((self.population, len(sigmas)))

        sample = random.permutation(len(y))[:FITNESS_ROWS]
        sample_inputs = inputs[sample]
        sample_target = self._target(y)[sample]

        def loss(weights: np.ndarray) -> float:
            _, output = _forward(self._layers(weights), sample_inputs)
            return float(np.square(output - sample_target).mean())

        return _evolve(loss, population, self.generations, random)

    def _descend(
        self, start: np.ndarray, X: np.ndarray, y: np.ndarray, iterations: int
    ) -> np.ndarray:
        """The weights after at most so many steps of L-BFGS from `start`."""
        inputs = self._inputs(X)
        target = self._target(y)

        def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
            layers = self._layers(weights)
            hidden, output = _forward(layers, inputs)
            errors = output - target
            decayed = self.decay * weights
            loss = errors @ errors + decayed @ weights

            tanh_slopes = 1 - hidden**2
            hidden_gradient = ((inputs.T * errors) @ tanh_slopes) * layers.output_weights
            gradient = np.concatenate([[errors.sum()], errors @ hidden, hidden_gradient.ravel()])
            return loss / len(y), 2 * (gradient + decayed) / len(y)

        result = minimize(
            loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": iterations}
        )
        return result.x


def _forward(layers: _Layers, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hidden units' activations, and the standardized output."""
    hidden = np.tanh(inputs @ layers.hidden_weights)
    return hidden, layers.output_threshold + hidden @ layers.output_weights


# A retraining starts from weights that are nearly right, so it needs few iterations.
RETRAINING_ITERATIONS = 20
# Each batch may cost a retraining, so `fit` gives ALOHA its newest rows in at most so many.
MAX_BATCHES = 12


class UpdateDecision(StrEnum):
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
    from all rows. `decisions_` has an entry for each batch.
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
        """Fits the linear part on all rows, and the network on the older. ALOHA gets the rest."""
        batch_starts = self._online_batch_starts(X[:, 0])
        older_rows, *online_rows = np.split(X, batch_starts)
        older_targets, *online_targets = np.split(y, batch_starts)

        self.linear_ = clone(self.linear).fit(self._linear_columns(X), y)
        self.inputs_, self.residuals_ = self._examples(older_rows, older_targets)
        self.network_ = clone(self.network).fit(self.inputs_, self.residuals_)
        self.mse_ = _mse(self.network_, self.inputs_, self.residuals_)

        self.decisions_: list[UpdateDecision] = []
        for rows, targets in zip(online_rows, online_targets, strict=True):
            self.partial_fit(rows, targets)
        return self

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """ALOHA on one batch of rows, once their outcome is known."""
        self.decisions_.append(self._update(self._examples(X, y)))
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

    def _online_batch_starts(self, time: np.ndarray) -> list[int]:
        """The first row of each batch that `fit` gives ALOHA. Rows of one time stay together."""
        _, first_rows = np.unique(time, return_index=True)
        online_times = int(self.online_share * len(first_rows))
        online_first_rows = first_rows[len(first_rows) - online_times :]
        batches = np.array_split(online_first_rows, MAX_BATCHES)
        return [batch[0] for batch in batches if len(batch)]

    def _update(self, new: _Examples) -> UpdateDecision:
        # The first gate (equations 13 and 14): is the hybrid worse here than its linear part?
        hybrid_error = np.abs(new.residuals - self.network_.predict(new.inputs)).sum()
        linear_error = np.abs(new.residuals).sum()
        if hybrid_error <= linear_error:
            return UpdateDecision.NOT_NEEDED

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
            return UpdateDecision.TAKEN
        return UpdateDecision.REFUSED


def _mse(network: GeneticNetwork, inputs: np.ndarray, residuals: np.ndarray) -> float:
    return float(np.square(residuals - network.predict(inputs)).mean())
