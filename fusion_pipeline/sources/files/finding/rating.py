"""Rates each candidate by how it behaves, by how it relates to the others, and by its name."""

from enum import IntEnum
from typing import NamedTuple

from fusion_pipeline.sources.files.finding import relations
from fusion_pipeline.sources.files.finding.candidates import (
    Candidate,
    Likeness,
    Sky,
    against_daylight,
)
from fusion_pipeline.sources.files.names import says_grid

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


class Rating(NamedTuple):
    """`reason` completes a sentence that begins with the candidate's name."""

    trust: Trust
    reason: str = ""


class Evidence:
    """What the candidates of one table show."""

    def __init__(self, candidates: list[Candidate], sky: Sky | None) -> None:
        self.candidates = candidates
        # A column that is named as PV and lacks its values shows nothing about the others.
        self.empty = [one for one in candidates if one.claim == "pv" and one.is_nearly_empty]
        self.stand_ins = [one for one in candidates if self.empty and may_stand_in(one)]
        self.matches = {one: against_daylight(one, sky) for one in candidates}
        self.by_day = [
            one
            for one, match in self.matches.items()
            if one.has_hours and one.high > 0 and match.likeness >= Likeness.UNLIKE
        ]
        self.sides = {one: relations.side_in_balance(one, self._others(one)) for one in self.by_day}
        self.exports = [
            one
            for one in self.by_day
            if self.sides[one] <= 0 and relations.takes_turns(one, self._others(one))
        ]

    def rate(self, candidate: Candidate) -> Rating:
        """Whether the candidate is PV, and if that is not sure, why."""
        likeness, reason = self.matches[candidate]
        is_named_pv = candidate.claim == "pv"
        if candidate in self.empty and self.stand_ins:
            return Rating(Trust.POSSIBLE, "is nearly empty, while other columns show output")
        if candidate in self.stand_ins and candidate.is_daily and candidate.claim == "share":
            return Rating(Trust.POSSIBLE, "is named as something else")
        if candidate.is_hybrid:
            is_named = candidate.claim == "pv"
            return Rating(Trust.SURE if is_named else Trust.POSSIBLE, "may also be the home's load")
        if likeness == Likeness.ACTIVE_AT_NIGHT and (self._others(candidate) or not is_named_pv):
            return Rating(Trust.NO, reason)
        if candidate.claim not in ("share", "other"):
            return self._by_behaviour(candidate)
        is_sure = likeness == Likeness.SUNLIKE and self._by_behaviour(candidate).trust >= Trust.SURE
        return Rating(Trust.POSSIBLE if is_sure else Trust.NO, "is named as something else")

    def _by_behaviour(self, candidate: Candidate) -> Rating:
        likeness, _ = self.matches[candidate]
        others = self._others(candidate)
        is_named_pv = candidate.claim == "pv"
        side = self.sides.get(candidate, 0)
        if side < 0:
            return Rating(Trust.POSSIBLE if is_named_pv else Trust.NO, "is one of the home's uses")
        whole = self._whole_of(candidate)
        if whole:
            is_open = is_named_pv and whole.claim != "pv"
            trust = Trust.POSSIBLE if is_open else Trust.NO
            return Rating(trust, f"is less than {whole.name}")

        is_self_use = candidate.has_hours and any(
            relations.is_capped_copy(candidate, other) for other in others
        )
        if side > 0 and not is_self_use:
            if candidate in self._uncertain_arrays():
                return Rating(Trust.POSSIBLE, "is not the home's only source by day")
            if likeness >= Likeness.UNEVEN:
                return Rating(Trust.PROVEN)
        if is_named_pv:
            # A faulty log is still the roof's, and the rules for usable days will name its faults.
            is_export = candidate in self.exports and not relations.feeds_others(candidate, others)
            return Rating(Trust.POSSIBLE, _LIKE_EXPORT) if is_export else Rating(Trust.SURE)
        if is_self_use:
            return Rating(Trust.NO, "is never more than another column, as self-use is")
        return self._on_unnamed(candidate)

    def _on_unnamed(self, candidate: Candidate) -> Rating:
        likeness, reason = self.matches[candidate]
        others = self._others(candidate)
        if not candidate.has_hours:
            is_alone = not any(_competes_by_name(candidate, other) for other in others)
            is_taken = likeness == Likeness.UNKNOWN and is_alone
            return Rating(Trust.SURE if is_taken else Trust.POSSIBLE, reason)
        if likeness == Likeness.FAR_FROM_NOON and self.by_day:
            return Rating(Trust.NO, reason)

        is_export = candidate in self.exports
        if relations.feeds_others(candidate, others):
            is_sure = likeness >= Likeness.UNEVEN and not is_export
            return Rating(Trust.SURE if is_sure else Trust.POSSIBLE, reason or _LIKE_EXPORT)
        # With a small load, the export of a sunny week is as even as PV. Import gives it away.
        has_import = relations.has_import_beside_it(candidate, others)
        if is_export or (has_import and likeness < Likeness.SUNLIKE):
            return Rating(Trust.NO, _LIKE_EXPORT)
        if likeness < Likeness.SUNLIKE:
            return Rating(Trust.NO if likeness == Likeness.UNLIKE else Trust.POSSIBLE, reason)
        if has_import or any(map(self._may_be_import, others)):
            return Rating(Trust.POSSIBLE, "may also be what is exported")
        return Rating(Trust.SURE)

    def _may_be_import(self, candidate: Candidate) -> bool:
        """Whether it is an unnamed flow that comes and goes, as import does beside a battery."""
        is_unnamed_flow = candidate.unit is not None and candidate.claim == "unknown"
        is_at_night = self.matches[candidate].likeness <= Likeness.FAR_FROM_NOON
        return is_unnamed_flow and is_at_night and not relations.is_always_on(candidate)

    def _uncertain_arrays(self) -> list[Candidate]:
        """The sources that run all day, if there are several and one is not like a roof."""
        arrays = relations.arrays_among([one for one, side in self.sides.items() if side > 0])
        is_one_unlike = any(self.matches[one].likeness == Likeness.UNLIKE for one in arrays)
        return arrays if is_one_unlike and len(arrays) > 1 else []

    def _whole_of(self, candidate: Candidate) -> Candidate | None:
        """A column that shows the candidate to be less than the roof's output, if there is one."""
        # Export may exceed one array, but not all that look like one.
        arrays = {one for one in self.by_day if self.matches[one].likeness >= Likeness.UNEVEN}
        for other in self._others(candidate):
            is_export = other.claim == "share" or other in self.exports
            arrays_total = sum(one.total for one in {candidate, *arrays} - {other})
            is_larger = other.total > MAX_SHARE_FACTOR * arrays_total > 0
            if is_export and is_larger and relations.is_comparable(candidate, other):
                return other
            is_odd = self.matches[other].likeness == Likeness.ODD
            may_be_pv = other in self.by_day and other.claim != "other" and not is_odd
            if may_be_pv and relations.is_share_of(candidate, other):
                return other
        return None

    def _others(self, candidate: Candidate) -> list[Candidate]:
        """The other candidates, but for empty ones, hybrid yields and a standby draw."""
        return [
            other
            for other in self.candidates
            if other is not candidate and not relations.is_negligible_beside(other, candidate)
            if other not in self.empty and not other.is_hybrid
        ]


def may_stand_in(candidate: Candidate) -> bool:
    """Whether it shows output, so that an empty column beside it may not be a dead roof."""
    if candidate.is_nearly_empty:
        return False
    if candidate.is_daily:
        return candidate.claim != "other"
    likeness = against_daylight(candidate, sky=None).likeness
    if candidate.claim == "other":
        return likeness == Likeness.SUNLIKE and says_grid(candidate.name)
    least = Likeness.UNLIKE if candidate.claim in ("pv", "share") else Likeness.ODD
    return candidate.is_hybrid or (candidate.has_hours and likeness >= least)


def _competes_by_name(candidate: Candidate, other: Candidate) -> bool:
    """Whether `other` competes with a candidate of which only the name and the size are known."""
    is_other_form = other.is_counted != candidate.is_counted and other.claim == candidate.claim
    if is_other_form and relations.duplicate_factor(candidate, other):
        return False
    if candidate.claim != "plain":
        return True
    # Plain "energy" is the roof's, if all other flows say what they are.
    return other.claim == "pv" or (other.claim == "unknown" and other.unit is not None)
