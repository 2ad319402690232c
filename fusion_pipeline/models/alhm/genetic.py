"""A genetic algorithm on vectors of real numbers."""

from collections.abc import Callable

import numpy as np

MUTATION_RATE = 0.1
ELITES = 2


def evolve(
    loss: Callable[[np.ndarray], float],
    population: np.ndarray,
    generations: int,
    random: np.random.Generator,
) -> np.ndarray:
    """The fittest descendant of the rows of `population`; never worse than the best of them."""
    spread, children = population.std(axis=0), len(population) - ELITES
    losses = np.array([loss(genes) for genes in population])
    for _ in range(generations):
        order = np.argsort(losses, kind="stable")
        population, losses = population[order], losses[order]
        # Tournaments of two: in a sorted population the lower number wins.
        mothers, fathers = population[random.integers(len(order), size=(2, 2, children)).min(0)]
        # A blend may pass either parent, or the population would shrink to its mean.
        offspring = mothers + random.uniform(-0.25, 1.25, mothers.shape) * (fathers - mothers)
        offspring += (random.random(mothers.shape) < MUTATION_RATE) * random.normal(
            0, spread, mothers.shape
        )
        population = np.vstack([population[:ELITES], offspring])
        losses = np.concatenate([losses[:ELITES], [loss(genes) for genes in offspring]])
    return population[losses.argmin()]
