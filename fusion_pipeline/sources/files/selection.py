"""Chooses the output columns in one table of an inverter log.

The columns and series that are read are those that the hints name, else the vendor's, else those
that were read in an earlier table of the file, else those that `finding` takes for PV. The rest of
the table must bear them out, unless a hint with `match` settles the matter.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from fusion_pipeline.sources.files import names
from fusion_pipeline.sources.files.file import File, NothingToReadError
from fusion_pipeline.sources.files.finding.agreement import require_agreement
from fusion_pipeline.sources.files.finding.batteries import Battery, battery_in, is_hybrid
from fusion_pipeline.sources.files.finding.choice import confirmed_outputs, find_outputs
from fusion_pipeline.sources.files.finding.survey import Survey
from fusion_pipeline.sources.files.header import Header, SheetColumn, find_header
from fusion_pipeline.sources.files.names import is_per_kwp, named_by, spellings
from fusion_pipeline.sources.files.outputs import Output, plain_output, recognise
from fusion_pipeline.sources.files.series import (
    LogTable,
    SeriesKey,
    find_key,
    named_key,
    possible_key_columns,
    read_log_table,
    refuse_long_steps,
)
from fusion_pipeline.sources.files.sheets import Sheet
from fusion_pipeline.sources.files.timing import Timing, find_timing
from fusion_pipeline.sources.files.vendors import Vendor
from fusion_pipeline.util.errors import InputError

# A longer table is judged by a sample of so many rows, which is half a year at five minutes.
SAMPLE_ROWS = 50_000
# Columns that are named already are only checked, for which a month at five minutes is enough.
CHECKED_ROWS = 10_000


@dataclass(frozen=True)
class LogSheet:
    """`vendor_outputs` are the columns that the vendor, or Fusion's own layout, has for output."""

    file: File
    header: Header
    timing: Timing
    vendor: Vendor
    vendor_outputs: list[Output]

    @classmethod
    def of(cls, file: File, sheet: Sheet) -> "LogSheet":
        """Raises NothingToReadError if the sheet has no table with times."""
        header = find_header(sheet)
        timing = find_timing(header)
        if timing is None:
            raise NothingToReadError(f"{sheet.name}: has no time column, but {header.listed_names}")
        return cls(file, header, timing, *recognise(header, timing))

    @cached_property
    def other_columns(self) -> list[SheetColumn]:
        """All but those of the time."""
        return [column for column in self.header.columns if column not in self.timing.columns]

    @cached_property
    def possible_outputs(self) -> list[Output]:
        """One for each column that may hold power or energy, or a yield for each kWp."""
        columns = [column for column in self._value_columns if column not in self.key.columns]
        return [plain_output(self.header, column) for column in columns]

    @cached_property
    def key(self) -> SeriesKey:
        """What tells the table's series apart."""
        named = named_key(self.header)
        if named.columns or not self._key_columns:
            return named
        return find_key(self.sample, self._key_columns)

    @cached_property
    def sample(self) -> LogTable:
        """All columns that may matter, in all rows unless there are very many."""
        return self._sample(SAMPLE_ROWS)

    @cached_property
    def short_sample(self) -> LogTable:
        """The same in fewer rows."""
        return self.sample if self._is_short else self._sample(CHECKED_ROWS)

    def rows_by_series(self, outputs: Sequence[Output]) -> dict[str, LogTable]:
        """All rows of these outputs' columns."""
        columns = [output.column for output in outputs]
        if self._is_short and set(columns) < set(self._value_columns):
            # The sample has all rows. A fault in some other column is no reason to refuse them.
            with suppress(InputError):
                return self.key.split(self.sample)
        return self.key.split(self._read(self.header, [*columns, *self.key.columns]))

    def survey(self, logs: dict[str, LogTable], outputs: Sequence[Output]) -> Survey:
        """These outputs' columns in each series of `logs`."""
        in_series = [
            self.with_unit_of_rows(replace(output, series=name), log)
            for output in outputs
            for name, log in logs.items()
        ]
        subject = self.key.subject
        if subject == "plants" and len(logs) == 1:
            subject = "devices"
        if subject == "unknown" and len(self.possible_outputs) > 1:
            subject = "likely devices"
        return Survey(
            {name: log.sample(SAMPLE_ROWS) for name, log in logs.items()}, in_series, subject
        )

    def with_unit_of_rows(self, output: Output, log: LogTable) -> Output:
        """The output with the unit in its rows or in its series' name, if its column has none."""
        stated = output.series
        if self._unit_columns:
            row_units = log.table.filled(self._unit_columns[0].title).unique()
            stated = row_units[0] if len(row_units) == 1 else stated
        return output.described_as(output.unit or names.unit_in(stated), output.kind)

    @property
    def _is_short(self) -> bool:
        return self.header.sheet.row_count <= min(CHECKED_ROWS, SAMPLE_ROWS)

    def _sample(self, row_count: int) -> LogTable:
        header = replace(self.header, sheet=self.header.sheet.sample(row_count))
        declared = [output.column for output in self.vendor_outputs]
        named_keys = named_key(self.header).columns
        return self._read(
            header, [*self._value_columns, *declared, *self._key_columns, *named_keys]
        )

    def _read(self, header: Header, columns: list[SheetColumn]) -> LogTable:
        columns = [*columns, *self._unit_columns]
        log = read_log_table(self.file, header, self.timing, self.vendor, columns)
        refuse_long_steps(log)
        return log

    @property
    def _filled_columns(self) -> list[SheetColumn]:
        return [one for one in self.other_columns if one.position < self.header.value_count]

    @cached_property
    def _value_columns(self) -> list[SheetColumn]:
        return [column for column in self._filled_columns if self._may_hold_output(column)]

    def _may_hold_output(self, column: SheetColumn) -> bool:
        if names.stated_unit(self.header, column):
            return True
        is_numeric = names.may_be_numeric(column) and bool(column.samples or column.name)
        has_other_unit = names.has_other_unit(self.header, column) and not is_per_kwp(column)
        return is_numeric and not has_other_unit

    @cached_property
    def _key_columns(self) -> list[SheetColumn]:
        """The columns that may name a series, and are no output by what they say of themselves."""
        outputs = [output.column for output in self.vendor_outputs]
        return possible_key_columns(
            [
                column
                for column in self._filled_columns
                if column not in outputs
                and not (names.stated_unit(self.header, column) and names.may_be_numeric(column))
            ]
        )

    @cached_property
    def _unit_columns(self) -> list[SheetColumn]:
        """The column whose cells give each row's unit, if there is one."""
        return [column for column in self._filled_columns if names.holds_units(column)][:1]


class Selection(NamedTuple):
    """The outputs that add up to the roof's.

    Attributes:
        survey: That in which they were found; None if they were named.
        logs: All rows of each series, as far as they had to be read.
        battery: That whose flows are in the outputs, if any.
    """

    outputs: list[Output]
    survey: Survey | None = None
    logs: dict[str, LogTable] | None = None
    battery: Battery | None = None


def select(sheet: LogSheet, earlier: Sequence[Output]) -> Selection:
    """Raises AmbiguityError if the output is not sure, and NothingToReadError if there is none."""
    hinted = _hinted_outputs(sheet)
    if sheet.key.columns:
        return _checked(sheet, _among_series(sheet, hinted))
    if not hinted:
        _refuse_unmet_hint(sheet)
    named = hinted or sheet.vendor_outputs or _as_earlier(sheet, earlier)
    if named:
        return _checked(sheet, Selection(named))
    survey = sheet.survey({"": sheet.sample}, _possible_outputs(sheet))
    return _checked(sheet, Selection(find_outputs(survey), survey))


def _checked(sheet: LogSheet, selection: Selection) -> Selection:
    """The selection as the table's other columns and series bear it out, and its battery."""
    survey = _whole_survey(sheet, selection)
    if survey is None:
        return selection
    outputs = selection.outputs
    hints = sheet.file.hints
    is_hinted = bool(_hinted_outputs(sheet) or named_by(hints.column, _labels(survey.logs)))
    if not (hints.match and is_hinted) and selection.survey is None:
        outputs = confirmed_outputs(survey, outputs)
    battery = battery_in(survey)
    # The owner's unit or kind holds for the chosen columns alone, so the others say nothing of it.
    if not (hints.match and (is_hinted or hints.unit or hints.kind)):
        require_agreement(survey, outputs, battery)
    if battery is None:
        return selection._replace(outputs=outputs)
    total = survey.total(outputs)
    # A load that a battery covers looks like a yield, and a hint may name one by mistake.
    has_battery_in_it = total.claim != "other" and is_hybrid(total, battery)
    return selection._replace(outputs=outputs, battery=battery if has_battery_in_it else None)


def _whole_survey(sheet: LogSheet, selection: Selection) -> Survey | None:
    """That of all possible outputs; None if there are no others, or they cannot be read."""
    by_column = {one.column: one for one in (*sheet.possible_outputs, *sheet.vendor_outputs)}
    outputs = list(by_column.values())
    survey = selection.survey
    if survey and len(survey.outputs) == len(outputs) * len(survey.logs):
        return survey
    if not {output.column for output in selection.outputs} <= set(by_column):
        return None
    if len(outputs) == 1:
        return sheet.survey(selection.logs, outputs) if selection.logs else None
    try:
        logs = sheet.key.split(sheet.short_sample)
    except InputError:
        return None
    is_sampled = all(output.series in logs for output in selection.outputs)
    return sheet.survey(logs, outputs) if is_sampled else None


def _labels(logs: dict[str, LogTable]) -> dict[str, list[str]]:
    return {name: [name] for name in logs}


def _hinted_outputs(sheet: LogSheet) -> list[Output]:
    labels = {column: (column.title, *column.labels) for column in sheet.other_columns}
    known = {output.column: output for output in sheet.vendor_outputs}
    columns = named_by(sheet.file.hints.column, labels)
    return [known.get(column) or plain_output(sheet.header, column) for column in columns]


def _refuse_unmet_hint(sheet: LogSheet, series: Sequence[str] = ()) -> None:
    """A `column` hint with `match` must name something, if only the sheet."""
    hints = sheet.file.hints
    header = sheet.header
    if hints.column and hints.match and not named_by(hints.column, {0: [header.sheet.title]}):
        present = ", ".join([header.listed_names, *series])
        cause = f"has no column {hints.column[0]!r}, but {present}"
        raise NothingToReadError(f"{header.sheet.name}: {cause}")


def _as_earlier(sheet: LogSheet, earlier: Sequence[Output]) -> list[Output]:
    """The columns with the names of the earlier outputs, in whatever unit; or none."""
    by_name = {spellings(column.title)[1]: column for column in sheet.other_columns if column.name}
    outputs = []
    for output in earlier:
        column = by_name.get(spellings(output.column.title)[1])
        if column is None or output.series:
            return []
        if column.labels == output.column.labels:
            outputs.append(replace(output, column=column))
        else:
            outputs.append(plain_output(sheet.header, column))
    return outputs


def _possible_outputs(sheet: LogSheet) -> list[Output]:
    if all(is_per_kwp(output.column) for output in sheet.possible_outputs):
        cause = f"no column looks like PV output, among {sheet.header.listed_names}"
        raise NothingToReadError(f"{sheet.header.sheet.name}: {cause}")
    return sheet.possible_outputs


def _among_series(sheet: LogSheet, hinted: list[Output]) -> Selection:
    """The selection in a table with several series, of which the hints may name some as well."""
    named = hinted or sheet.vendor_outputs
    by_column = named or _possible_outputs(sheet)
    logs = sheet.rows_by_series(by_column)
    hinted_series = named_by(sheet.file.hints.column, _labels(logs))
    if not hinted and not hinted_series:
        _refuse_unmet_hint(sheet, list(logs))
    survey = sheet.survey(logs, by_column)
    if hinted_series:
        outputs = [output for output in survey.outputs if output.series in hinted_series]
        survey = replace(survey, outputs=outputs, subject="devices")
    if survey.subject == "devices" and (named or (hinted_series and len(by_column) == 1)):
        return Selection(survey.outputs, logs=logs)
    return Selection(find_outputs(survey), survey, logs)
