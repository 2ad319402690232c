"""Takes the one candidate that is surely the roof's output, or asks, or says why there is none."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import NoReturn

from fusion_pipeline.config import FileHints
from fusion_pipeline.sources.files.cells import QUOTED_CHARACTERS
from fusion_pipeline.sources.files.file import (
    MAX_NAMED,
    Ambiguity,
    AmbiguityError,
    NothingToReadError,
)
from fusion_pipeline.sources.files.finding import relations
from fusion_pipeline.sources.files.finding.batteries import (
    Battery,
    battery_in,
    is_highest_at_noon,
    is_hybrid,
)
from fusion_pipeline.sources.files.finding.candidates import (
    Candidate,
    Likeness,
    Sky,
    against_daylight,
    flows_at_night,
)
from fusion_pipeline.sources.files.finding.ranking import likeliest_first
from fusion_pipeline.sources.files.finding.rating import Evidence, Rating, Trust, may_stand_in
from fusion_pipeline.sources.files.finding.relations import summed
from fusion_pipeline.sources.files.finding.survey import Survey
from fusion_pipeline.sources.files.names import (
    POWER_UNITS,
    Claim,
    battery_flow,
    claim_of,
    is_only_an_amount,
    is_per_kwp,
    says_dc,
    says_yield,
)
from fusion_pipeline.sources.files.outputs import Output
from fusion_pipeline.util.errors import InputError

# A column of PV with this share of a hybrid inverter's yield is all of its PV.
MIN_SHARE_OF_YIELD = 0.85
# Two real devices differ by more than this share.
REPEATED_SHARE = 0.001
# Of several measures of one quantity, the earlier kind is read. A counter knows what a gap in the
# log produced, but a day's own total does not need the day before it.
PREFERRED_KINDS = ("energy", "today", "counter", "power")


def _choose(name: str, candidates: list[Candidate], sky: Sky | None, hints: FileHints) -> Candidate:
    """The roof's output among the candidates of the table `name`. Raises unless it is sure."""
    candidates = [_with_claim_of_its_parts(candidate, candidates) for candidate in candidates]
    evidence = Evidence(candidates, sky)
    ratings = {candidate: evidence.rate(candidate) for candidate in candidates}
    if all(rating.trust == Trust.NO for rating in ratings.values()):
        _refuse(name, ratings)

    trusted = [one for one in candidates if ratings[one].trust >= Trust.SURE]
    parts = {part for total in trusted for part in relations.parts_of(total, candidates)}
    with_trust: dict[Trust, list[Candidate]] = defaultdict(list)
    for candidate in candidates:
        if candidate not in parts:
            with_trust[ratings[candidate].trust].append(candidate)
    if with_trust[Trust.PROVEN]:
        return summed(relations.arrays_among(with_trust[Trust.PROVEN]))

    sure = _preferred(_without_needless_hybrids(with_trust[Trust.SURE]))
    winners = _without_strings(_one_of_each_quantity(sure, hints))
    possible = [one for one in with_trust[Trust.POSSIBLE] if _competes(one, winners)]
    if evidence.stand_ins and winners:
        possible = [one for one in possible if one not in evidence.empty]
        possible += [one for one in evidence.empty if not _is_replaced(one, winners[0])]
    if len(winners) != 1 or possible:
        _ask(name, winners, _one_of_each_quantity(possible, hints), ratings, sky)
    return winners[0]


def _with_claim_of_its_parts(total: Candidate, candidates: list[Candidate]) -> Candidate:
    """A total of columns that are named as PV is PV too, whatever it is called."""
    named = [candidate for candidate in candidates if candidate.claim == "pv"]
    if total.claim in ("unknown", "plain") and relations.parts_of(total, named):
        return replace(total, claim="pv")
    return total


def _without_needless_hybrids(sure: list[Candidate]) -> list[Candidate]:
    """A column that holds the PV itself goes before a yield from which it must be computed."""
    measured = [one for one in sure if not one.is_hybrid]

    def is_needless(hybrid: Candidate) -> bool:
        # Without a unit, only a name shows that a column is not the sunshine or a current.
        pv = [one for one in measured if one.unit or one.claim == "pv"]
        return any(relations.energy_ratio(one, hybrid) >= MIN_SHARE_OF_YIELD for one in pv)

    return [one for one in sure if not (one.is_hybrid and is_needless(one))]


def _is_replaced(empty: Candidate, winner: Candidate) -> bool:
    """Whether the winner is read without a question, in place of an empty column named as PV."""
    is_like_a_roof = empty.high > 0 and against_daylight(empty, None).likeness == Likeness.SUNLIKE
    if is_like_a_roof:
        # It may be a further array that is new.
        return relations.duplicate_factor(empty, winner) is not None
    if winner.unit:
        return winner.has_hours or winner.claim == "pv"
    return winner.claim == "pv" and not empty.unit


def _preferred(sure: list[Candidate]) -> list[Candidate]:
    """Without those that give way to a better one: idle ones, DC, peaks, and those of no unit."""
    sure = [one for one in sure if one.high > 0] or sure[:1]
    sure = [one for one in sure if not says_dc(one.name)] or sure
    is_daily = any(one.is_daily for one in sure)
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
    """The best of each set of duplicates, with the unit that the others reveal."""

    def rank(candidate: Candidate) -> tuple[bool, ...]:
        wants_power = hints.unit in POWER_UNITS or hints.kind == "power"
        is_earlier = [candidate.kind == kind for kind in PREFERRED_KINDS]
        suits_hints = wants_power and candidate.kind == "power"
        is_fine = not candidate.is_coarse
        return bool(candidate.unit), suits_hints, is_fine, *is_earlier, candidate.claim == "pv"

    duplicates: dict[Candidate, list[Candidate]] = {}
    for candidate in sorted(candidates, key=rank, reverse=True):
        for best, others in duplicates.items():
            if _is_same(best, candidate, are_as_good=rank(best) == rank(candidate)):
                others.append(candidate)
                break
        else:
            duplicates[candidate] = []
    return [_with_unit_from(best, others) for best, others in duplicates.items()]


def _is_same(one: Candidate, other: Candidate, are_as_good: bool) -> bool:
    """Whether they are one quantity. Two of one rank may instead be devices of one size."""
    if not relations.duplicate_factor(one, other):
        return False
    has_a_sum = len(one.outputs) != len(other.outputs)
    is_repeated = one.claim == "pv" and relations.misfit(one, other) <= REPEATED_SHARE
    return not are_as_good or has_a_sum or is_repeated


def _with_unit_from(candidate: Candidate, others: list[Candidate]) -> Candidate:
    """A counter whose rate is a thousandth of a power is in kWh, and that power in W."""
    if candidate.unit or not candidate.is_counted:
        return candidate
    factors = [relations.duplicate_factor(one, candidate) for one in others if not one.is_counted]
    if 1000.0 in factors:
        return candidate.in_unit("kWh")
    return candidate.in_unit("Wh") if 0.001 in factors else candidate


def _without_strings(winners: list[Candidate]) -> list[Candidate]:
    """The largest alone, if the others add up to it, as an inverter's strings do."""
    by_size = sorted(winners, key=lambda winner: winner.total)
    if len(winners) > 2 and relations.duplicate_factor(by_size[-1], summed(by_size[:-1])) == 1:
        return by_size[-1:]
    return winners


def _competes(possible: Candidate, winners: list[Candidate]) -> bool:
    """Whether a merely possible candidate is likely enough to be offered beside sure ones."""
    if not winners:
        return True
    if any(relations.duplicate_factor(winner, possible) for winner in winners):
        return False
    if any(winner.claim == "pv" for winner in winners) or possible.claim in ("share", "other"):
        return False
    return possible.claim == "pv" or any(relations.is_below(one, possible) for one in winners)


def _ask(
    name: str,
    sure: list[Candidate],
    possible: list[Candidate],
    ratings: dict[Candidate, Rating],
    sky: Sky | None,
) -> NoReturn:
    offers = likeliest_first(sure) + likeliest_first(possible)
    offers.sort(key=lambda offer: offer.is_nearly_empty)
    arrays = sure + [one for one in possible if _may_be_an_array(one)]
    is_one_form = len({(one.unit, one.is_counted) for one in arrays}) == 1
    if len(arrays) > 1 and is_one_form:
        whole = summed(arrays)
        if whole.is_hybrid or against_daylight(whole, sky).likeness >= Likeness.UNEVEN:
            # Two alike are more often one quantity than two arrays. Without hours or units, too
            # little is known to put the sum first.
            has_pair = any(relations.duplicate_factor(*pair) for pair in combinations(arrays, 2))
            is_likeliest = whole.has_hours and whole.unit and not has_pair
            offers.insert(0 if is_likeliest else MAX_NAMED - 1, whole)

    cause = "several columns may hold the PV output"
    if len(offers) == 1:
        [reason] = {ratings[one].reason for one in ratings if one.answer == offers[0].answer}
        cause = f"{offers[0].name} may be the PV output, but {reason}"
    answers = tuple(offer.answer for offer in offers[:MAX_NAMED])
    raise AmbiguityError(name, Ambiguity(cause, "column", answers))


def _may_be_an_array(candidate: Candidate) -> bool:
    likeness = against_daylight(candidate, sky=None).likeness
    is_by_day = likeness in (Likeness.UNLIKE, Likeness.UNEVEN, Likeness.SUNLIKE)
    return is_by_day and candidate.claim not in ("share", "other")


def _refuse(name: str, ratings: dict[Candidate, Rating]) -> NoReturn:
    reasons = [f"{one.name[:QUOTED_CHARACTERS]} {why}" for one, (_, why) in ratings.items()]
    more = f"; nor do {len(reasons) - MAX_NAMED} more" if len(reasons) > MAX_NAMED else ""
    raise NothingToReadError(
        f"{name}: no column looks like PV output: {'; '.join(reasons[:MAX_NAMED])}{more}. "
        "Export what the inverter produced. If a column here is that, name it with `column` in "
        "fusion.toml"
    )


# These bound the time. Once devices are added up, each candidate is compared with each other one.
MAX_OUTPUTS = 1000
MAX_CANDIDATES = 120


def find_outputs(survey: Survey) -> list[Output]:
    """Those of the survey's outputs that add up to the roof's PV output.

    Raises:
        AmbiguityError: Several may be the output, or one that is not sure.
        NothingToReadError: None looks like it. The message gives the reason for each.
    """
    table = survey.table
    too_many = InputError(f"{table.name}: has too many columns to look at; name one with `column`")
    if len(survey.outputs) > MAX_OUTPUTS:
        raise too_many
    candidates = _candidates(survey)
    battery = battery_in(survey)
    if battery:
        candidates = _with_hybrids(candidates, battery, survey)
    candidates = relations.with_devices_summed(candidates, survey.subject)
    candidates = [survey.with_answer(one) if len(one.outputs) > 1 else one for one in candidates]
    if survey.subject != "plants":
        candidates = relations.with_numbered_summed(candidates)
        candidates = relations.with_phases_summed(candidates)
    if len(candidates) > MAX_CANDIDATES:
        raise too_many
    return list(_choose(table.name, candidates, survey.sky, table.file.hints).outputs)


def confirmed_outputs(survey: Survey, outputs: list[Output]) -> list[Output]:
    """The outputs that a vendor or the like names, unless the values show that others are the PV.

    Raises AmbiguityError if that is open.
    """
    others = survey.others(outputs)
    if not others:
        return outputs
    named = survey.total(outputs)
    if named.is_nearly_empty:
        is_in_doubt = any(may_stand_in(survey.candidate(other)) for other in others)
    else:
        # Without a unit, a column may be anything, but for a battery's flow.
        others = [one for one in others if one.unit or battery_flow(survey.name_of(one))]
        has_named_pv = any(claim_of(survey.name_of(other)) == "pv" for other in others)
        # A common name such as `power_kw` may be some other flow's.
        is_plain = len(outputs) == 1 and claim_of(survey.name_of(outputs[0])) == "plain"
        has_battery_in_it = is_hybrid(named, battery_in(survey))
        is_in_doubt = has_battery_in_it or flows_at_night(named) or (is_plain and has_named_pv)
    if is_in_doubt and others:
        declared = [replace(output, is_declared=True) for output in outputs]
        with suppress(NothingToReadError):
            return find_outputs(replace(survey, outputs=[*declared, *others]))
    return outputs


def _candidates(survey: Survey) -> list[Candidate]:
    candidates = [survey.candidate(output) for output in survey.outputs]
    yields = [one for one in candidates if is_per_kwp(one.outputs[0].column)]
    candidates = [one for one in candidates if one not in yields]
    if len(candidates) == 1:
        [candidate] = candidates
        sheet_claim = claim_of(survey.table.header.sheet.title)
        if candidate.claim in ("plain", "unknown") and sheet_claim in ("pv", "share", "other"):
            return [replace(candidate, claim=sheet_claim)]
    return [_with_claim_by_yield(candidate, yields) for candidate in candidates]


def _with_hybrids(candidates: list[Candidate], battery: Battery, survey: Survey) -> list[Candidate]:
    """The candidates of a table with a battery, with each yield that includes it marked as hybrid.

    A battery may cover a home's load all night, so only a name tells the yield from that.
    """
    by_output = {one.outputs[0]: one for one in candidates}
    for output, candidate in by_output.items():
        if battery_flow(survey.name_of(output)) and not output.is_declared:
            by_output[output] = replace(candidate, claim="other")
    may_be_yields = [output for output, one in by_output.items() if one.claim != "other"]
    for group in survey.by_quantity(may_be_yields):
        name = survey.name_of(group[0])
        is_declared = group[0].is_declared
        if not (is_declared or says_yield(name) or is_only_an_amount(name)):
            continue
        total = survey.total(group)
        if is_hybrid(total, battery):
            is_yield = says_yield(name) or (is_declared and is_highest_at_noon(total))
            for part in group[1:]:
                del by_output[part]
            claim: Claim = "pv" if is_yield else "plain"
            by_output[group[0]] = replace(total, claim=claim, is_hybrid=True)
    return list(by_output.values())


def _with_claim_by_yield(candidate: Candidate, yields: list[Candidate]) -> Candidate:
    """Only PV is given for each kWp as well, in whatever language."""
    is_unnamed = candidate.claim in ("plain", "unknown")
    if is_unnamed and any(relations.is_proportional(candidate, other) for other in yields):
        return replace(candidate, claim="pv")
    return candidate
