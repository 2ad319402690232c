"""Reads an output in the one way that is plausible, by its values and the roof's size, or asks."""

from collections.abc import Callable
from math import inf, isclose, log
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.hours import duration_h
from fusion_pipeline.readers.doubts import Doubt, DoubtError
from fusion_pipeline.readers.energy import to_intervals
from fusion_pipeline.readers.intervals import Kind
from fusion_pipeline.readers.kinds import as_output, with_kind_by_values
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.outputs import Output
from fusion_pipeline.readers.units import EXPONENTS
from fusion_pipeline.readers.vendors import OWN_NAME

# All of these limits are set by judgement, for the reason given with each.
# A log's high output is this quantile of its power, so that a few spikes do not count.
LOG_HIGH_LEVEL = 0.9
# The range of a plausible high output is narrower than the factor of 1000 between two units.
MIN_HIGH_KW_PER_KWP = 0.005
MAX_HIGH_KW_PER_KWP = 3.0
# Above this, the roof's size would have to be understated.
MAX_LIKELY_KW_PER_KWP = 1.3
# Even the smallest balcony system reaches this in winter.
LEAST_HIGH_KW = 0.005
# Without a roof, the readings that come closest to a home's are offered first.
USUAL_HIGH_KW = 4.0
# Two readings whose totals differ by less are the same, as kW and kWh are in hourly rows.
SAME_TOTAL_TOLERANCE = 0.02


class Interpretation(NamedTuple):
    """One way to read a column, with the `period_start`, `period_end` and `energy_kwh` it gives."""

    unit: str
    kind: Kind
    intervals: pd.DataFrame

    @property
    def high_kw(self) -> float:
        """The high output; NaN if there is no output."""
        power_kw = self.intervals["energy_kwh"] / duration_h(self.intervals)
        return float(power_kw[power_kw > 0].quantile(LOG_HIGH_LEVEL))


def read_output(rows: LogTable, output: Output) -> Interpretation:
    """The one plausible way to read `output`. Raises DoubtError if there are several."""
    file = rows.table.file
    output = output.with_hints(file.hints)
    values_by_mark = [_values(rows, output, mark) for mark in decimal_marks(rows, output)]
    output, kinds = with_kind_by_values(output, values_by_mark[0].to_numpy(), rows)
    ways = [
        Interpretation(unit, kind, to_intervals(rows, values * 10.0 ** EXPONENTS[unit], kind))
        for unit, kind in _forms(rows, output, kinds)
        for values in values_by_mark
    ]
    if len(ways) == 1:
        return ways[0]

    ways = _distinct(ways)
    if file.roof:
        kwp = file.roof.kwp
        ways = _narrowed(ways, lambda kw: MIN_HIGH_KW_PER_KWP <= kw / kwp <= MAX_HIGH_KW_PER_KWP)
        ways = _narrowed(ways, lambda kw: kw / kwp <= MAX_LIKELY_KW_PER_KWP)
    is_unit_open = len({way.unit for way in ways}) > 1
    is_kind_open = len({way.kind for way in ways}) > 1
    ways = sorted(_narrowed(ways, lambda kw: kw >= LEAST_HIGH_KW), key=_distance_from_usual)
    if is_unit_open:
        units = tuple(dict.fromkeys(way.unit for way in ways))
        doubt = Doubt(f"column {output.name} does not say its unit", "unit", units)
        raise DoubtError(rows.table.name, doubt)
    if is_kind_open:
        likely_kinds = tuple(dict.fromkeys(way.kind for way in ways))
        doubt = Doubt(f"column {output.name} does not say its kind", "kind", likely_kinds)
        raise DoubtError(rows.table.name, doubt)
    if len(ways) > 1:
        rows.table.ask_for_decimal_mark(output.column.title)
    return ways[0]


def decimal_marks(rows: LogTable, output: Output) -> list[str]:
    """The decimal marks that the output can be read with."""
    expects_thousands = output.unit in ("W", "Wh")
    marks = rows.table.decimal_marks(output.column.title, expects_thousands)
    if len(marks) > 1 and rows.vendor.decimal_mark:
        return [rows.vendor.decimal_mark]
    return marks


def _values(rows: LogTable, output: Output, decimal_mark: str) -> pd.Series:
    values = rows.table.floats(output.column.title, decimal_mark)
    return pd.Series(as_output(values.to_numpy(), rows), values.index)


def _forms(rows: LogTable, output: Output, kinds: list[Kind]) -> list[tuple[str, Kind]]:
    """The pairs of a unit and a kind that the output may have."""
    hints = rows.table.file.hints
    is_stated = hints.unit or hints.kind or rows.vendor.name == OWN_NAME
    if output.unit and kinds == ["power"] and rows.is_daily and not is_stated:
        # People write kW for a day's kWh more often than they log a day's mean power.
        return [(f"{output.unit}h", "energy"), (output.unit, "power")]
    if output.unit:
        return [(output.unit, kind) for kind in kinds]
    units_by_kind = {kind: ("W", "kW") if kind == "power" else ("Wh", "kWh") for kind in kinds}
    return [(unit, kind) for kind, units in units_by_kind.items() for unit in units]


def _distinct(ways: list[Interpretation]) -> list[Interpretation]:
    """The first of each set of ways that give the same total."""
    if ways[0].intervals["energy_kwh"].isna().all():
        return ways
    by_total: dict[float, Interpretation] = {}
    for way in ways:
        total_kwh = way.intervals["energy_kwh"].clip(lower=0).sum()
        if not any(isclose(total_kwh, seen, rel_tol=SAME_TOTAL_TOLERANCE) for seen in by_total):
            by_total[total_kwh] = way
    return list(by_total.values())


def _narrowed(ways: list[Interpretation], fits: Callable[[float], bool]) -> list[Interpretation]:
    """The ways whose high output in kW fits, or all if none does."""
    return [way for way in ways if fits(way.high_kw)] or ways


def _distance_from_usual(way: Interpretation) -> float:
    high_kw = way.high_kw
    return abs(log(high_kw / USUAL_HIGH_KW)) if high_kw > 0 else inf
