"""Takes the one candidate that is surely the roof's output, or asks, or says why there is none.

Weighs each candidate's behaviour, its neighbours and its name.

From a table's series and columns to the outputs that are the roof's.
"""

from collections import defaultdict
from dataclasses import replace
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple, NoReturn

import numpy as np

from fusion_pipeline.config import FileHints
from fusion_pipeline.sources.files.cells import QUOTED_CHARACTERS
from fusion_pipeline.sources.files.file import MAX_NAMED, Doubt, DoubtError, NothingToReadError
from fusion_pipeline.sources.files.finding import relations
from fusion_pipeline.sources.files.finding import relations as families
from fusion_pipeline.sources.files.finding import relations as household
from fusion_pipeline.sources.files.finding.candidates import (
    Candidate,
    DayGrid,
    Likeness,
    Sky,
    against_daylight,
    candidate_of,
)
from fusion_pipeline.sources.files.finding.relations import summed
from fusion_pipeline.sources.files.names import POWER_UNITS, claim_of, is_per_kwp, says_dc
from fusion_pipeline.sources.files.outputs import Output
from fusion_pipeline.sources.files.series import LogTable, Subject
from fusion_pipeline.util.errors import InputError

# A battery may export what it took from the grid, so a share may exceed the PV by this factor.
MAX_SHARE_FACTOR = 1.2

_LIKE_EXPORT = "takes turns with another column, as export does with import"


class Trust(IntEnum):
    """Whether a candidate is the roof's output."""

    NO = 0
    # It is offered, and never just read.
    POSSIBLE = 1
    SURE = 2
    # The home's balance needs it as a source.
    PROVEN = 3


class Verdict(NamedTuple):
    """`reason` completes a sentence that begins with the candidate's name."""

    trust: Trust
    reason: str = ""


class CandidateEvidence:
    """What the candidates of one table show."""

    def __init__(self, candidates: list[Candidate], sky: Sky | None) -> None:
        self.candidates = candidates
        self.findings = {one: against_daylight(one, sky) for one in candidates}
        self.by_day = [
            one
            for one, finding in self.findings.items()
            if one.has_hours and one.high > 0 and finding.likeness >= Likeness.UNLIKE
        ]
        self.sides = {one: household.side_in_balance(one, self._others(one)) for one in self.by_day}
        self.exports = [
            one
            for one in self.by_day
            if self.sides[one] <= 0 and household.takes_turns(one, self._others(one))
        ]

    def verdict_on(self, candidate: Candidate) -> Verdict:
        """Whether the candidate is PV, and if that is not sure, why."""
        likeness, reason = self.findings[candidate]
        is_named_pv = candidate.claim == "pv"
        if likeness == Likeness.ACTIVE_AT_NIGHT and (self._others(candidate) or not is_named_pv):
            return Verdict(Trust.NO, reason)
        if candidate.claim not in ("share", "other"):
            return self._by_behaviour(candidate)
        is_sure = likeness == Likeness.SUNLIKE and self._by_behaviour(candidate).trust >= Trust.SURE
        return Verdict(Trust.POSSIBLE if is_sure else Trust.NO, "is named as something else")

    def _by_behaviour(self, candidate: Candidate) -> Verdict:
        likeness, _ = self.findings[candidate]
        others = self._others(candidate)
        is_named_pv = candidate.claim == "pv"
        side = self.sides.get(candidate, 0)
        if side < 0:
            return Verdict(Trust.POSSIBLE if is_named_pv else Trust.NO, "is one of the home's uses")
        whole = self._whole_of(candidate)
        if whole:
            is_in_doubt = is_named_pv and whole.claim != "pv"
            trust = Trust.POSSIBLE if is_in_doubt else Trust.NO
            return Verdict(trust, f"is less than {whole.name}")

        is_self_use = candidate.has_hours and any(
            relations.is_capped_copy(candidate, other) for other in others
        )
        if side > 0 and not is_self_use:
            if candidate in self._arrays_in_doubt():
                return Verdict(Trust.POSSIBLE, "is not the home's only source by day")
            if likeness >= Likeness.UNEVEN:
                return Verdict(Trust.PROVEN)
        if is_named_pv:
            # A faulty log is still the roof's, and the rules for usable days will name its faults.
            is_export = candidate in self.exports and not household.feeds_others(candidate, others)
            return Verdict(Trust.POSSIBLE, _LIKE_EXPORT) if is_export else Verdict(Trust.SURE)
        if is_self_use:
            return Verdict(Trust.NO, "is never more than another column, as self-use is")
        return self._on_unnamed(candidate)

    def _on_unnamed(self, candidate: Candidate) -> Verdict:
        likeness, reason = self.findings[candidate]
        others = self._others(candidate)
        if not candidate.has_hours:
            is_alone = not any(_is_a_rival_by_name(candidate, other) for other in others)
            is_taken = likeness == Likeness.UNSEEN and is_alone
            return Verdict(Trust.SURE if is_taken else Trust.POSSIBLE, reason)
        if likeness == Likeness.FAR_FROM_NOON and self.by_day:
            return Verdict(Trust.NO, reason)

        is_export = candidate in self.exports
        if household.feeds_others(candidate, others):
            is_sure = likeness >= Likeness.UNEVEN and not is_export
            return Verdict(Trust.SURE if is_sure else Trust.POSSIBLE, reason or _LIKE_EXPORT)
        # With a small load, the export of a sunny week is as even as PV. Import gives it away.
        has_import = household.has_import_beside_it(candidate, others)
        if is_export or (has_import and likeness < Likeness.SUNLIKE):
            return Verdict(Trust.NO, _LIKE_EXPORT)
        if likeness < Likeness.SUNLIKE:
            return Verdict(Trust.NO if likeness == Likeness.UNLIKE else Trust.POSSIBLE, reason)
        if has_import or any(map(self._may_be_import, others)):
            return Verdict(Trust.POSSIBLE, "may also be what is exported")
        return Verdict(Trust.SURE)

    def _may_be_import(self, candidate: Candidate) -> bool:
        """Whether it is an unnamed flow that comes and goes, as import does beside a battery."""
        is_unnamed_flow = candidate.unit is not None and candidate.claim == "unknown"
        is_at_night = self.findings[candidate].likeness <= Likeness.FAR_FROM_NOON
        return is_unnamed_flow and is_at_night and not household.is_always_on(candidate)

    def _arrays_in_doubt(self) -> list[Candidate]:
        """The sources that run all day, if there are several and one is not like a roof."""
        arrays = household.arrays_among([one for one, side in self.sides.items() if side > 0])
        is_one_unlike = any(self.findings[one].likeness == Likeness.UNLIKE for one in arrays)
        return arrays if is_one_unlike and len(arrays) > 1 else []

    def _whole_of(self, candidate: Candidate) -> Candidate | None:
        """A column that shows the candidate to be less than the roof's output, if there is one."""
        # Export may exceed one array, but not all that look like one.
        arrays = {one for one in self.by_day if self.findings[one].likeness >= Likeness.UNEVEN}
        for other in self._others(candidate):
            is_export = other.claim == "share" or other in self.exports
            arrays_total = sum(one.total for one in {candidate, *arrays} - {other})
            is_larger = other.total > MAX_SHARE_FACTOR * arrays_total > 0
            if is_export and is_larger and relations.is_comparable(candidate, other):
                return other
            is_odd = self.findings[other].likeness == Likeness.ODD
            may_be_pv = other in self.by_day and other.claim != "other" and not is_odd
            if may_be_pv and relations.is_share_of(candidate, other):
                return other
        return None

    def _others(self, candidate: Candidate) -> list[Candidate]:
        """The other candidates, but for an inverter's standby draw."""
        return [
            other
            for other in self.candidates
            if other is not candidate and not relations.is_trifle_beside(other, candidate)
        ]


def _is_a_rival_by_name(candidate: Candidate, other: Candidate) -> bool:
    """Whether `other` casts doubt on a candidate of which only the name and the size are known."""
    is_other_form = other.is_counted != candidate.is_counted and other.claim == candidate.claim
    if is_other_form and relations.twin_factor(candidate, other):
        return False
    if candidate.claim != "plain":
        return True
    # Plain "energy" is the roof's, if all other flows say what they are.
    return other.claim == "pv" or (other.claim == "unknown" and other.unit is not None)


# Two real devices differ by more than this share.
REPEATED_SHARE = 0.001
# Of several measures of one quantity, the earlier kind is read. A counter knows what a gap in the
# log produced, but a day's own total does not need the day before it.
PREFERRED_KINDS = ("energy", "today", "counter", "power")


def choose(name: str, candidates: list[Candidate], sky: Sky | None, hints: FileHints) -> Candidate:
    """The roof's output among the candidates of the table `name`. Raises unless it is sure."""
    candidates = [_with_claim_of_its_parts(candidate, candidates) for candidate in candidates]
    evidence = CandidateEvidence(candidates, sky)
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


# These bound the time. Once devices are added up, each candidate is held against each other one.
MAX_OUTPUTS = 1000
MAX_CANDIDATES = 120


def find_outputs(
    logs: dict[str, LogTable], outputs: list[Output], subject: Subject = "unknown"
) -> list[Output]:
    """Those of `outputs` that add up to the roof's. `logs` has the rows of each series."""
    table = next(iter(logs.values())).table
    too_many = InputError(f"{table.name}: has too many columns to look at; name one with `column`")
    if len(outputs) > MAX_OUTPUTS:
        raise too_many
    grid = DayGrid.of(list(logs.values()))
    if grid.days.empty:
        table.fail(f"all of its times are ones that the clocks skip in {grid.timezone}")
    candidates = _candidates(logs, outputs, grid)
    candidates = families.with_devices_summed(candidates, subject)
    candidates = [_with_short_answer(candidate, list(logs)) for candidate in candidates]
    if subject != "plants":
        candidates = families.with_namesakes_summed(candidates)
        candidates = families.with_phases_summed(candidates)
    if len(candidates) > MAX_CANDIDATES:
        raise too_many

    hints = table.file.hints
    # A hinted unit may overrule the stated ones, so their sizes say nothing.
    roof = None if hints.match and hints.unit else table.file.roof
    sky = Sky.over(roof, grid) if roof else None
    return list(choose(table.name, candidates, sky, hints).outputs)


def is_active_at_night(log: LogTable, output: Output) -> bool:
    """Whether the output flows by night as no roof's does."""
    candidate = candidate_of(log, output, answer=(), grid=DayGrid.of([log]))
    return against_daylight(candidate, sky=None).likeness == Likeness.ACTIVE_AT_NIGHT


def _candidates(logs: dict[str, LogTable], outputs: list[Output], grid: DayGrid) -> list[Candidate]:
    has_one_column = len({output.column for output in outputs}) == 1
    candidates = []
    for output in outputs:
        answer = [output.series] if output.series else []
        answer += [] if answer and has_one_column else [output.column.title]
        candidates.append(candidate_of(logs[output.series], output, tuple(answer), grid))

    yields = [one for one in candidates if is_per_kwp(one.outputs[0].column)]
    candidates = [one for one in candidates if one not in yields]
    if len(candidates) == 1:
        [candidate] = candidates
        sheet_claim = claim_of(logs[candidate.outputs[0].series].table.header.sheet.title)
        if candidate.claim in ("plain", "unknown") and sheet_claim in ("pv", "share", "other"):
            return [replace(candidate, claim=sheet_claim)]
    return [_with_claim_by_yield(candidate, yields) for candidate in candidates]


def _with_short_answer(candidate: Candidate, all_series: list[str]) -> Candidate:
    """A sum of all series is named by its column alone."""
    is_of_all_series = [output.series for output in candidate.outputs] == all_series
    if not is_of_all_series or len(all_series) == 1:
        return candidate
    return replace(candidate, answer=(candidate.outputs[0].column.title,))


def _with_claim_by_yield(candidate: Candidate, yields: list[Candidate]) -> Candidate:
    """Only PV is given for each kWp as well, in whatever language."""
    is_unnamed = candidate.claim in ("plain", "unknown")
    if is_unnamed and any(relations.is_proportional(candidate, other) for other in yields):
        return replace(candidate, claim="pv")
    return candidate
