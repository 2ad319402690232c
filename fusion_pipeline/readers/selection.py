"""Which columns and series of a table are read.

They are those that the hints name, else the vendor's, else those that were read in an earlier table
of the file, else those that `finding` takes for PV.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.finding.survey import find_outputs, is_active_at_night
from fusion_pipeline.readers.log_sheet import SAMPLE_ROWS, LogSheet
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.names import claim_of, named_by, spellings
from fusion_pipeline.readers.outputs import Output, plain_output
from fusion_pipeline.readers.units import is_per_kwp


class Selection(NamedTuple):
    """The outputs that add up to the roof's, and the rows of each series."""

    outputs: list[Output]
    logs: dict[str, LogTable]


def select(sheet: LogSheet, earlier: Sequence[Output]) -> Selection:
    """Raises DoubtError if the output is in doubt, and NothingToReadError if there is none."""
    hinted = _hinted_outputs(sheet)
    if sheet.key.columns:
        return _among_series(sheet, hinted)
    if not hinted:
        _refuse_unmet_hint(sheet)
    outputs = hinted or _by_vendor(sheet) or _as_earlier(sheet, earlier) or _found(sheet)
    return Selection(outputs, sheet.rows_by_series(outputs))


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


def _by_vendor(sheet: LogSheet) -> list[Output]:
    """The vendor's outputs. A common name such as `power_kw` may instead be some other flow's."""
    if len(sheet.vendor_outputs) != 1:
        return sheet.vendor_outputs
    [output] = sheet.vendor_outputs
    others = [one for one in sheet.possible_outputs if one.unit and one.column != output.column]
    if not others or claim_of(output.column.name) != "plain":
        return [output]

    has_named_rival = any(claim_of(other.column.name) == "pv" for other in others)
    if has_named_rival or is_active_at_night(sheet.sample, output):
        with suppress(NothingToReadError):
            return find_outputs({"": sheet.sample}, [replace(output, is_vouched=True), *others])
    return [output]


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


def _found(sheet: LogSheet) -> list[Output]:
    outputs = _possible_outputs(sheet)
    log = sheet.sample
    return find_outputs({"": log}, [sheet.with_unit_of_rows(output, log) for output in outputs])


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
    hinted_series = named_by(sheet.file.hints.column, {name: [name] for name in logs})
    if not hinted and not hinted_series:
        _refuse_unmet_hint(sheet, list(logs))
    outputs = [
        sheet.with_unit_of_rows(replace(output, series=name), logs[name])
        for output in by_column
        for name in hinted_series or logs
    ]

    subject = sheet.key.subject
    if hinted_series or (subject == "plants" and len(logs) == 1):
        subject = "devices"
    if subject == "devices" and (named or (hinted_series and len(by_column) == 1)):
        return Selection(outputs, logs)
    if subject == "unknown" and len(sheet.possible_outputs) > 1:
        subject = "likely devices"
    samples = {name: log.sample(SAMPLE_ROWS) for name, log in logs.items()}
    return Selection(find_outputs(samples, outputs, subject), logs)
