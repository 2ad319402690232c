"""Which columns of a log hold the roof's output, and what their header says about them."""

import re
from dataclasses import dataclass, replace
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
UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_UNIT_ENDING = re.compile(r"(?:^|_)(?:in_)?((?:[km]_?)?wh?)$")


@dataclass(frozen=True)
class Output:
    """A column of values. `unit` and `kind` are None where nothing says what they are."""

    column: Column
    unit: str | None
    kind: Kind | None


def recognise(header: Header, hints: FileHints) -> tuple[Vendor, list[Output]]:
    vendor, outputs = _by_vendor(header)
    stated = [x for x in header.columns if any(is_named(text, hints) for text in x.labels)]
    if stated:
        known = {output.column: output for output in outputs}
        outputs = [known.get(column) or _output(column, Channel("")) for column in stated]
    elif hints.column and hints.match and not _has_series(header):
        raise InputError(
            f"{header.sheet.name}: has no column {hints.column[0]!r}, but {header.names}"
        )
    outputs = outputs or [_output(_likeliest_column(header), Channel(""))]
    return vendor, [_with_hints(output, hints) for output in outputs]


def _has_series(header: Header) -> bool:
    return any(re.fullmatch(vendors.SERIES_COLUMNS["series"], x.key) for x in header.columns)


def is_named(label: str, hints: FileHints) -> bool:
    return any(
        normal(name) in (normal(label), _without_unit(label))
        or ("*" in name and fnmatchcase(label.lower(), name.lower()))
        for name in hints.column
    )


def with_unit_of(series: str, output: Output) -> Output:
    """A sensor's name may end in the unit that its file lacks."""
    return _with_hints(output, FileHints.model_validate({"unit": unit_in(series)}))


def unit_in(label: str) -> str | None:
    found = _UNIT_ENDING.search(normal(label))
    is_ratio = re.search(r"/\s*[km]?w", label.lower())
    return (
        None
        if is_ratio or not found
        else next(x for x in UNITS if x.lower() == found[1].replace("_", ""))
    )


def likeliest(names: list[str]) -> list[str]:
    """The names that sound most like a roof's output, if any do."""
    possible = [name for name in names if not re.search(vendors.OTHER_WORDS, normal(name))]
    solar = [name for name in possible if re.search(vendors.SOLAR_WORDS, normal(name))]
    return solar or [name for name in possible if re.search(vendors.OUTPUT_WORDS, normal(name))]


def _by_vendor(header: Header) -> tuple[Vendor, list[Output]]:
    time_keys = [column.key for column in header.time_columns()]
    role = vendors.OWN_ROLES.get(time_keys[0], "reading")
    cells = {normal(cell) for row in header.rows for cell in row}
    known = [x for x in vendors.VENDORS if any(re.search(x.sign, cell) for cell in cells)]
    for vendor in known:
        if outputs := _outputs(header, vendor):
            return vendor, outputs
    vendor = Vendor("Fusion's own", "", vendors.OWN_CHANNELS, role)
    outputs = _outputs(header, vendor)
    if len(outputs) > 1:
        raise InputError(f"{header.sheet.name}: column {outputs[0].column.key} appears twice")
    return (vendor, outputs) if outputs else (Vendor("unknown", "", (), role), [])


def _outputs(header: Header, vendor: Vendor) -> list[Output]:
    found = [
        [_output(column, channel) for column in header.columns if _matches(column, channel)]
        for channel in vendor.channels
    ]
    found = [outputs for outputs in found if outputs]
    with_values = [outputs for outputs in found if any(x.column.samples for x in outputs)]
    return (with_values or found or [[]])[0]


def _matches(column: Column, channel: Channel) -> bool:
    is_ratio = any("kwp" in normal(label) for label in column.labels[-2:])
    return not is_ratio and any(
        re.fullmatch(channel.pattern, name)
        for label in column.labels
        for name in (normal(label), _without_unit(label))
    )


def _without_unit(label: str) -> str:
    return _UNIT_ENDING.sub("", normal(label))


def _output(column: Column, channel: Channel) -> Output:
    labels = column.labels[column.labels.index(column.name) :] if column.name else column.labels
    in_cells = [re.sub(r"^[^a-zA-Z]+", "", cell) for cell in column.samples[:1]]
    units = [unit for label in (*in_cells, *reversed(labels)) if (unit := unit_in(label))]
    unit = units[0] if units else channel.unit
    kind = channel.kind
    if unit and not unit.endswith("h"):
        kind = "power"
    elif unit and channel.pattern and not kind:
        kind = "energy"
    elif re.search(r"today|heute", column.key):
        kind = kind or "today"
    elif not unit and re.search("power|leistung|vermogen|puissance|potenza", column.key):
        kind = kind or "power"
    return Output(column, unit, kind)


def _with_hints(output: Output, hints: FileHints) -> Output:
    if hints.match:
        unit, kind = hints.unit or output.unit, hints.kind or output.kind
    else:
        unit, kind = output.unit or hints.unit, output.kind or hints.kind
    if unit and (kind == "power") == unit.endswith("h"):
        kind = None if unit.endswith("h") else "power"
    return replace(output, unit=unit, kind=kind)


def _likeliest_column(header: Header) -> Column:
    times = header.time_columns()
    numeric = {
        column.name: column
        for column in header.columns
        if column not in times
        and (not column.samples or is_number(re.sub(r"(?i) ?[km]?wh?$", "", column.samples[0])))
    }
    with_unit = [x for x in numeric if _output(numeric[x], Channel("")).unit]
    names = likeliest(with_unit) or likeliest(list(numeric))
    if not names:
        raise NothingToReadError(
            f"{header.sheet.name}: no column looks like PV output, among {header.names}. Name "
            "it with `column` under [[sites.<name>.files]] in fusion.toml, or pass --column"
        )
    if len(names) > 1 or [column.name for column in header.columns].count(names[0]) > 1:
        raise ambiguity(
            header.sheet.name, "several columns may hold the PV output", "column", *names[:6]
        )
    return numeric[names[0]]
