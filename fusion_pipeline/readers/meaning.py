"""Settles what a header leaves open, from the values and the site's size, or asks."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.hours import duration_h
from fusion_pipeline.readers.file import ambiguity
from fusion_pipeline.readers.intervals import Kind
from fusion_pipeline.readers.recognition import UNITS, Output
from fusion_pipeline.readers.table import Table

# Of the changes from row to row, about half are falls in interval values, and few in a counter.
COUNTER_FALL_SHARE = 0.2
INTERVAL_FALL_SHARE = 0.3
MIN_CHANGES = 8
# High output as a share of kWp. The range is far narrower than the 1000 between two readings.
PLAUSIBLE_OUTPUT = (0.02, 3.0)
# Of the smallest balcony, in winter.
LEAST_OUTPUT_KW = 0.005


class Reading(NamedTuple):
    unit: str
    kind: Kind
    intervals: pd.DataFrame


def settle(
    table: Table,
    column: str,
    output: Output,
    stamps: pd.Series,
    marks: list[str],
    to_intervals: Callable[[pd.Series, Kind], pd.DataFrame],
) -> Reading:
    """The one way to read `column`. `to_intervals` takes values in kW or kWh."""
    values = {mark: table.floats(column, mark) for mark in marks}
    kind = output.kind or _kind(table, column, output, values[marks[0]], stamps)
    units = [output.unit] if output.unit else ["W", "kW"] if kind == "power" else ["Wh", "kWh"]
    readings = [
        Reading(unit, kind, to_intervals(values[mark] * UNITS[unit], kind))
        for unit, mark in product(units, marks)
    ]
    if len(readings) > 1 and (kwp := table.file.kwp):
        low, high = PLAUSIBLE_OUTPUT
        readings = [x for x in readings if low <= _high_kw(x.intervals) / kwp <= high] or readings
    if len({reading.unit for reading in readings}) > 1:
        raise ambiguity(table.name, f"column {column} does not say its unit", "unit", *units)
    if len(readings) > 1:
        readings = [x for x in readings if not _high_kw(x.intervals) < LEAST_OUTPUT_KW]
    if len(readings) != 1:
        table.ask_for_mark(column)
    return readings[0]


def _kind(table: Table, column: str, output: Output, values: pd.Series, stamps: pd.Series) -> Kind:
    changes = values[stamps.sort_values().index].dropna().diff()
    changes = changes[changes.abs() > 0]
    fall_share = (changes < 0).mean()
    is_state = output.column.key == "state"
    # Interval values rise all morning, too.
    is_long = stamps.max() - stamps.min() > pd.Timedelta(hours=18)
    is_lifetime = values.min() > 100 * changes.abs().median()
    if fall_share < COUNTER_FALL_SHARE and (
        is_lifetime or (is_long and len(changes) >= MIN_CHANGES)
    ):
        return "counter"
    if fall_share >= INTERVAL_FALL_SHARE and not is_lifetime:
        if output.unit or stamps.sort_values().diff().median() >= pd.Timedelta(hours=23):
            return "energy"
        if is_state:
            return "power"
    choices = ("energy", "counter") if output.unit else ("power", "energy", "counter")
    what = "its kind" if output.unit else "its unit or its kind"
    raise ambiguity(table.name, f"column {column} does not say {what}", "kind", *choices)


def _high_kw(intervals: pd.DataFrame) -> float:
    power_kw = intervals["energy_kwh"] / duration_h(intervals)
    return float(power_kw[power_kw > 0].quantile(0.9))
