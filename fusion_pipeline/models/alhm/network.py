"""GABP: a three-layer network whose starting weights come from a genetic algorithm."""

from copy import copy
from typing import Self

import numpy as np
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.models.alhm.genetic import evolve

# Enough to rank starting weights.
FITNESS_ROWS = 500
# In standard deviations. One wild input should not saturate every unit.
INPUT_LIMIT = 5.0


class GeneticNetwork(RegressorMixin, BaseEstimator):
    """`units` of tanh and a linear output, trained by L-BFGS on back-propagated gradients.

    `decay` is the price of a squared weight, in squared standardised errors of one row. With
    `generations` at 0 the start is one random draw, as in plain back-propagation.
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
        self.scaler_ = StandardScaler().fit(X)
        self.mean_, self.scale_ = float(y.mean()), float(y.std()) or 1.0
        self.weights_ = self._start(self._inputs(X), (y - self.mean_) / self.scale_)
        self.weights_ = self._descend(X, y, self.iterations)
        return self

    def retrained(self, X: np.ndarray, y: np.ndarray, iterations: int) -> Self:
        """A copy that has gone on learning from the present weights."""
        other = copy(self)
        other.weights_ = self._descend(X, y, iterations)
        return other

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.mean_ + self.scale_ * self._forward(self.weights_, self._inputs(X))[1]

    def _inputs(self, X: np.ndarray) -> np.ndarray:
        """The column of ones carries the thresholds."""
        standard = (X - self.scaler_.mean_) / self.scaler_.scale_
        return np.column_stack([standard.clip(-INPUT_LIMIT, INPUT_LIMIT), np.ones(len(X))])

    def _forward(self, weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`weights` holds the output's threshold, its weights, and then the hidden layer's."""
        hidden = np.tanh(inputs @ weights[1 + self.units :].reshape(-1, self.units))
        return hidden, weights[0] + hidden @ weights[1 : 1 + self.units]

    def _start(self, inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
        random, width = np.random.default_rng(self.seed), inputs.shape[1]
        spread = np.repeat([self.units**-0.5, width**-0.5], [1 + self.units, width * self.units])
        population = spread * random.standard_normal((self.population, len(spread)))
        if not self.generations:
            return population[0]
        rows = random.permutation(len(target))[:FITNESS_ROWS]
        inputs, target = inputs[rows], target[rows]

        def loss(weights: np.ndarray) -> float:
            return float(np.square(self._forward(weights, inputs)[1] - target).mean())

        return evolve(loss, population, self.generations, random)

    def _descend(self, X: np.ndarray, y: np.ndarray, iterations: int) -> np.ndarray:
        if not iterations:
            return self.weights_
        inputs, target = self._inputs(X), (y - self.mean_) / self.scale_

        def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
            hidden, output = self._forward(weights, inputs)
            errors = output - target
            first = (inputs.T * errors) @ (1 - hidden**2) * weights[1 : 1 + self.units]
            gradient = np.concatenate([[errors.sum()], errors @ hidden, first.ravel()])
            loss = errors @ errors + self.decay * weights @ weights
            return loss / len(y), 2 * (gradient + self.decay * weights) / len(y)

        options = {"maxiter": iterations}
        return minimize(
            loss_and_gradient, self.weights_, jac=True, method="L-BFGS-B", options=options
        ).x
