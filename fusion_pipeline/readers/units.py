"""The unit that a header, or a cell, gives a column."""

import re

import pandas as pd

from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.names import words_of
from fusion_pipeline.readers.numbers import WITH_UNIT, is_amount

# The power of ten that turns each unit into kW or kWh.
EXPONENTS = {"W": -3, "kW": 0, "MW": 3, "Wh": -3, "kWh": 0, "MWh": 3}
POWER_UNITS = ("W", "kW", "MW")

_UNITS_BY_WORD = {unit.lower(): unit for unit in EXPONENTS} | {"watt": "W", "watts": "W"}
_RATIO = re.compile(r"(/|\bper\b|\bpro\b)\s*([km]?w|m\W?[2²])", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"(^|[\[(])\s*(m?a|k?v|k?va(rh?|h)?|hz|°[cf]|℃|%|h|min|kg|k?ohm|[€$£]|eur|k?wp)\s*([\])]|$)",
    re.IGNORECASE,
)


def stated_unit(header: Header, column: Column) -> str | None:
    """The unit after the values, else in the labels up to the name, else in the preamble."""
    texts = [_unit_of_cells(column), *reversed(_own_labels(column)), _legend(header, column)]
    return next(filter(None, map(unit_in, texts)), None)


def unit_in(label: str) -> str | None:
    """The last unit of power or energy that the label names, unless it is part of a ratio."""
    # The lower-case m of milliwatts would pass for mega.
    if _RATIO.search(label) or re.search(r"\bmWh?\b", label):
        return None
    # A unit after a number is a size, as in "Inverter 5 kW".
    words = words_of(re.sub(r"\d [kM]W\b", "", label))
    is_bracketed = re.search(r"[(\[]W[)\]]", label) is not None
    for position, word in reversed(list(enumerate(words, start=1))):
        is_sure = word not in ("w", "watt") or position == len(words) or is_bracketed
        if word in _UNITS_BY_WORD and is_sure:
            return _UNITS_BY_WORD[word]
    return None


def has_other_unit(header: Header, column: Column) -> bool:
    """Whether the column says that it holds neither power nor energy, but volts or a ratio."""
    if stated_unit(header, column):
        return False
    # A bare letter is a unit only below the name, since a column may be called "A".
    texts = [f"name {column.name}", *_own_labels(column)[1:], _legend(header, column)]
    return any(_OTHER_UNIT.search(text) or _RATIO.search(text) for text in texts)


def is_per_kwp(column: Column) -> bool:
    """Whether the column holds a yield for each kWp."""
    return any(re.search(r"(/|per |pro )\s*kwp", label.lower()) for label in _own_labels(column))


def holds_units(column: Column) -> bool:
    """Whether the column's cells are the units of their rows."""
    return bool(column.samples) and column.samples[0].lower() in _UNITS_BY_WORD


def may_be_numeric(column: Column) -> bool:
    """Whether its first values are mostly numbers, perhaps with a unit, or it has none."""
    return 2 * sum(map(is_amount, column.samples)) >= len(column.samples)


def as_bare_numbers(cells: pd.Series, column: Column) -> pd.Series:
    """Cells such as "850 W" and "1.2 kW" as numbers, all in the unit of the first one."""
    unit = unit_in(_unit_of_cells(column))
    if unit is None:
        return cells

    def bare(cell: str) -> str:
        found = WITH_UNIT.match(cell)
        own_unit = unit_in(found[2]) if found else None
        if not found or not own_unit or (own_unit in POWER_UNITS) != (unit in POWER_UNITS):
            return cell
        exponent = EXPONENTS[own_unit] - EXPONENTS[unit]
        return f"{found[1]}e{exponent}" if exponent else found[1]

    return cells.map(bare)


def _unit_of_cells(column: Column) -> str:
    found = next(filter(None, map(WITH_UNIT.match, column.samples)), None)
    return found[2] if found else ""


def _own_labels(column: Column) -> tuple[str, ...]:
    """The name and the labels below it. Those above it may belong to a device or a preamble."""
    if column.name not in column.labels:
        return column.labels
    return column.labels[column.labels.index(column.name) :]


def _legend(header: Header, column: Column) -> str:
    """The unit that a preamble gives: as "P[W]" for names that end in P, or as "Unit: kWh"."""
    symbol = re.escape(column.name.rpartition(" ")[2])
    pattern = rf"(?:^|[ ,\t]){symbol}\[(\w+)\]|^(?i:unit|einheit)\W+(\w+)\W*$"
    found = re.search(pattern, header.text, re.MULTILINE)
    return found[1] or found[2] if found else ""
