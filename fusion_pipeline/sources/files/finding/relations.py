"""How candidates relate to each other: as parts of a total, as shares, or as duplicates.

Duplicates measure one quantity, as a power and its counter do. Phases, strings and devices add up.
A home's energy balance, in which sources equal use, storage and export, tells PV from other flows.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.finding.candidates import (
    MIN_HOURS,
    Candidate,
    Likeness,
    against_daylight,
    mean_day,
)
from fusion_pipeline.sources.files.names import is_numbered, says_dc, stem_of
from fusion_pipeline.sources.files.series import Subject

# One candidate is below another if no more than this share of its energy exceeds the other.
EXCESS_SHARE = 0.05
# An inverter's standby draw is below this share of its output, and a home's import above it.
NEGLIGIBLE_SHARE = 0.005
# Rates that differ by less than this share are equal, and so are a total and its parts.
EQUAL_SHARE = 0.01
# Two measures of one quantity, as before and after the inverter, differ by less than this share.
DUPLICATE_SHARE = 0.1
# Their mean days differ by less than this share, which allows for stamps an hour apart.
DUPLICATE_SHAPE_SHARE = 0.4
# Two measures contradict each other if more than a few days differ by more than this share. That
# allows for the losses of an inverter and a battery, and for a counter's odd jump.
AGREEMENT_SHARE = 0.15
MAX_DIFFERING_DAY_SHARE = 0.2
MIN_COMPARED_DAYS = 2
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


def is_negligible_beside(small: Candidate, candidate: Candidate) -> bool:
    """Whether it flows, but too little to be one of a home's flows."""
    has_units = bool(small.unit and candidate.unit)
    return has_units and 0 < small.high < NEGLIGIBLE_SHARE * candidate.high


def is_share_of(share: Candidate, whole: Candidate) -> bool:
    """Whether `share` is what a home exports or stores of `whole`, or what it uses of it."""
    if share.is_counted != whole.is_counted or not is_below(share, whole):
        return False
    # Days on which a device was not yet there, or was off, show nothing.
    is_active_day = (share.rates > 0).any(axis=1, keepdims=True)
    is_informative = is_active_day & (whole.rates > 0) & ~np.isnan(share.rates)
    if not is_informative.any():
        return False
    own = share.rates[is_informative].clip(min=0)
    wholes = whole.rates[is_informative]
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
    found = {part for parts in [*sums, below] if _adds_up(parts, total) for part in parts}
    return [other for other in others if other in found]


def _adds_up(parts: Sequence[Candidate], total: Candidate) -> bool:
    """Whether two or more parts give the total, hour by hour."""
    # Most sums are far off, which their totals show quickly.
    is_near = abs(sum(part.total for part in parts) - total.total) < DUPLICATE_SHARE * total.total
    if len(parts) < 2 or not is_near:
        return False
    rates = np.nansum([part.rates for part in parts], axis=0)
    return bool(np.nansum(np.abs(rates - total.rates)) <= EQUAL_SHARE * total.total)


def duplicate_factor(one: Candidate, other: Candidate) -> float | None:
    """If both measure one quantity, the power of 1000 by which `one` is the larger; else None."""
    if one.total <= 0 or other.total <= 0:
        return None
    shapes = [mean_day(each.rates) / np.abs(mean_day(each.rates)).sum() for each in (one, other)]
    if np.abs(np.subtract(*shapes)).sum() > DUPLICATE_SHAPE_SHARE:
        return None

    for factor, per_row in _conversions(one, other):
        if misfit(one, other, factor * per_row) <= DUPLICATE_SHARE:
            return factor
    return None


def _conversions(one: Candidate, other: Candidate) -> list[tuple[float, float]]:
    """What may turn the rates of `other` into those of `one`: a power of 1000, and a row's hours.

    Without a unit, a row's value may be its power or its energy.
    """
    factors = [1.0] if one.unit and other.unit else [1.0, 1000.0, 0.001]
    per_row = [1.0]
    if one.is_counted != other.is_counted:
        plain = other if one.is_counted else one
        per_row += [] if plain.unit else [plain.step_h if plain is one else 1 / plain.step_h]
    return list(product(factors, per_row))


def energy_ratio(one: Candidate, other: Candidate) -> float:
    """The energy of `one` over that of `other` where both are known, in the nearest open unit."""
    own, others = (rates.clip(min=0).sum() for rates in _where_both_are_known(one, other))
    if own == 0 or others == 0:
        return 0.0 if own == 0 else np.inf
    ratios = [own / (factor * per_row * others) for factor, per_row in _conversions(one, other)]
    return float(min(ratios, key=lambda ratio: abs(np.log(ratio))))


def agrees(one: Candidate, other: Candidate) -> bool | None:
    """Whether both give the same energy day by day; None if they share too little to tell."""
    own, _ = _where_both_are_known(one, other)
    if len(own) < (MIN_COMPARED_DAYS if one.is_daily else MIN_HOURS):
        return None
    # From one day to the next, a battery moves energy and a counter may be read late.
    if one.is_daily and abs(np.log(energy_ratio(one, other) or np.inf)) <= AGREEMENT_SHARE:
        return True
    shares = [
        _differing_day_share(one, rates, factor * per_row, other.smallest_rise)
        for rates in _alignments(one, other)
        for factor, per_row in _conversions(one, other)
    ]
    return min(shares) <= MAX_DIFFERING_DAY_SHARE


def _differing_day_share(one: Candidate, rates: np.ndarray, factor: float, step: float) -> float:
    """The share of days on which `one` differs from `factor` times a meter's `rates`.

    `step` is that meter's resolution. Only the hours that both have count.
    """
    is_known = ~np.isnan(one.rates + rates)
    own = np.where(is_known, one.rates.clip(min=0), 0)
    others = np.where(is_known, factor * rates.clip(min=0), 0)
    larger = np.maximum(own.sum(axis=1), others.sum(axis=1))
    allowed = AGREEMENT_SHARE * larger + one.smallest_rise + factor * step
    if not one.is_daily:
        # Their stamps may mark different ends of a step, which shows where a stretch is cut off.
        is_at_edge = ~(np.roll(is_known, 1) & np.roll(is_known, -1))
        allowed += min(one.step_h, 1) * (np.minimum(own, others) * is_at_edge).sum(axis=1)
    does_differ = np.abs((own - others).sum(axis=1)) > allowed
    return float(does_differ.sum() / max(1, np.count_nonzero(larger)))


def _alignments(one: Candidate, other: Candidate) -> list[np.ndarray]:
    """The rates of `other`. A counter in a daily row may have been read at either end of it."""
    if not other.is_daily or one.is_counted == other.is_counted:
        return [other.rates]
    return [other.rates, np.roll(other.rates, 1 if one.is_counted else -1, axis=0)]


def misfit(one: Candidate, other: Candidate, factor: float = 1.0) -> float:
    """By which share the daily totals of `one` differ from `factor` times those of `other`."""
    misfits = []
    for rates in _alignments(one, other):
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


PHASE_COUNT = 3
# An inverter feeds its phases evenly, to within this share.
PHASE_IMBALANCE = 0.03


def with_devices_summed(candidates: list[Candidate], subject: Subject) -> list[Candidate]:
    """The candidates, with one sum in place of each column's series that are devices."""
    for members in _grouped(candidates, lambda one: one.outputs[0].column):
        are_named_devices = subject == "devices" and all(map(_may_be_a_device, members))
        if are_named_devices or (subject == "likely devices" and _look_like_devices(members)):
            candidates = _with_sum(candidates, _devices_among(members))
    return candidates


def with_numbered_summed(candidates: list[Candidate]) -> list[Candidate]:
    """The same for those whose names differ in a number, a phase's letter or what follows a bar."""
    numbered = [one for one in candidates if is_numbered(one.name)]
    for members in _grouped(numbered, _stems):
        claim = members[0].claim
        are_named_devices = claim == "pv" or "|" in members[0].name
        # Two alike may be the two sides of one inverter, unless they are called "L1" and "L2".
        may_be_one = len(members) == 2 and claim != "plain" and duplicate_factor(*members)
        if are_named_devices or (_look_like_devices(members) and not may_be_one):
            candidates = _with_sum(candidates, _devices_among(members))
    return candidates


def with_phases_summed(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates, with one sum in place of three unnamed neighbours that are alike."""
    for start in range(len(candidates) - PHASE_COUNT + 1):
        phases = candidates[start : start + PHASE_COUNT]
        are_alike = len({(phase.claim, phase.unit, phase.kind) for phase in phases}) == 1
        if not are_alike or phases[0].claim != "unknown" or not all(map(_is_daytime_only, phases)):
            continue
        if all(misfit(*pair) <= PHASE_IMBALANCE for pair in combinations(phases, 2)):
            return with_phases_summed(_with_sum(candidates, phases))
    return candidates


def summed(parts: Sequence[Candidate]) -> Candidate:
    """One candidate for all parts, of the kind of the largest."""
    largest = max(parts, key=lambda part: part.total)
    outputs = [output for part in parts for output in part.outputs]
    if largest.is_counted:
        # The counter of an idle device does not show that it is one.
        outputs = [replace(output, kind=largest.kind) for output in outputs]
    stacked = np.array([part.rates for part in parts])
    rates = np.where(np.isnan(stacked).all(axis=0), np.nan, np.nansum(stacked, axis=0))
    answer = tuple(dict.fromkeys(name for part in parts for name in part.answer))
    flows = pd.concat([part.flows for part in parts]).groupby(level=0).sum()
    whole = replace(largest, outputs=tuple(outputs), answer=answer, rates=rates, flows=flows)
    return replace(whole, is_hybrid=any(part.is_hybrid for part in parts))


def _grouped(
    candidates: list[Candidate], key: Callable[[Candidate], Hashable]
) -> list[list[Candidate]]:
    """The groups of two or more that share a key."""
    groups = defaultdict(list)
    for candidate in candidates:
        groups[key(candidate)].append(candidate)
    return [members for members in groups.values() if len(members) > 1]


def _stems(candidate: Candidate) -> Hashable:
    output = candidate.outputs[0]
    return stem_of(output.series), stem_of(output.column.name), output.unit


def _with_sum(candidates: list[Candidate], parts: list[Candidate]) -> list[Candidate]:
    if len(parts) < 2:
        return candidates
    whole = summed(parts)
    others = [candidate for candidate in candidates if candidate not in parts[1:]]
    return [whole if candidate is parts[0] else candidate for candidate in others]


def _devices_among(members: list[Candidate]) -> list[Candidate]:
    """The members that add up: none if one is the total of the others, and never a meter."""
    moving = [member for member in members if _is_moving(member)]
    if len({member.is_counted for member in moving}) > 1:
        return []
    largest = max(members, key=lambda member: member.total)
    if _adds_up([member for member in moving if member is not largest], largest):
        return []
    is_counting = any(member.is_counted for member in moving)
    return [
        member
        for member in members
        if _may_be_a_device(member) or (is_counting and not _is_moving(member))
    ]


def _look_like_devices(members: list[Candidate]) -> bool:
    """Names such as "c1" and "c2" may stand for anything, so their values must leave no doubt."""
    active = [member for member in members if member.high > 0]
    are_named_alike = len({(member.claim, says_dc(member.name)) for member in active}) == 1
    if not are_named_alike or not all(map(_is_daytime_only, active)):
        return False
    largest = max(active, key=lambda member: member.total)
    return not any(is_share_of(member, largest) for member in active)


def _is_moving(member: Candidate) -> bool:
    return len(np.unique(member.rates[~np.isnan(member.rates)].round(9))) > 1


def _may_be_a_device(member: Candidate) -> bool:
    is_meter = against_daylight(member, sky=None).likeness == Likeness.ACTIVE_AT_NIGHT
    return not is_meter and member.claim not in ("share", "other")


def _is_daytime_only(member: Candidate) -> bool:
    """Whether its hours are known, and show output by day alone."""
    likeness = against_daylight(member, sky=None).likeness
    return likeness in (Likeness.SUNLIKE, Likeness.UNEVEN)


# The load flows in nearly all hours. Import does in nearly all without export, and in no others.
NEARLY_ALL_SHARE = 0.95
# A balance closes if it leaves no more than this share of a candidate's energy unexplained.
BALANCE_SHARE = 0.02
# With fewer hours for each column, any candidate could be made up from the others.
MIN_HOURS_PER_COLUMN = 2
# The load's weight in a balance is 1, or less if another column repeats it.
MIN_LOAD_WEIGHT = 0.25
# Beside a battery, import flows in at least this share of the hours before and after the day.
SOME_TWILIGHTS_SHARE = 0.2
# A further array is active in at least this share of the first one's hours.
ALL_DAY_SHARE = 0.75
# A smaller share of a candidate may lie below it by chance.
MIN_INFORMATIVE_SHARE = 0.03


def side_in_balance(candidate: Candidate, others: Sequence[Candidate]) -> int:
    """1 if the others add up to it as to a source, -1 as to a use, and 0 if they do not.

    PV is load + export - import, while export is PV - load + import. So the load's sign tells.
    """
    terms = [
        other
        for other in others
        if is_comparable(candidate, other) and other.is_counted == candidate.is_counted
        if other.has_hours and not duplicate_factor(candidate, other)
    ]
    hours = np.column_stack([one.rates.ravel() for one in (candidate, *terms)])
    hours = hours[~np.isnan(hours).any(axis=1)]
    own = hours[:, 0]
    columns = hours[:, 1:]
    if np.count_nonzero(own) < MIN_HOURS_PER_COLUMN * max(len(terms), 1):
        return 0

    is_load = np.array([is_always_on(term) for term in terms], bool)
    weights, *_ = np.linalg.lstsq(columns, own, rcond=BALANCE_SHARE / 100)
    does_close = np.abs(own - columns @ weights).sum() <= BALANCE_SHARE * np.abs(own).sum()
    load_weights = weights[is_load & (np.abs(weights) >= MIN_LOAD_WEIGHT)]
    if not does_close or len(load_weights) == 0:
        return 0
    # Beside a small roof, import flows all day too, and has the other sign.
    return int(np.sign(load_weights.max()))


def is_always_on(candidate: Candidate) -> bool:
    """Whether it flows in nearly all of its hours, as a home's load does."""
    known_count = np.count_nonzero(~np.isnan(candidate.rates))
    return bool((candidate.rates > 0).sum() >= NEARLY_ALL_SHARE * known_count)


def arrays_among(sources: list[Candidate]) -> list[Candidate]:
    """The distinct sources that run all day. A battery or the grid helps for some hours only."""
    longest = max(sources, key=lambda source: (source.rates > 0).sum())
    arrays: list[Candidate] = []
    for source in sorted(sources, key=lambda source: -source.total):
        if any(duplicate_factor(array, source) for array in arrays):
            continue
        is_active = source.rates > 0
        is_its_daylight = (longest.rates > 0) & is_active.any(axis=1, keepdims=True)
        if is_active[is_its_daylight].sum() >= ALL_DAY_SHARE * is_its_daylight.sum() > 0:
            arrays.append(source)
    return arrays


def feeds_others(candidate: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether other columns show some of what became of the candidate's energy."""
    for other in _each_direction(others):
        is_informative = other.total >= MIN_INFORMATIVE_SHARE * candidate.total
        if is_informative and is_share_of(other, candidate):
            return True
    bought = [other for other in others if _gives_way(other, candidate)]
    return any(_fills_the_gap(candidate, *pair) for pair in product(others, bought))


def takes_turns(candidate: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether others flow whenever the candidate does not, and only then, as import does."""
    # The rows are compared, since an hour's mean would have both flowing.
    is_active = candidate.flows.to_numpy() > 0
    if is_active.all() or not is_active.any():
        return False
    times = candidate.flows.index
    flowing = [other.flows.reindex(times).to_numpy() > 0 for other in _each_direction(others)]
    opposites = [flows for flows in flowing if flows[is_active].mean() <= 1 - NEARLY_ALL_SHARE]
    return bool(opposites) and np.any(opposites, axis=0)[~is_active].mean() >= NEARLY_ALL_SHARE


def has_import_beside_it(candidate: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether another column gives way to the candidate, which is then PV or export."""
    return any(_gives_way(other, candidate) for other in _each_direction(others))


def _gives_way(other: Candidate, candidate: Candidate) -> bool:
    is_active = candidate.rates > 0
    is_next_to_day = np.roll(is_active, 1) | np.roll(is_active, -1)
    in_twilight = other.rates[is_next_to_day & (candidate.rates <= 0)] > 0
    while_high = other.rates[candidate.rates > candidate.high / 2] > 0
    if len(in_twilight) == 0 or len(while_high) == 0:
        return False
    return bool(in_twilight.mean() > max(SOME_TWILIGHTS_SHARE, 2 * while_high.mean()))


def _fills_the_gap(candidate: Candidate, load: Candidate, bought: Candidate) -> bool:
    """Whether the candidate gives all of `load` that was not `bought`, from dawn to dusk."""
    if not is_comparable(candidate, load) or not is_below(bought, load):
        return False
    gap = (load.rates - bought.rates).clip(min=0)
    unfilled = np.nansum((gap - candidate.rates).clip(min=0))
    is_dawn = (bought.rates > 0) & (candidate.rates > 0)
    return bool(unfilled < EXCESS_SHARE * np.nansum(gap[is_dawn]))


def _each_direction(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [one_way for candidate in candidates for one_way in candidate.directions]
