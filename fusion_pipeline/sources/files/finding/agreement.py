"""Checks the chosen output against the table's other measures of the roof's energy.

A power, a daily yield and a lifetime counter are logged independently. If they differ, one of them
is a part of the roof, in another unit than stated, or sampled so that it does not add up.
"""

from collections.abc import Iterator

from fusion_pipeline.sources.files.file import MAX_NAMED, Ambiguity, AmbiguityError
from fusion_pipeline.sources.files.finding.batteries import Battery, is_hybrid
from fusion_pipeline.sources.files.finding.candidates import Candidate, Likeness, against_daylight
from fusion_pipeline.sources.files.finding.ranking import likeliest_first
from fusion_pipeline.sources.files.finding.relations import agrees, energy_ratio
from fusion_pipeline.sources.files.finding.survey import Survey
from fusion_pipeline.sources.files.names import (
    battery_flow,
    claim_of,
    is_only_an_amount,
    is_per_kwp,
    says_dc,
    says_yield,
)
from fusion_pipeline.sources.files.outputs import Output, decimal_marks

# A string or a share of the PV is more than this part of it. Less is a slip of the unit.
SMALLEST_PART = 0.01


def require_agreement(survey: Survey, outputs: list[Output], battery: Battery | None) -> None:
    """Raises AmbiguityError if another measure contradicts the outputs, and none confirms them."""
    groups = survey.by_quantity(one for one in survey.others(outputs) if _may_be_pv(survey, one))
    if not groups or _has_open_decimal_mark(survey, outputs):
        return
    chosen = survey.total(outputs)
    contradicting = []
    for measure in _measures(survey, groups, chosen, battery):
        does_agree = agrees(chosen, measure)
        if does_agree:
            return
        if does_agree is not None and not _may_be_a_part(survey, measure, chosen):
            contradicting.append(measure)
    if contradicting:
        offers = likeliest_first([chosen, *contradicting])[:MAX_NAMED]
        cause = f"{chosen.name} and {contradicting[0].name} give different energy for the same days"
        answers = tuple(offer.answer for offer in offers)
        raise AmbiguityError(survey.table.name, Ambiguity(cause, "column", answers))


def _may_be_pv(survey: Survey, output: Output) -> bool:
    """Whether its labels allow that it measures the roof's energy after the inverter."""
    name = survey.name_of(output)
    if claim_of(name) in ("share", "other") or battery_flow(name) or says_dc(name):
        return False
    return not is_per_kwp(output.column) and bool(output.unit or is_only_an_amount(name))


def _has_open_decimal_mark(survey: Survey, outputs: list[Output]) -> bool:
    return any(len(decimal_marks(survey.logs[one.series], one)) > 1 for one in outputs)


def _measures(
    survey: Survey, groups: list[list[Output]], chosen: Candidate, battery: Battery | None
) -> Iterator[Candidate]:
    """The groups' totals that behave as `chosen` should, and are of another kind.

    Two powers or two counters that differ are two quantities, such as two arrays.
    """
    has_battery_in_it = is_hybrid(chosen, battery)
    # The likeliest are tried first, since one that agrees saves looking at the others.
    for group in sorted(groups, key=lambda group: not _is_named(survey, group[0])):
        measure = survey.total(group)
        if measure.kind == chosen.kind or measure.is_nearly_empty:
            continue
        if (
            _has_open_decimal_mark(survey, group)
            or is_hybrid(measure, battery) != has_battery_in_it
        ):
            continue
        likeness = against_daylight(measure, sky=None).likeness
        if measure.is_daily:
            # A day's power is its peak.
            is_measure = measure.claim == "pv" and measure.kind != "power"
        elif _is_named(survey, group[0]):
            is_measure = has_battery_in_it or likeness >= Likeness.UNLIKE
        else:
            is_measure = likeness == Likeness.SUNLIKE
        if is_measure:
            yield measure


def _is_named(survey: Survey, output: Output) -> bool:
    name = survey.name_of(output)
    return says_yield(name) or is_only_an_amount(name)


def _may_be_a_part(survey: Survey, measure: Candidate, chosen: Candidate) -> bool:
    """Whether it is smaller, and its name leaves open that it is one string, or the export."""
    name = survey.name_of(measure.outputs[0])
    is_named_whole = is_only_an_amount(name) and not measure.is_one_of_several
    return not is_named_whole and SMALLEST_PART < energy_ratio(measure, chosen) < 1
