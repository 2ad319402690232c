"""Notices that the roof gives next to nothing for a while: under snow, or with a dead inverter.

Both are called a cover. Its chance is carried from day to day: the weather moves it overnight, and
the log, by Bayes' rule, in the evening.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.roof.evidence import Evidence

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
