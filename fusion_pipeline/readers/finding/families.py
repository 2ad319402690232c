"""Phases, strings and devices, added up into one candidate."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.readers.finding import relations
from fusion_pipeline.readers.finding.candidates import Candidate
from fusion_pipeline.readers.finding.daylight import Likeness, against_daylight
from fusion_pipeline.readers.names import is_numbered, stem_of

PHASE_COUNT = 3
# An inverter feeds its phases evenly, to within this share.
PHASE_IMBALANCE = 0.03


class Family(NamedTuple):
    """What its members share. It is sure if that alone shows them to be devices."""

    key: Hashable
    is_sure: bool


def by_name(candidate: Candidate) -> Family:
    """Candidates whose names differ only in a number, a phase's letter or a device after a bar."""
    output = candidate.outputs[0]
    has_number = is_numbered(output.series) or is_numbered(output.column.title)
    key = (stem_of(output.series), stem_of(output.column.name), has_number, output.unit)
    return Family(key, is_sure=candidate.claim == "pv" or "|" in output.column.name)


def by_column(candidate: Candidate) -> Family:
    """The series of one column, in a table whose series are known to be devices."""
    return Family(candidate.outputs[0].column, is_sure=True)


def with_sums(
    candidates: list[Candidate], family_of: Callable[[Candidate], Family]
) -> list[Candidate]:
    """The candidates, with one sum in place of each family whose members add up."""
    families = defaultdict(list)
    for candidate in candidates:
        families[family_of(candidate)].append(candidate)
    for family, members in families.items():
        parts = _devices_among(members) if family.is_sure else _if_all_are_devices(members)
        candidates = _with_sum(candidates, parts)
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


def _if_all_are_devices(members: list[Candidate]) -> list[Candidate]:
    """Names such as "c1" and "c2" may stand for anything, so their values must leave no doubt."""
    active = [member for member in members if member.high > 0]
    if not all(map(_is_dark, active)):
        return []
    if any(relations.is_share_of(*pair) for pair in permutations(active, 2)):
        return []
    # Two alike may be the two sides of one inverter, unless they are called "L1" and "L2".
    if len(active) == 2 and active[0].claim != "plain" and relations.twin_factor(*active):
        return []
    return _devices_among(members)


def _is_moving(member: Candidate) -> bool:
    return len(np.unique(member.rates[~np.isnan(member.rates)].round(9))) > 1


def _may_be_a_device(member: Candidate) -> bool:
    is_meter = against_daylight(member, sky=None).likeness == Likeness.ACTIVE_AT_NIGHT
    return not is_meter and member.claim not in ("share", "other")


def _is_dark(member: Candidate) -> bool:
    """Whether its hours are known, and show output by day alone."""
    likeness = against_daylight(member, sky=None).likeness
    return likeness in (Likeness.SUNLIKE, Likeness.UNEVEN)
