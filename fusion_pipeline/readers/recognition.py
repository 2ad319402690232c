"""Which columns of a log hold the roof's output, and what their header says about them."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

from fusion_pipeline.config import FileHints
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers import vendors
from fusion_pipeline.readers.file import NothingToReadError, ambiguity
from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.intervals import Kind
from fusion_pipeline.readers.numbers import is_number
from fusion_pipeline.readers.vendors import Channel, Vendor
from fusion_pipeline.text import normal

# How many kW or kWh each unit is.
KILO_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
POWER_UNITS = ("W", "kW", "MW")
# A message offers at most this many columns or series to choose from.
MAX_OFFERED_NAMES = 6

_UNITS_BY_LOWER_CASE = {unit.lower(): unit for unit in KILO_PER_UNIT}
# This matches the end of a name in the form of `text.normal`, such as "_kwh", "_in_w" or "_k_wh".
_UNIT_ENDING = re.compile(r"(?:^|_)(?:in_)?((?:[km]_?)?wh?)$")


@dataclass(frozen=True)
class Output:
    """A column of values. `unit` and `kind` are None where nothing says what they are."""

    column: Column
    unit: str | None
    kind: Kind | None


def recognise(header: Header, hints: FileHints) -> tuple[Vendor, list[Output]]:
    """The vendor of a log, and its output columns. There is at least one, or this raises.

    They are those that the hints name, or else the vendor's, or else the likeliest by its name.
    """
    vendor, outputs = _by_vendor(header)
    hinted_columns = [column for column in header.columns if _is_hinted(column, hints)]
    if hinted_columns:
        known = {output.column: output for output in outputs}
        outputs = [known.get(column) or _unlisted_output(column) for column in hinted_columns]
    elif hints.column and hints.match and not _has_series(header):
        raise InputError(
            f"{header.sheet.name}: has no column {hints.column[0]!r}, but {header.listed_names}"
        )
    if not outputs:
        outputs = [_unlisted_output(_likeliest_column(header))]
    return vendor, [_with_hints(output, hints) for output in outputs]


def is_named(label: str, hints: FileHints) -> bool:
    """Whether the `column` hint names this label: with or without its unit, or by a `*`."""
    for name in hints.column:
        if normal(name) in _spellings(label):
            return True
        if "*" in name and fnmatchcase(label.lower(), name.lower()):
            return True
    return False


def with_unit_of(series: str, output: Output) -> Output:
    """The output with the unit that a sensor's name ends in, if its column has none."""
    unit = output.unit or _unit_in(series)
    return _consistent_output(output.column, unit, output.kind)


def likeliest(names: list[str]) -> list[str]:
    """The names that sound most like a roof's output, if any do."""
    possible = [name for name in names if not re.search(vendors.OTHER_WORDS, normal(name))]
    solar = [name for name in possible if re.search(vendors.SOLAR_WORDS, normal(name))]
    if solar:
        return solar
    return [name for name in possible if re.search(vendors.OUTPUT_WORDS, normal(name))]


def _is_hinted(column: Column, hints: FileHints) -> bool:
    return any(is_named(label, hints) for label in column.labels)


def _has_series(header: Header) -> bool:
    """Whether the rows belong to sensors or plants, which the `column` hint may name as well."""
    pattern = vendors.SERIES_COLUMNS["series"]
    return any(re.fullmatch(pattern, column.key) for column in header.columns)


def _spellings(label: str) -> tuple[str, str]:
    """The label in the form of `text.normal`, with its unit and without."""
    key = normal(label)
    return key, _UNIT_ENDING.sub("", key)


def _by_vendor(header: Header) -> tuple[Vendor, list[Output]]:
    """The vendor and its outputs: a listed one, else Fusion's own, else "unknown" with none."""
    cells = {normal(cell) for row in header.rows for cell in row}
    for vendor in vendors.VENDORS:
        if any(re.search(vendor.signature, cell) for cell in cells):
            outputs = _vendor_outputs(header, vendor)
            if outputs:
                return vendor, outputs

    time_key = header.time_columns()[0].key
    role = vendors.OWN_ROLES.get(time_key, "reading")
    own_layout = Vendor("Fusion's own", signature="", channels=vendors.OWN_CHANNELS, role=role)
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
        outputs = [_channel_output(column, channel) for column in columns]
        if any(column.samples for column in columns):
            return outputs
        if not first_without_values:
            first_without_values = outputs
    return first_without_values


def _matches(column: Column, channel: Channel) -> bool:
    # The last two labels are usually the name and the unit. Either may say "per kWp".
    is_per_kwp = any("kwp" in normal(label) for label in column.labels[-2:])
    if is_per_kwp:
        return False
    spellings = [spelling for label in column.labels for spelling in _spellings(label)]
    return any(re.fullmatch(channel.pattern, spelling) for spelling in spellings)


def _channel_output(column: Column, channel: Channel) -> Output:
    """The output of a column that is one of a vendor's channels."""
    unit = _stated_unit(column) or channel.unit
    if unit in POWER_UNITS:
        return Output(column, unit, "power")
    if channel.kind:
        return Output(column, unit, channel.kind)
    if unit:
        return Output(column, unit, "energy")
    return _unlisted_output(column)


def _unlisted_output(column: Column) -> Output:
    """The output of a column that only its own labels describe. A kWh may be a counter's."""
    unit = _stated_unit(column)
    if unit in POWER_UNITS:
        return Output(column, unit, "power")
    if re.search(vendors.TODAY_WORDS, column.key):
        return Output(column, unit, "today")
    if unit is None and re.search(vendors.POWER_WORDS, column.key):
        return Output(column, unit, "power")
    return Output(column, unit, None)


def _stated_unit(column: Column) -> str | None:
    """The unit after the first value, or else in the nearest label up to the column's name."""
    labels = column.labels
    if column.name:
        labels = labels[labels.index(column.name) :]
    texts = list(reversed(labels))
    if column.samples:
        after_number = re.sub(r"^[^a-zA-Z]+", "", column.samples[0])
        texts.insert(0, after_number)
    for text in texts:
        unit = _unit_in(text)
        if unit:
            return unit
    return None


def _unit_in(label: str) -> str | None:
    """The unit that the label ends in, unless that is the lower half of a ratio such as kWh/kW."""
    ending = _UNIT_ENDING.search(normal(label))
    is_ratio = re.search(r"/\s*[km]?w", label.lower()) is not None
    if ending is None or is_ratio:
        return None
    return _UNITS_BY_LOWER_CASE[ending[1].replace("_", "")]


def _with_hints(output: Output, hints: FileHints) -> Output:
    """Hints with `match` overrule the header. Others only fill in what it leaves open."""
    if hints.match:
        unit = hints.unit or output.unit
        kind = hints.kind or output.kind
    else:
        unit = output.unit or hints.unit
        kind = output.kind or hints.kind
    return _consistent_output(output.column, unit, kind)


def _consistent_output(column: Column, unit: str | None, kind: Kind | None) -> Output:
    """Where the unit and the kind contradict each other, the unit wins."""
    if unit in POWER_UNITS:
        return Output(column, unit, "power")
    if unit and kind == "power":
        return Output(column, unit, None)
    return Output(column, unit, kind)


def _likeliest_column(header: Header) -> Column:
    """The one numeric column whose name sounds like PV output, preferably with a unit."""
    time_columns = header.time_columns()
    numeric = {
        column.name: column
        for column in header.columns
        if column not in time_columns and _may_be_numeric(column)
    }
    names_with_unit = [name for name, column in numeric.items() if _stated_unit(column)]
    names = likeliest(names_with_unit) or likeliest(list(numeric))
    if not names:
        raise NothingToReadError(
            f"{header.sheet.name}: no column looks like PV output, among {header.listed_names}. "
            "Name it with `column` under [[sites.<name>.files]] in fusion.toml, or pass --column"
        )
    likely_columns = [column for column in header.columns if column.name in names]
    if len(likely_columns) > 1:
        doubt = "several columns may hold the PV output"
        raise ambiguity(header.sheet.name, doubt, "column", *names[:MAX_OFFERED_NAMES])
    return likely_columns[0]


def _may_be_numeric(column: Column) -> bool:
    if not column.samples:
        return True
    without_unit = re.sub(r"(?i) ?[km]?wh?$", "", column.samples[0])
    return is_number(without_unit)
