"""A sample of one table's rows, in which its possible outputs are looked at."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from fusion_pipeline.sources.files.finding.candidates import Candidate, DayGrid, Sky, candidate_of
from fusion_pipeline.sources.files.finding.relations import summed
from fusion_pipeline.sources.files.names import is_numbered, stem_of
from fusion_pipeline.sources.files.outputs import Output
from fusion_pipeline.sources.files.series import LogTable, Subject
from fusion_pipeline.sources.files.table import CellTable


@dataclass(frozen=True)
class Survey:
    """A table may have hundreds of columns, so each becomes a candidate only when it is needed.

    Attributes:
        logs: The rows of each series, by its name; "" in a table of one series.
        outputs: The columns of those series that may hold power or energy.
        subject: What the series are, which decides whether they add up.
    """

    logs: dict[str, LogTable]
    outputs: list[Output]
    subject: Subject = "unknown"
    _candidates: dict[Output, Candidate] = field(default_factory=dict, init=False)

    @property
    def table(self) -> CellTable:
        """That of the first series."""
        return next(iter(self.logs.values())).table

    @cached_property
    def grid(self) -> DayGrid:
        grid = DayGrid.of(list(self.logs.values()))
        if grid.days.empty:
            self.table.fail(f"all of its times are ones that the clocks skip in {grid.timezone}")
        return grid

    @cached_property
    def sky(self) -> Sky | None:
        """The sky over the roof, if that is known."""
        file = self.table.file
        # A hinted unit may overrule the stated ones, so their sizes say nothing.
        is_unit_hinted = file.hints.match and file.hints.unit
        return Sky.over(file.roof, self.grid) if file.roof and not is_unit_hinted else None

    @cached_property
    def has_one_column(self) -> bool:
        """Whether the series are its quantities, as a history's sensors are."""
        return len({output.column for output in self.outputs}) == 1

    def name_of(self, output: Output) -> str:
        """The name that tells which quantity an output is."""
        return output.series if self.has_one_column and output.series else output.column.name

    def candidate(self, output: Output) -> Candidate:
        if output not in self._candidates:
            log = self.logs[output.series]
            self._candidates[output] = candidate_of(log, output, self._answer([output]), self.grid)
        return self._candidates[output]

    def total(self, outputs: Sequence[Output]) -> Candidate:
        """One candidate for the sum of these outputs."""
        parts = [self.candidate(output) for output in outputs]
        return parts[0] if len(parts) == 1 else self.with_answer(summed(parts))

    def with_answer(self, candidate: Candidate) -> Candidate:
        """The candidate with the shortest `column` hint that names its outputs."""
        return replace(candidate, answer=self._answer(candidate.outputs))

    def others(self, outputs: Sequence[Output]) -> list[Output]:
        """The other quantities of the devices that have these outputs."""
        places = {(output.series, output.column) for output in outputs}
        devices = {output.series for output in outputs}
        return [
            other
            for other in self.outputs
            if (other.series, other.column) not in places
            if self.has_one_column or other.series in devices
        ]

    def by_quantity(self, outputs: Iterable[Output]) -> list[list[Output]]:
        """The outputs in groups whose names differ only in a phase or a device."""
        groups = defaultdict(list)
        for output in outputs:
            name = self.name_of(output)
            groups[stem_of(name), is_numbered(name), output.unit].append(output)
        return list(groups.values())

    def _answer(self, outputs: Sequence[Output]) -> tuple[str, ...]:
        series = list(dict.fromkeys(output.series for output in outputs if output.series))
        titles = list(dict.fromkeys(output.column.title for output in outputs))
        if len(series) == len(self.logs) > 1:
            return tuple(titles)
        return tuple(series if series and self.has_one_column else series + titles)
