"""What a day may bring for the roof itself, and what that makes of the free roof's forecast."""

from typing import NamedTuple

import numpy as np

# A covered roof's share is one of these multiples of the last one, all equally likely.
COVERED_SHARE_MULTIPLES = np.array([0.0, 0.5, 1.0, 1.5, 3.0])
# A smaller chance is left to the past errors, which know of such rare days.
MIN_CHANCE = 0.02
# The free roof's forecast is laid out as so many equally likely values.
_FREE_LEVELS = (np.arange(200) + 0.5) / 200


class Prospects(NamedTuple):
    """By day and outcome: a factor on the free roof's output at its level, and its chance."""

    factors: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(
        cls,
        rival_factor: np.ndarray,
        rival_chance: np.ndarray,
        covered_share: np.ndarray,
        cover_chance: np.ndarray,
    ) -> "Prospects":
        """By day, the roof stays as it is, has stepped to its rival level, or is covered."""
        rival_chance = np.where(rival_chance > MIN_CHANCE, rival_chance, 0)
        cover_chance = np.where(cover_chance > MIN_CHANCE, cover_chance, 0)
        covered_factors = np.minimum(np.outer(covered_share, COVERED_SHARE_MULTIPLES), 1)
        count = len(COVERED_SHARE_MULTIPLES)
        free_chance = 1 - cover_chance
        factors = [np.ones(len(rival_factor)), rival_factor, covered_factors]
        chances = [
            free_chance * (1 - rival_chance),
            free_chance * rival_chance,
            np.outer(cover_chance, np.full(count, 1 / count)),
        ]
        return cls(np.column_stack(factors), np.column_stack(chances))

    @property
    def is_sure(self) -> np.ndarray:
        """By day: whether the roof stays as it is."""
        return self.chances[:, 0] == 1

    @property
    def highest_factor(self) -> np.ndarray:
        """By day: the highest that has a chance."""
        return np.where(self.chances > 0, self.factors, 0).max(axis=1)

    @property
    def central_factor(self) -> np.ndarray:
        """By day: the mean of the middle half. It is nearly the median, but does not leap."""
        order = self.factors.argsort(axis=1, kind="stable")
        factors = np.take_along_axis(self.factors, order, axis=1)
        ends = np.take_along_axis(self.chances, order, axis=1).cumsum(axis=1)
        weights = np.diff(ends.clip(0.25, 0.75), axis=1, prepend=0.25)
        return (weights * factors).sum(axis=1) / weights.sum(axis=1)

    def mixed_kwh(self, free_kwh: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """By day and ascending level: the quantiles over all outcomes, from the free roof's."""
        mixed_kwh = free_kwh.copy()
        for day in np.flatnonzero(~self.is_sure):
            values_kwh = np.outer(self.factors[day], np.interp(_FREE_LEVELS, levels, free_kwh[day]))
            weights = np.broadcast_to(self.chances[day][:, None], values_kwh.shape)
            mixed_kwh[day] = np.quantile(values_kwh, levels, method="inverted_cdf", weights=weights)
        return mixed_kwh
