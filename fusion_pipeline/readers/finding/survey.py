"""From a table's series and columns to the outputs that are the roof's."""

from dataclasses import replace

from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.finding import families, relations
from fusion_pipeline.readers.finding.candidates import Candidate, Grid, candidate_of
from fusion_pipeline.readers.finding.choice import choose
from fusion_pipeline.readers.finding.daylight import Likeness, Sky, against_daylight
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.names import claim_of
from fusion_pipeline.readers.outputs import Output
from fusion_pipeline.readers.series import Subject
from fusion_pipeline.readers.units import is_per_kwp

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
    grid = Grid.of(list(logs.values()))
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
    candidate = candidate_of(log, output, answer=(), grid=Grid.of([log]))
    return against_daylight(candidate, sky=None).likeness == Likeness.ACTIVE_AT_NIGHT


def _candidates(logs: dict[str, LogTable], outputs: list[Output], grid: Grid) -> list[Candidate]:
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
