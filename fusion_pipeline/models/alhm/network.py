"""GABP: a three-layer network whose starting weights come from a genetic algorithm."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.models.alhm.genetic import evolve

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

        return evolve(loss, population, self.generations, random)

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
