"""Snow and outages: the chance that a roof gives next to nothing, and its effect on a forecast.

Both are called an obstruction. Its chance is carried from day to day: `overnight` moves it by the
forecast snow, and `after_the_day` by the day's production.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.roof.performance import Evidence

# All constants are set by judgement, with one snowy winter in view.

# On any day an obstruction may begin unforeseen, more often while old snow lies on the ground.
ONSET_CHANCE = 0.002
ONSET_CHANCE_IN_SNOW = 0.02
# It lasts another day with this chance. Snow may also slide off.
STAY_CHANCE = 0.97
STAY_CHANCE_IN_SNOW = 0.92
# This much fresh snow leaves 1/e of the chance of a bare roof. A roof may also shed any snow.
COVERING_CM = 3.0
SHED_CHANCE = 0.1
# Warmth that can melt this much leaves 1/e of an obstruction's chance.
CLEARING_CM = 6.0
# An obstructed roof gives at most this share of its usual output. Snow often covers only a part.
MAX_COVERED_SHARE = 0.2
MAX_SHARE_IN_SNOW = 0.6
# Below that, any share down to this one is as likely as another, on a log scale.
LEAST_COVERED_SHARE = 0.005
FRESH_COVER_SHARE = 0.05
# Clouds hardly leave less than this share of a clear day, so below it their odds fall quickly.
DARKEST_CLOUD_SHARE = 0.05
# An obstructed roof's share is one of these multiples of the last one, all equally likely.
COVERED_SHARE_MULTIPLES = np.array([0.0, 0.5, 1.0, 1.5, 3.0])
# A smaller chance is left to the past errors, which know of such rare days.
MIN_CHANCE = 0.02
# The unobstructed forecast is laid out as so many equally likely values.
_SAMPLED_LEVELS = (np.arange(200) + 0.5) / 200


class Obstruction(NamedTuple):
    """Its chance, and the share of the usual output that it leaves. Both are stored columns."""

    cover_chance: float = 0.0
    covered_share: float = FRESH_COVER_SHARE


def overnight(obstruction: Obstruction, snow_change_cm: float, is_snow_lying: bool) -> Obstruction:
    """The next day's obstruction, after the snow that falls (+) or melts (-) before its sun."""
    stay_chance = STAY_CHANCE
    onset_chance = ONSET_CHANCE
    if is_snow_lying:
        stay_chance = STAY_CHANCE_IN_SNOW * np.exp(min(snow_change_cm, 0) / CLEARING_CM)
        settles_chance = (1 - SHED_CHANCE) * (1 - np.exp(-max(snow_change_cm, 0) / COVERING_CM))
        onset_chance = max(ONSET_CHANCE_IN_SNOW, settles_chance)

    old_chance = obstruction.cover_chance * stay_chance * (1 - onset_chance)
    chance = old_chance + onset_chance
    fresh_share = min(FRESH_COVER_SHARE, obstruction.covered_share)
    return Obstruction(
        chance, (old_chance * obstruction.covered_share + onset_chance * fresh_share) / chance
    )


def after_the_day(
    obstruction: Obstruction, day: Evidence, clear_share: float, sky: float, is_snow_lying: bool
) -> Obstruction:
    """Weighs snow or an outage against clouds as the cause of a low day, by Bayes' rule.

    Args:
        obstruction: As it was when the day began.
        day: That one day's production.
        clear_share: The unobstructed roof's clear day, over the stated arrays' clear sky.
        sky: The day's forecast clearness, up to 1.
        is_snow_lying: Whether the weather has snow on the ground.

    Returns:
        The obstruction as the day ends.
    """
    share = day.share.item() / (clear_share * sky)
    max_share = MAX_SHARE_IN_SNOW if is_snow_lying else MAX_COVERED_SHARE
    if share > max_share:
        return Obstruction()
    if_obstructed = obstruction.cover_chance / np.log(max_share / LEAST_COVERED_SHARE)
    by_clouds = day.densities(np.array([clear_share])).item()
    by_clouds *= min(share * sky / DARKEST_CLOUD_SHARE, 1) ** 2
    if_unobstructed = (1 - obstruction.cover_chance) * by_clouds
    return Obstruction(if_obstructed / (if_obstructed + if_unobstructed), share)


class RoofScenarios(NamedTuple):
    """By day and scenario: a factor on the unobstructed forecast, and its chance."""

    factors: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(
        cls,
        candidate_factor: np.ndarray,
        candidate_chance: np.ndarray,
        covered_share: np.ndarray,
        cover_chance: np.ndarray,
    ) -> "RoofScenarios":
        """The roof stays as it is, its candidate change point is real, or it is obstructed."""
        candidate_chance = np.where(candidate_chance > MIN_CHANCE, candidate_chance, 0)
        cover_chance = np.where(cover_chance > MIN_CHANCE, cover_chance, 0)
        covered_factors = np.minimum(np.outer(covered_share, COVERED_SHARE_MULTIPLES), 1)
        count = len(COVERED_SHARE_MULTIPLES)
        unobstructed_chance = 1 - cover_chance
        factors = [np.ones(len(candidate_factor)), candidate_factor, covered_factors]
        chances = [
            unobstructed_chance * (1 - candidate_chance),
            unobstructed_chance * candidate_chance,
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

    def mixed_kwh(self, unobstructed_kwh: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """By day and ascending level: the quantiles of the mixture of all scenarios."""
        mixed_kwh = unobstructed_kwh.copy()
        for day in np.flatnonzero(~self.is_sure):
            values_kwh = np.outer(
                self.factors[day], np.interp(_SAMPLED_LEVELS, levels, unobstructed_kwh[day])
            )
            weights = np.broadcast_to(self.chances[day][:, None], values_kwh.shape)
            mixed_kwh[day] = np.quantile(values_kwh, levels, method="inverted_cdf", weights=weights)
        return mixed_kwh
