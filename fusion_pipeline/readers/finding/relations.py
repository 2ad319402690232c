"""How two or more candidates stand to each other: as parts, shares or the same."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fusion_pipeline.readers.finding.candidates import Candidate, mean_day

# One candidate is below another if no more than this share of its energy exceeds the other.
EXCESS_SHARE = 0.05
# An inverter's standby draw is below this share of its output, and a home's import above it.
TRIFLE_SHARE = 0.005
# Rates that differ by less than this share are equal, and so are a total and its parts.
EQUAL_SHARE = 0.01
# Two measures of one quantity, as before and after the inverter, differ by less than this share.
TWIN_SHARE = 0.1
# Their mean days differ by less than this share, which allows for stamps an hour apart.
TWIN_SHAPE_SHARE = 0.4
# A total is tried against sums of up to so many of the largest candidates below it.
MAX_PARTS = 4
MAX_TRIED_PARTS = 12
# A roof's faint hours are its lowest so many. In them, a surplus has less than this share of its
# usual part of the PV, where a second array keeps its part.
FAINT_LEVEL = 0.25
SURPLUS_FADE = 0.6
# What a home uses of its PV equals the PV in some hours, and is far below it in some others.
SOME_HOURS_SHARE = 0.1
FAR_BELOW_SHARE = 0.7


def is_comparable(one: Candidate, other: Candidate) -> bool:
    """Whether their rates have one unit, as far as that can be told."""
    if one.unit and other.unit:
        return True
    return not one.unit and not other.unit and one.kind == other.kind


def is_below(lower: Candidate, upper: Candidate) -> bool:
    """Whether `lower` hardly ever exceeds `upper`."""
    if lower is upper or not is_comparable(lower, upper):
        return False
    low, high = _where_both_are_known(lower, upper)
    return bool((low - high).clip(min=0).sum() < EXCESS_SHARE * np.abs(low).sum())


def is_trifle_beside(trifle: Candidate, candidate: Candidate) -> bool:
    """Whether it flows, but too little to be one of a home's flows."""
    has_units = bool(trifle.unit and candidate.unit)
    return has_units and 0 < trifle.high < TRIFLE_SHARE * candidate.high


def is_share_of(share: Candidate, whole: Candidate) -> bool:
    """Whether `share` is what a home exports or stores of `whole`, or what it uses of it."""
    if share.is_counted != whole.is_counted or not is_below(share, whole):
        return False
    # Days on which a device was not yet there, or was off, show nothing.
    is_active_day = (share.rates > 0).any(axis=1, keepdims=True)
    is_telling = is_active_day & (whole.rates > 0) & ~np.isnan(share.rates)
    if not is_telling.any():
        return False
    own = share.rates[is_telling].clip(min=0)
    wholes = whole.rates[is_telling]
    is_faint = wholes <= np.quantile(wholes, FAINT_LEVEL)
    faint_part = np.mean(own[is_faint] / wholes[is_faint])
    is_surplus = faint_part < SURPLUS_FADE * own.sum() / wholes.sum()
    return bool(is_surplus) or is_capped_copy(share, whole)


def is_capped_copy(copy: Candidate, original: Candidate) -> bool:
    """Whether `copy` is the lesser of `original` and something else, as self-use is."""
    if not is_below(copy, original):
        return False
    if _touches_from_below(copy, original):
        return True
    low, high = _where_both_are_known(copy, original)
    is_equal = (np.abs(low - high) <= EQUAL_SHARE * high)[low > 0]
    is_far_below = (low < FAR_BELOW_SHARE * high)[high > 0]
    return all(holds.sum() > SOME_HOURS_SHARE * len(holds) for holds in (is_equal, is_far_below))


def parts_of(total: Candidate, others: Sequence[Candidate]) -> list[Candidate]:
    """All candidates that, with some others, add up to `total`."""
    below = [other for other in others if other.total > 0 and is_below(other, total)]
    below = [other for other in below if other.total < (1 - EQUAL_SHARE) * total.total]
    largest = sorted(below, key=lambda other: -other.total)[:MAX_TRIED_PARTS]
    sums = [parts for size in range(2, MAX_PARTS + 1) for parts in combinations(largest, size)]
    found = {part for parts in [*sums, below] if adds_up(parts, total) for part in parts}
    return [other for other in others if other in found]


def adds_up(parts: Sequence[Candidate], total: Candidate) -> bool:
    """Whether two or more parts give the total, hour by hour."""
    # Most sums are far off, which their totals show quickly.
    is_near = abs(sum(part.total for part in parts) - total.total) < TWIN_SHARE * total.total
    if len(parts) < 2 or not is_near:
        return False
    summed = np.nansum([part.rates for part in parts], axis=0)
    return bool(np.nansum(np.abs(summed - total.rates)) <= EQUAL_SHARE * total.total)


def twin_factor(one: Candidate, other: Candidate) -> float | None:
    """If both measure one quantity, the power of 1000 by which `one` is the larger; else None.

    Without a unit, a row's value may be its power or its energy.
    """
    if one.total <= 0 or other.total <= 0:
        return None
    shapes = [mean_day(twin.rates) / np.abs(mean_day(twin.rates)).sum() for twin in (one, other)]
    if np.abs(np.subtract(*shapes)).sum() > TWIN_SHAPE_SHARE:
        return None

    factors = [1.0] if one.unit and other.unit else [1.0, 1000.0, 0.001]
    per_row = [1.0]
    if one.is_counted != other.is_counted:
        level = other if one.is_counted else one
        per_row += [] if level.unit else [level.step_h if level is one else 1 / level.step_h]
    for factor in factors:
        if any(misfit(one, other, factor * step) <= TWIN_SHARE for step in per_row):
            return factor
    return None


def misfit(one: Candidate, other: Candidate, factor: float = 1.0) -> float:
    """By which share the daily totals of `one` differ from `factor` times those of `other`."""
    versions = [other.rates]
    is_daily = other.rates.shape[1] == 1
    if is_daily and one.is_counted != other.is_counted:
        # A counter in a daily row may have been read at either end of the day.
        versions.append(np.roll(other.rates, 1 if one.is_counted else -1, axis=0))
    misfits = []
    for rates in versions:
        differences = np.nansum(one.rates - factor * rates, axis=1)
        common = np.abs(one.rates[~np.isnan(one.rates + rates)]).sum()
        misfits.append(np.abs(differences).sum() / common if common > 0 else np.inf)
    return float(min(misfits))


def is_proportional(one: Candidate, other: Candidate) -> bool:
    """Whether they vary, and keep one ratio while they do."""
    own, others = _where_both_are_known(one, other)
    if len(np.unique(own)) < 3 or others.sum() <= 0:
        return False
    return misfit(one, other, own.sum() / others.sum()) <= 2 * EQUAL_SHARE


def _touches_from_below(copy: Candidate, original: Candidate) -> bool:
    """Whether, row by row, `copy` now and then meets a far larger one, and never crosses it."""
    if copy.total >= FAR_BELOW_SHARE * original.total:
        return False
    own = copy.flows[copy.flows > FAINT_LEVEL * copy.high]
    limit = original.flows.reindex(own.index)
    touches = (own >= (1 - EQUAL_SHARE) * limit).sum()
    crosses = (own > (1 + EQUAL_SHARE) * limit).any()
    return bool(touches > 1 and not crosses)


def _where_both_are_known(one: Candidate, other: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """The rates of each, in the slots that both have."""
    is_known = ~np.isnan(one.rates + other.rates)
    return one.rates[is_known], other.rates[is_known]
