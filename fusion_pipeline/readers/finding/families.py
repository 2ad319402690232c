"""Phases, strings and devices, added up into one candidate."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from fusion_pipeline.readers.finding import relations
from fusion_pipeline.readers.finding.candidates import Candidate
from fusion_pipeline.readers.finding.daylight import Likeness, against_daylight
from fusion_pipeline.readers.names import is_numbered, says_dc, stem_of
from fusion_pipeline.readers.series import Subject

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


def with_namesakes_summed(candidates: list[Candidate]) -> list[Candidate]:
    """The same for those whose names differ in a number, a phase's letter or what follows a bar."""
    numbered = [one for one in candidates if is_numbered(one.name)]
    for members in _grouped(numbered, _stems):
        claim = members[0].claim
        are_named_devices = claim == "pv" or "|" in members[0].name
        # Two alike may be the two sides of one inverter, unless they are called "L1" and "L2".
        may_be_one = len(members) == 2 and claim != "plain" and relations.twin_factor(*members)
        if are_named_devices or (_look_like_devices(members) and not may_be_one):
            candidates = _with_sum(candidates, _devices_among(members))
    return candidates


def with_phases_summed(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates, with one sum in place of three unnamed neighbours that are alike."""
    for start in range(len(candidates) - PHASE_COUNT + 1):
        phases = candidates[start : start + PHASE_COUNT]
        are_alike = len({(phase.claim, phase.unit, phase.kind) for phase in phases}) == 1
        if not are_alike or phases[0].claim != "unknown" or not all(map(_is_dark, phases)):
            continue
        if all(relations.misfit(*pair) <= PHASE_IMBALANCE for pair in combinations(phases, 2)):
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
    return replace(largest, outputs=tuple(outputs), answer=answer, rates=rates, flows=flows)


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
    if relations.adds_up([member for member in moving if member is not largest], largest):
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
    if not are_named_alike or not all(map(_is_dark, active)):
        return False
    largest = max(active, key=lambda member: member.total)
    return not any(relations.is_share_of(member, largest) for member in active)


def _is_moving(member: Candidate) -> bool:
    return len(np.unique(member.rates[~np.isnan(member.rates)].round(9))) > 1


def _may_be_a_device(member: Candidate) -> bool:
    is_meter = against_daylight(member, sky=None).likeness == Likeness.ACTIVE_AT_NIGHT
    return not is_meter and member.claim not in ("share", "other")


def _is_dark(member: Candidate) -> bool:
    """Whether its hours are known, and show output by day alone."""
    likeness = against_daylight(member, sky=None).likeness
    return likeness in (Likeness.SUNLIKE, Likeness.UNEVEN)
