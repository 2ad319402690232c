"""A column of output, and what its header, its vendor and the hints say about it."""

import re
from dataclasses import dataclass, replace

from fusion_pipeline.config import FileHints
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers import names, vendors
from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.intervals import Kind
from fusion_pipeline.readers.timing import Timing
from fusion_pipeline.readers.units import POWER_UNITS, is_per_kwp, stated_unit
from fusion_pipeline.readers.vendors import Channel, Vendor
from fusion_pipeline.text import normal


@dataclass(frozen=True)
class Output:
    """A column's values in the rows of one `series`, which is empty if the table has only one.

    `unit` and `kind` are None where nothing says what they are. `is_vouched` says that the layout
    has it as its output, whatever its name.
    """

    column: Column
    unit: str | None
    kind: Kind | None
    series: str = ""
    is_vouched: bool = False

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"{self.series}: {self.column.title}" if self.series else self.column.title

    def described_as(self, unit: str | None, kind: Kind | None) -> "Output":
        """The output with this unit and kind. Where they contradict each other, the unit wins."""
        if unit in POWER_UNITS:
            kind = "power"
        elif unit and kind == "power":
            kind = None
        return replace(self, unit=unit, kind=kind)

    def with_hints(self, hints: FileHints) -> "Output":
        """Hints with `match` overrule the header. Others only fill in what it leaves open."""
        if hints.match:
            return self.described_as(hints.unit or self.unit, hints.kind or self.kind)
        return self.described_as(self.unit or hints.unit, self.kind or hints.kind)


def plain_output(header: Header, column: Column) -> Output:
    """The output of a column that only its own labels describe. A kWh may be a counter's."""
    kind: Kind | None = "today" if names.says_today(column.name) else None
    return Output(column, None, None).described_as(stated_unit(header, column), kind)


def recognise(header: Header, timing: Timing) -> tuple[Vendor, list[Output]]:
    """The vendor and its outputs: a listed one, else Fusion's own, else "unknown" with none."""
    cells = {normal(cell) for row in header.rows for cell in row}
    for vendor in vendors.VENDORS:
        if any(re.search(vendor.signature, cell) for cell in cells):
            outputs = _vendor_outputs(header, vendor)
            if outputs:
                return vendor, outputs

    role = vendors.OWN_ROLES.get(timing.columns[0].key) or timing.role or "reading"
    own_layout = Vendor(vendors.OWN_NAME, signature="", channels=vendors.OWN_CHANNELS, role=role)
    outputs = _vendor_outputs(header, own_layout)
    if len(outputs) > 1:
        raise InputError(f"{header.sheet.name}: column {outputs[0].column.key} appears twice")
    if outputs:
        return own_layout, outputs
    return Vendor("unknown", signature="", channels=(), role=role), []


def _vendor_outputs(header: Header, vendor: Vendor) -> list[Output]:
    """The columns of the first channel that has values, or else of the first that is there."""
    first_without_values: list[Output] = []
    for channel in vendor.channels:
        columns = [column for column in header.columns if _matches(column, channel)]
        # "Solar" and "Solar+" are not two inverters, and not this vendor's names.
        if len({column.name for column in columns}) > len({column.key for column in columns}):
            continue
        outputs = [_channel_output(header, column, channel) for column in columns]
        if any(column.samples for column in columns):
            return outputs
        if not first_without_values:
            first_without_values = outputs
    return first_without_values


def _matches(column: Column, channel: Channel) -> bool:
    spellings = [spelling for label in column.labels for spelling in names.spellings(label)]
    is_named = any(re.fullmatch(channel.pattern, spelling) for spelling in spellings)
    return is_named and not is_per_kwp(column)


def _channel_output(header: Header, column: Column, channel: Channel) -> Output:
    """The output of a column that is one of a vendor's channels."""
    output = plain_output(header, column)
    unit = output.unit or channel.unit
    return output.described_as(unit, channel.kind or ("energy" if unit else None))
