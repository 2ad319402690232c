"""Notices that the roof gives next to nothing for a while: under snow, or with a dead inverter.

Both are called a cover. Its chance is carried from day to day: the weather moves it overnight, and
the log, by Bayes' rule, in the evening.

What a day may bring for the roof itself, and what that makes of the free roof's forecast.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.roof.performance import Evidence

# All constants are set by judgement, with one snowy winter in view.

# On any day a cover may begin unforeseen, more often while old snow lies on the ground.
ONSET_CHANCE = 0.002
ONSET_CHANCE_IN_SNOW = 0.02
# A cover lasts another day with this chance. Snow may also slide off.
STAY_CHANCE = 0.97
STAY_CHANCE_IN_SNOW = 0.92
# This much fresh snow leaves 1/e of the chance of a free roof. A roof may also shed any snow.
COVERING_CM = 3.0
SHED_CHANCE = 0.1
# Warmth that can melt this much leaves 1/e of a cover's chance.
CLEARING_CM = 6.0
# A covered roof gives at most this share of the free one. Snow often covers a part of it.
MAX_COVERED_SHARE = 0.2
MAX_SHARE_IN_SNOW = 0.6
# Below that, any share down to this one is as likely as another, on a log scale.
LEAST_COVERED_SHARE = 0.005
FRESH_COVER_SHARE = 0.05
# Clouds hardly leave less than this share of a clear day, so below it their odds fall quickly.
DARKEST_CLOUD_SHARE = 0.05


class Cover(NamedTuple):
    """The fields are the columns of `roof_levels`."""

    cover_chance: float = 0.0
    covered_share: float = FRESH_COVER_SHARE


def overnight(cover: Cover, snow_change_cm: float, is_snow_lying: bool) -> Cover:
    """The cover of the next day, after the snow that falls or melts before its sunshine."""
    stay_chance = STAY_CHANCE
    onset_chance = ONSET_CHANCE
    if is_snow_lying:
        stay_chance = STAY_CHANCE_IN_SNOW * np.exp(min(snow_change_cm, 0) / CLEARING_CM)
        settles_chance = (1 - SHED_CHANCE) * (1 - np.exp(-max(snow_change_cm, 0) / COVERING_CM))
        onset_chance = max(ONSET_CHANCE_IN_SNOW, settles_chance)

    old_chance = cover.cover_chance * stay_chance * (1 - onset_chance)
    chance = old_chance + onset_chance
    fresh_share = min(FRESH_COVER_SHARE, cover.covered_share)
    return Cover(chance, (old_chance * cover.covered_share + onset_chance * fresh_share) / chance)


def after_the_day(
    cover: Cover, day: Evidence, clear_share: float, sky: float, is_snow_lying: bool
) -> Cover:
    """The cover, given one day's log. `clear_share` and `sky` say what a free roof would give."""
    share = day.share.item() / (clear_share * sky)
    max_share = MAX_SHARE_IN_SNOW if is_snow_lying else MAX_COVERED_SHARE
    if share > max_share:
        return Cover()
    if_covered = cover.cover_chance / np.log(max_share / LEAST_COVERED_SHARE)
    by_clouds = day.densities(np.array([clear_share])).item()
    by_clouds *= min(share * sky / DARKEST_CLOUD_SHARE, 1) ** 2
    if_free = (1 - cover.cover_chance) * by_clouds
    return Cover(if_covered / (if_covered + if_free), share)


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
