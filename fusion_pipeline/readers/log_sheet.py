"""One table of an inverter log: which of its columns and series are read, and reading them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from fusion_pipeline.readers import series, units
from fusion_pipeline.readers.energy import refuse_long_steps
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.finding.survey import find_outputs
from fusion_pipeline.readers.header import Column, Header, find_header
from fusion_pipeline.readers.intervals import COUNTER_KINDS
from fusion_pipeline.readers.inverters import Origin, serial_number, with_inverter_names
from fusion_pipeline.readers.log import Log
from fusion_pipeline.readers.log_table import LogTable, read_log_table
from fusion_pipeline.readers.meaning import read_output
from fusion_pipeline.readers.names import claim_of, named_by, spellings
from fusion_pipeline.readers.outputs import Output, plain_output, recognise
from fusion_pipeline.readers.series import SeriesKey
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.readers.timing import Timing, find_timing
from fusion_pipeline.readers.vendors import OWN_NAME, Vendor

# A longer table is surveyed on a sample of so many rows, which is half a year at five minutes.
SAMPLE_ROWS = 50_000


def read_sheet(file: File, sheet: Sheet, earlier: Sequence[Output] = ()) -> Log:
    """The log in a sheet. Columns that are named as the `earlier` outputs of the file are PV."""
    header = find_header(sheet)
    timing = find_timing(header)
    if timing is None:
        raise NothingToReadError(f"{sheet.name}: has no time column, but {header.listed_names}")
    vendor, vendor_outputs = recognise(header, timing)
    return _LogSheet(file, header, timing, vendor, vendor_outputs, earlier).read()


@dataclass(frozen=True)
class _LogSheet:
    file: File
    header: Header
    timing: Timing
    vendor: Vendor
    vendor_outputs: list[Output]
    earlier: Sequence[Output]

    def read(self) -> Log:
        outputs = self._named_outputs
        if not outputs and not self._key.columns:
            # Only the chosen columns of a long table are read in full.
            refuse_long_steps(self._sample)
            outputs = list(find_outputs({"": self._sample}, self._offered_outputs))

        rows = self._all_rows(outputs or self._offered_outputs)
        refuse_long_steps(rows)
        logs = self._key.split(rows)
        if self._key.columns:
            outputs = self._outputs_among_series(logs, outputs)
        return self._log_of(logs, outputs)

    @cached_property
    def _offered_outputs(self) -> list[Output]:
        """An output for each column that may hold power or energy, or a yield for each kWp."""
        header = self.header
        taken = [*self.timing.columns, *self._key.columns]
        columns = [column for column in self._value_columns if column not in taken]
        if all(map(units.is_per_kwp, columns)):
            raise NothingToReadError(
                f"{header.sheet.name}: no column looks like PV output, among {header.listed_names}"
            )
        return [plain_output(header, column) for column in columns]

    @cached_property
    def _value_columns(self) -> list[Column]:
        header = self.header
        return [
            column
            for column in header.columns[: header.value_count]
            if column not in self.timing.columns
            if units.may_be_numeric(column) or units.stated_unit(header, column)
            if units.is_per_kwp(column) or not units.has_other_unit(header, column)
            if column.samples or column.name
        ]

    @cached_property
    def _named_outputs(self) -> list[Output]:
        """The outputs that the hints, the vendor or an earlier table name; else none."""
        columns = [column for column in self.header.columns if column not in self.timing.columns]
        labels = {column: (column.title, *column.labels) for column in columns}
        known = {output.column: output for output in self.vendor_outputs}
        hinted = named_by(self.file.hints.column, labels)
        if hinted:
            return [known.get(column) or plain_output(self.header, column) for column in hinted]
        if self._is_hint_unmet and not self._key.columns:
            self._refuse_hint(self.header.listed_names)

        # Fusion's own names are common ones, so they give way where another column speaks of PV.
        is_own_layout = self.vendor.name == OWN_NAME
        if is_own_layout and any(claim_of(column.name) == "pv" for column in self._value_columns):
            return []
        return self.vendor_outputs or self._as_in_earlier_table(columns)

    @property
    def _is_hint_unmet(self) -> bool:
        """Whether a `column` hint that must be met, unless it names the sheet, is still open."""
        hints = self.file.hints
        names_sheet = named_by(hints.column, {"sheet": [self.header.sheet.title]})
        return bool(hints.column and hints.match and not names_sheet)

    def _refuse_hint(self, present_names: str) -> None:
        wanted = self.file.hints.column[0]
        name = self.header.sheet.name
        raise NothingToReadError(f"{name}: has no column {wanted!r}, but {present_names}")

    def _as_in_earlier_table(self, columns: list[Column]) -> list[Output]:
        by_name = {spellings(column.title)[1]: column for column in columns}
        outputs = []
        for earlier in self.earlier:
            column = by_name.get(spellings(earlier.column.title)[1])
            if column is None or earlier.series or not column.name:
                return []
            is_same = column.labels == earlier.column.labels
            output = plain_output(self.header, column)
            outputs.append(replace(earlier, column=column) if is_same else output)
        return outputs

    @cached_property
    def _key(self) -> SeriesKey:
        named = series.named_key(self.header)
        columns = self._key_columns
        if named.columns or not columns:
            return named
        return series.find_key(self._sample, columns)

    @cached_property
    def _key_columns(self) -> list[Column]:
        """The columns that may name a series, and are no output by what they say of themselves."""
        taken = [output.column for output in self.vendor_outputs]
        columns = series.possible_key_columns(self.header, self.timing)
        return [
            column
            for column in columns
            if column not in taken
            if not (units.may_be_numeric(column) and units.stated_unit(self.header, column))
        ]

    @cached_property
    def _sample(self) -> LogTable:
        """All columns that may matter, in all rows unless there are very many."""
        header = replace(self.header, sheet=self.header.sheet.sample(SAMPLE_ROWS))
        columns = [*self._value_columns, *self._key_columns, *self._unit_columns]
        return read_log_table(self.file, header, self.timing, self.vendor, columns)

    @cached_property
    def _unit_columns(self) -> list[Column]:
        """The column whose cells give each row's unit, if there is one."""
        columns = self.header.columns[: self.header.value_count]
        return [column for column in columns if units.holds_units(column)][:1]

    def _all_rows(self, outputs: list[Output]) -> LogTable:
        columns = [output.column for output in outputs]
        columns += [*self._key.columns, *self._unit_columns]
        return read_log_table(self.file, self.header, self.timing, self.vendor, columns)

    def _outputs_among_series(self, logs: dict[str, LogTable], named: list[Output]) -> list[Output]:
        """The outputs of a table with several series, of which the columns may be `named`."""
        hinted_series = named_by(self.file.hints.column, {name: [name] for name in logs})
        is_column_hinted = named_by(self.file.hints.column, _labels_of(named))
        if self._is_hint_unmet and not hinted_series and not is_column_hinted:
            self._refuse_hint(f"{self.header.listed_names}, and series such as {next(iter(logs))}")

        columns = named or self._offered_outputs
        outputs = [
            self._in_series(output, name, logs[name])
            for output in columns
            for name in hinted_series or logs
        ]
        subject = self._key.subject
        if hinted_series or (subject == "plants" and len(logs) == 1):
            subject = "devices"
        if subject == "devices" and (named or (hinted_series and len(columns) == 1)):
            return outputs
        samples = {name: log.sample(SAMPLE_ROWS) for name, log in logs.items()}
        return list(find_outputs(samples, outputs, subject))

    def _in_series(self, output: Output, name: str, log: LogTable) -> Output:
        """The output in one series, with the unit in that one's name if the column has none."""
        unit = output.unit or self._unit_in_rows(log) or units.unit_in(name)
        return replace(output, series=name).described_as(unit, output.kind)

    def _unit_in_rows(self, log: LogTable) -> str | None:
        for column in self._unit_columns:
            stated = log.table.filled(column.title).unique()
            if len(stated) == 1:
                return units.unit_in(stated[0])
        return None

    def _log_of(self, logs: dict[str, LogTable], outputs: list[Output]) -> Log:
        parts: dict[Origin, pd.DataFrame] = {}
        settled = []
        notes: list[str] = []
        for output in outputs:
            log = logs[output.series].without_words(output.column.title)
            notes += [note for note in log.notes if note not in notes]
            unit = output.unit or self._unit_in_rows(log)
            read = read_output(log, output.described_as(unit, output.kind))
            serial = serial_number(self.header, output.column)
            if self._key.subject == "devices":
                serial = output.series
            origin = Origin(serial, output.series, output.column.title)
            parts[origin] = read.intervals.assign(is_counted=read.kind in COUNTER_KINDS)
            settled.append(replace(output, unit=read.unit, kind=read.kind))

        intervals = with_inverter_names(parts, self.file, self.vendor)
        # An inverter's standby draw is logged as negative power, and is not production.
        intervals["energy_kwh"] = intervals["energy_kwh"].clip(lower=0)
        return Log(intervals, self.vendor.name, self.timing.name, settled, log.timezone, (*notes,))


def _labels_of(outputs: list[Output]) -> dict[Column, tuple[str, ...]]:
    return {output.column: (output.column.title, *output.column.labels) for output in outputs}
