"""A candidate's place in a home's flows: what comes in equals what is used, stored and exported."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from fusion_pipeline.readers.finding import relations
from fusion_pipeline.readers.finding.candidates import Candidate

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
MIN_TELLING_SHARE = 0.03


def side_in_balance(candidate: Candidate, others: Sequence[Candidate]) -> int:
    """1 if the others add up to it as to a source, -1 as to a use, and 0 if they do not.

    PV is load + export - import, while export is PV - load + import. So the load's sign tells.
    """
    terms = [
        other
        for other in others
        if relations.is_comparable(candidate, other) and other.is_counted == candidate.is_counted
        if other.has_hours and not relations.twin_factor(candidate, other)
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
        if any(relations.twin_factor(array, source) for array in arrays):
            continue
        is_active = source.rates > 0
        is_its_daylight = (longest.rates > 0) & is_active.any(axis=1, keepdims=True)
        if is_active[is_its_daylight].sum() >= ALL_DAY_SHARE * is_its_daylight.sum() > 0:
            arrays.append(source)
    return arrays


def feeds_others(candidate: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether other columns show some of what became of the candidate's energy."""
    for other in _each_direction(others):
        is_telling = other.total >= MIN_TELLING_SHARE * candidate.total
        if is_telling and relations.is_share_of(other, candidate):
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
    if not relations.is_comparable(candidate, load) or not relations.is_below(bought, load):
        return False
    gap = (load.rates - bought.rates).clip(min=0)
    unfilled = np.nansum((gap - candidate.rates).clip(min=0))
    is_dawn = (bought.rates > 0) & (candidate.rates > 0)
    return bool(unfilled < relations.EXCESS_SHARE * np.nansum(gap[is_dawn]))


def _each_direction(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [one_way for candidate in candidates for one_way in candidate.directions]
