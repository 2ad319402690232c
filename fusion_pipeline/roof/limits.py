"""Upper limits of a forecast: from the site's rating, and from the roof's best days so far."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.config import FusionSettings, Site
from fusion_pipeline.util.arrays import Groups, ratio

# The constants are set by judgement.

# A year holds the roof's best day under each height of the sun.
MEMORY_DAYS = 365
# The sun stands alike on days whose clear skies differ by less than this factor.
ALIKE_FACTOR = 1.3
# A roof has shown its best once it has had so many days that were forecast to be this clear.
MIN_BRIGHT_DAYS = 5
BRIGHT_CLEARNESS = 0.7
# A day may beat the best one so far, or the one that is assumed, by this factor.
MARGIN = 1.1


def power_limit_kw(site: Site, settings: FusionSettings) -> float:
    """The method's P_max: as it is set, or else what the arrays and inverters allow."""
    return settings.p_max or site.max_power_kw


def energy_limit_kwh(limit_kw: np.ndarray | float, length_h: np.ndarray) -> np.ndarray:
    """The most that periods can give. For a day, `length_h` is its daylight."""
    return limit_kw * length_h


def shared_out(
    totals: np.ndarray, shape: np.ndarray, limits: np.ndarray | float, groups: Groups
) -> np.ndarray:
    """Each group's total, shared among its rows like `shape`, with none above its limit.

    What a full row cannot take goes to the others. If all are full, the total comes first.
    """
    totals = totals[groups.of_row]
    shares = ratio(totals, groups.total(shape), otherwise=0) * shape
    is_full = np.zeros(len(shape), bool)
    while (shares > limits).any():
        is_full |= shares > limits
        left = totals - groups.total(np.where(is_full, limits, 0))
        gain = ratio(left, groups.total(shape * ~is_full), otherwise=0)
        shares = np.where(is_full, limits, gain * shape)
    has_room = groups.any((shape > 0) & ~is_full)[groups.of_row]
    return np.where(has_room, shares, shares * ratio(totals, groups.total(shares), otherwise=0))


class Record(NamedTuple):
    """For each day, the earlier unobstructed days, along the last axis and padded with NaN.

    `growth` is the day's performance index over theirs.
    """

    energy_kwh: np.ndarray
    peak_kw: np.ndarray
    clear_kwh: np.ndarray
    gti_kwh: np.ndarray
    growth: np.ndarray

    @property
    def is_bright(self) -> np.ndarray:
        return (self.gti_kwh > BRIGHT_CLEARNESS * self.clear_kwh) & (self.energy_kwh > 0)

    @property
    def highest_kw(self) -> np.ndarray:
        """By day: the best hour so far. A roof that has lost panels may still fill its inverter."""
        return _highest(self.peak_kw * np.maximum(self.growth, 1))


def best_day_kwh(record: Record, clear_kwh: np.ndarray, assumed_kwh: np.ndarray) -> np.ndarray:
    """The most that each day can give: the best earlier day under a like sun, plus a margin.

    Args:
        record: The earlier days.
        clear_kwh: Each day's clear-sky energy, to which the earlier days are scaled.
        assumed_kwh: A best day that counts too, until the record has enough bright days.

    Returns:
        By day, the limit in kWh. The rule is by judgement.
    """
    sun_factor = ratio(clear_kwh[:, None], record.clear_kwh)
    is_alike = (sun_factor < ALIKE_FACTOR) & (sun_factor > 1 / ALIKE_FACTOR)
    as_today_kwh = np.where(is_alike, record.energy_kwh * record.growth * sun_factor, np.nan)
    seen_kwh = MARGIN * _highest(as_today_kwh)
    has_shown = (is_alike & record.is_bright).sum(axis=1) >= MIN_BRIGHT_DAYS
    return np.where(has_shown, seen_kwh, np.maximum(seen_kwh, MARGIN * assumed_kwh))


def best_hour_kw(record: Record, clear_kwh: np.ndarray) -> np.ndarray:
    """By day: the highest mean power of an hour so far; infinite until the roof has shown it.

    Under a higher sun than the roof has seen, it is that much more.
    """
    is_shown = record.is_bright & ~np.isnan(record.peak_kw)
    highest_sun_kwh = _highest(np.where(is_shown, record.clear_kwh, np.nan))
    sun_factor = np.maximum(ratio(clear_kwh, highest_sun_kwh, otherwise=1), 1)
    has_shown = is_shown.sum(axis=1) >= MIN_BRIGHT_DAYS
    return np.where(has_shown, record.highest_kw * sun_factor, np.inf)


def _highest(values: np.ndarray) -> np.ndarray:
    """Along the last axis; 0 where all are NaN."""
    return np.fmax.reduce(values, axis=-1, initial=0)
