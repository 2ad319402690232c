"""A genetic algorithm on vectors of real numbers."""

from collections.abc import Callable

import numpy as np

# The paper names a genetic algorithm, but gives neither its operators nor its settings.
# This is the chance that a gene of a child mutates.
MUTATION_RATE = 0.1
# So many of the fittest pass unchanged into the next generation.
ELITES = 2
# A child may lie beyond either parent, by this share of their distance. Otherwise the population
# would shrink to its mean.
BLEND_OVERSHOOT = 0.25


def evolve(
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
