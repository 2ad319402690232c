"""One table of an inverter log: what its columns are for, and reading some of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from fusion_pipeline.readers import series, units
from fusion_pipeline.readers.energy import refuse_long_steps
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.header import Column, Header, find_header
from fusion_pipeline.readers.log_table import LogTable, read_log_table
from fusion_pipeline.readers.outputs import Output, plain_output, recognise
from fusion_pipeline.readers.series import SeriesKey
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.readers.timing import Timing, find_timing
from fusion_pipeline.readers.vendors import Vendor

# A longer table is surveyed on a sample of so many rows, which is half a year at five minutes.
SAMPLE_ROWS = 50_000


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
    def other_columns(self) -> list[Column]:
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
        named = series.named_key(self.header)
        if named.columns or not self._key_columns:
            return named
        return series.find_key(self.sample, self._key_columns)

    @cached_property
    def sample(self) -> LogTable:
        """All columns that may matter, in all rows unless there are very many."""
        header = replace(self.header, sheet=self.header.sheet.sample(SAMPLE_ROWS))
        return self._read(header, [*self._value_columns, *self._key_columns])

    def rows_by_series(self, outputs: Sequence[Output]) -> dict[str, LogTable]:
        """All rows of these outputs' columns."""
        columns = [output.column for output in outputs]
        return self.key.split(self._read(self.header, [*columns, *self.key.columns]))

    def with_unit_of_rows(self, output: Output, log: LogTable) -> Output:
        """The output with the unit in its rows or in its series' name, if its column has none."""
        stated = output.series
        if self._unit_columns:
            row_units = log.table.filled(self._unit_columns[0].title).unique()
            stated = row_units[0] if len(row_units) == 1 else stated
        return output.described_as(output.unit or units.unit_in(stated), output.kind)

    def _read(self, header: Header, columns: list[Column]) -> LogTable:
        columns = [*columns, *self._unit_columns]
        log = read_log_table(self.file, header, self.timing, self.vendor, columns)
        refuse_long_steps(log)
        return log

    @property
    def _filled_columns(self) -> list[Column]:
        return [one for one in self.other_columns if one.position < self.header.value_count]

    @cached_property
    def _value_columns(self) -> list[Column]:
        return [column for column in self._filled_columns if self._may_hold_output(column)]

    def _may_hold_output(self, column: Column) -> bool:
        if units.stated_unit(self.header, column):
            return True
        is_numeric = units.may_be_numeric(column) and bool(column.samples or column.name)
        has_other_unit = units.has_other_unit(self.header, column) and not units.is_per_kwp(column)
        return is_numeric and not has_other_unit

    @cached_property
    def _key_columns(self) -> list[Column]:
        """The columns that may name a series, and are no output by what they say of themselves."""
        outputs = [output.column for output in self.vendor_outputs]
        return series.possible_key_columns(
            [
                column
                for column in self._filled_columns
                if column not in outputs
                and not (units.stated_unit(self.header, column) and units.may_be_numeric(column))
            ]
        )

    @cached_property
    def _unit_columns(self) -> list[Column]:
        """The column whose cells give each row's unit, if there is one."""
        return [column for column in self._filled_columns if units.holds_units(column)][:1]
