"""Takes the one candidate that is surely the roof's output, or asks, or says why there is none."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import NoReturn

import numpy as np

from fusion_pipeline.config import FileHints
from fusion_pipeline.readers.cells import QUOTED_CHARACTERS
from fusion_pipeline.readers.doubts import MAX_NAMED, Doubt, DoubtError
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.finding import household, relations
from fusion_pipeline.readers.finding.candidates import Candidate
from fusion_pipeline.readers.finding.daylight import Likeness, Sky, against_daylight
from fusion_pipeline.readers.finding.families import summed
from fusion_pipeline.readers.finding.verdicts import Evidence, Trust, Verdict
from fusion_pipeline.readers.names import says_dc
from fusion_pipeline.readers.units import POWER_UNITS

# Two real devices differ by more than this share.
REPEATED_SHARE = 0.001
# Of several measures of one quantity, the earlier kind is read. A counter knows what a gap in the
# log produced, but a day's own total does not need the day before it.
PREFERRED_KINDS = ("energy", "today", "counter", "power")


def choose(name: str, candidates: list[Candidate], sky: Sky | None, hints: FileHints) -> Candidate:
    """The roof's output among the candidates of the table `name`. Raises unless it is sure."""
    candidates = [_with_claim_of_its_parts(candidate, candidates) for candidate in candidates]
    evidence = Evidence(candidates, sky)
    verdicts = {candidate: evidence.verdict_on(candidate) for candidate in candidates}
    if all(verdict.trust == Trust.NO for verdict in verdicts.values()):
        _refuse(name, verdicts)

    trusted = [one for one in candidates if verdicts[one].trust >= Trust.SURE]
    parts = {part for total in trusted for part in relations.parts_of(total, candidates)}
    with_trust: dict[Trust, list[Candidate]] = defaultdict(list)
    for candidate in candidates:
        if candidate not in parts:
            with_trust[verdicts[candidate].trust].append(candidate)
    if with_trust[Trust.PROVEN]:
        return summed(household.arrays_among(with_trust[Trust.PROVEN]))

    winners = _without_strings(_one_of_each_quantity(_foremost(with_trust[Trust.SURE]), hints))
    doubtful = [one for one in with_trust[Trust.POSSIBLE] if _is_a_rival(one, winners)]
    if len(winners) != 1 or doubtful:
        _ask(name, winners, _one_of_each_quantity(doubtful, hints), verdicts, sky)
    return winners[0]


def _with_claim_of_its_parts(total: Candidate, candidates: list[Candidate]) -> Candidate:
    """A total of columns that are named as PV is PV too, whatever it is called."""
    named = [candidate for candidate in candidates if candidate.claim == "pv"]
    if total.claim in ("unknown", "plain") and relations.parts_of(total, named):
        return replace(total, claim="pv")
    return total


def _foremost(sure: list[Candidate]) -> list[Candidate]:
    """Without those that give way to a better one: idle ones, DC, peaks, and those of no unit."""
    sure = [one for one in sure if one.high > 0] or sure[:1]
    sure = [one for one in sure if not says_dc(one.name)] or sure
    is_daily = any(one.rates.shape[1] == 1 for one in sure)
    if is_daily:
        sure = [one for one in sure if one.kind != "power"] or sure
    # Behaviour cannot tell a current from a power, nor anything in daily rows.
    has_units = any(one.unit for one in sure)
    sure = [one for one in sure if one.unit or not has_units or _outranks_units(one, sure)]
    if is_daily or not has_units:
        sure = [one for one in sure if one.claim == "pv"] or sure
    return sure


def _outranks_units(candidate: Candidate, sure: list[Candidate]) -> bool:
    return candidate.claim == "pv" and not any(one.unit and one.claim == "pv" for one in sure)


def _one_of_each_quantity(candidates: list[Candidate], hints: FileHints) -> list[Candidate]:
    """The best of each set of twins, with the unit that its twins reveal."""

    def rank(candidate: Candidate) -> tuple[bool, ...]:
        wants_power = hints.unit in POWER_UNITS or hints.kind == "power"
        is_earlier = [candidate.kind == kind for kind in PREFERRED_KINDS]
        suits_hints = wants_power and candidate.kind == "power"
        is_fine = not candidate.is_coarse
        return bool(candidate.unit), suits_hints, is_fine, *is_earlier, candidate.claim == "pv"

    twins: dict[Candidate, list[Candidate]] = {}
    for candidate in sorted(candidates, key=rank, reverse=True):
        for best, its_twins in twins.items():
            if _is_same(best, candidate, are_as_good=rank(best) == rank(candidate)):
                its_twins.append(candidate)
                break
        else:
            twins[candidate] = []
    return [_with_unit_from(best, its_twins) for best, its_twins in twins.items()]


def _is_same(one: Candidate, other: Candidate, are_as_good: bool) -> bool:
    """Whether they are one quantity. Twins of one rank may instead be two devices of one size."""
    if not relations.twin_factor(one, other):
        return False
    has_a_sum = len(one.outputs) != len(other.outputs)
    is_repeated = one.claim == "pv" and relations.misfit(one, other) <= REPEATED_SHARE
    return not are_as_good or has_a_sum or is_repeated


def _with_unit_from(candidate: Candidate, twins: list[Candidate]) -> Candidate:
    """A counter whose rate is a thousandth of a power is in kWh, and that power in W."""
    if candidate.unit or not candidate.is_counted:
        return candidate
    factors = [relations.twin_factor(twin, candidate) for twin in twins if not twin.is_counted]
    if 1000.0 in factors:
        return candidate.in_unit("kWh")
    return candidate.in_unit("Wh") if 0.001 in factors else candidate


def _without_strings(winners: list[Candidate]) -> list[Candidate]:
    """The largest alone, if the others together are its twin, as an inverter's strings are."""
    by_size = sorted(winners, key=lambda winner: winner.total)
    if len(winners) > 2 and relations.twin_factor(by_size[-1], summed(by_size[:-1])) == 1:
        return by_size[-1:]
    return winners


def _is_a_rival(doubtful: Candidate, winners: list[Candidate]) -> bool:
    """Whether a doubtful candidate has enough for it to be asked about beside sure ones."""
    if not winners:
        return True
    if any(relations.twin_factor(winner, doubtful) for winner in winners):
        return False
    if any(winner.claim == "pv" for winner in winners) or doubtful.claim in ("share", "other"):
        return False
    return doubtful.claim == "pv" or any(relations.is_below(one, doubtful) for one in winners)


def _ask(
    name: str,
    sure: list[Candidate],
    doubtful: list[Candidate],
    verdicts: dict[Candidate, Verdict],
    sky: Sky | None,
) -> NoReturn:
    # A roof varies with the weather, and more than any share of it does.
    offers = sorted(sure, key=_spread, reverse=True) + sorted(doubtful, key=_spread, reverse=True)
    arrays = sure + [one for one in doubtful if _may_be_an_array(one)]
    is_one_form = len({(one.unit, one.is_counted) for one in arrays}) == 1
    if len(arrays) > 1 and is_one_form:
        whole = summed(arrays)
        if against_daylight(whole, sky).likeness >= Likeness.UNEVEN:
            # Twins are more often one quantity than two arrays. Without hours or units, too little
            # is known to put the sum first.
            has_twins = any(relations.twin_factor(*pair) for pair in combinations(arrays, 2))
            is_likeliest = whole.has_hours and whole.unit and not has_twins
            offers.insert(0 if is_likeliest else MAX_NAMED - 1, whole)

    cause = "several columns may hold the PV output"
    if len(offers) == 1:
        [reason] = {verdicts[one].reason for one in verdicts if one.answer == offers[0].answer}
        cause = f"{offers[0].name} may be the PV output, but {reason}"
    answers = tuple(offer.answer for offer in offers[:MAX_NAMED])
    raise DoubtError(name, Doubt(cause, "column", answers))


def _may_be_an_array(candidate: Candidate) -> bool:
    likeness = against_daylight(candidate, sky=None).likeness
    is_by_day = likeness in (Likeness.UNLIKE, Likeness.UNEVEN, Likeness.SUNLIKE)
    return is_by_day and candidate.claim not in ("share", "other")


def _spread(candidate: Candidate) -> float:
    known = candidate.rates[~np.isnan(candidate.rates)]
    return float(known.std()) if len(known) else 0.0


def _refuse(name: str, verdicts: dict[Candidate, Verdict]) -> NoReturn:
    reasons = [f"{one.name[:QUOTED_CHARACTERS]} {why}" for one, (_, why) in verdicts.items()]
    more = f"; nor do {len(reasons) - MAX_NAMED} more" if len(reasons) > MAX_NAMED else ""
    raise NothingToReadError(
        f"{name}: no column looks like PV output: {'; '.join(reasons[:MAX_NAMED])}{more}. "
        "Export what the inverter produced. If a column here is that, name it with `column` in "
        "fusion.toml"
    )
