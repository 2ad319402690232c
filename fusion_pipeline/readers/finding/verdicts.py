"""Weighs each candidate's behaviour, its neighbours and its name."""

from enum import IntEnum
from typing import NamedTuple

from fusion_pipeline.readers.finding import household, relations
from fusion_pipeline.readers.finding.candidates import Candidate
from fusion_pipeline.readers.finding.daylight import Likeness, Sky, against_daylight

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


class Evidence:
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
