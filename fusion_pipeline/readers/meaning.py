"""Settles what a header leaves open, from the values and the site's size, or asks."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.days import HOUR
from fusion_pipeline.hours import duration_h
from fusion_pipeline.readers.file import ambiguity
from fusion_pipeline.readers.intervals import SHORTEST_DAY, Kind
from fusion_pipeline.readers.recognition import KILO_PER_UNIT, Output
from fusion_pipeline.readers.table import Table

# All of these limits are set by judgement, for the reason given with each.
# Of the changes from row to row, about half are falls in interval values, and few in a counter.
COUNTER_FALL_SHARE = 0.2
INTERVAL_FALL_SHARE = 0.3
# Interval values rise all morning too, so a short log with few falls does not prove a counter.
MIN_COUNTER_CHANGES = 8
MIN_COUNTER_SPAN = 18 * HOUR
# Only a lifetime counter stays above this many times its usual change.
LIFETIME_FACTOR = 100
# A log's high output is this quantile of its power, so that a few spikes do not count.
LOG_HIGH_LEVEL = 0.9
# The range of a plausible high output is far narrower than the factor of 1000 between two units.
MIN_HIGH_KW_PER_KWP = 0.02
MAX_HIGH_KW_PER_KWP = 3.0
# Even the smallest balcony system reaches this in winter.
LEAST_HIGH_KW = 0.005


class Interpretation(NamedTuple):
    """One way to read a column, with the `period_start`, `period_end` and `energy_kwh` it gives."""

    unit: str
    kind: Kind
    intervals: pd.DataFrame


def settle(
    table: Table,
    column: str,
    output: Output,
    clock: pd.Series,
    decimal_marks: list[str],
    to_intervals: Callable[[pd.Series, Kind], pd.DataFrame],
) -> Interpretation:
    """The one plausible way to read `column`. If there are several, the error asks for a setting.

    `clock` has each row's stamp as it is written. `to_intervals` takes values in kW or kWh.
    """
    values_by_mark = [table.floats(column, mark) for mark in decimal_marks]
    kind = output.kind or _kind_from_values(table, column, output, values_by_mark[0], clock)
    units = _possible_units(output, kind)
    candidates = []
    for unit in units:
        for values in values_by_mark:
            intervals = to_intervals(values * KILO_PER_UNIT[unit], kind)
            candidates.append(Interpretation(unit, kind, intervals))

    kwp = table.file.kwp
    if len(candidates) > 1 and kwp:
        fitting = [candidate for candidate in candidates if _fits_size(candidate, kwp)]
        candidates = fitting or candidates
    if len({candidate.unit for candidate in candidates}) > 1:
        raise ambiguity(table.name, f"column {column} does not say its unit", "unit", *units)

    # The candidates that are left differ only in their decimal mark.
    if len(candidates) > 1:
        candidates = [candidate for candidate in candidates if not _is_too_small(candidate)]
    if len(candidates) != 1:
        table.ask_for_decimal_mark(column)
    return candidates[0]


def _possible_units(output: Output, kind: Kind) -> list[str]:
    if output.unit:
        return [output.unit]
    return ["W", "kW"] if kind == "power" else ["Wh", "kWh"]


def _kind_from_values(
    table: Table, column: str, output: Output, values: pd.Series, clock: pd.Series
) -> Kind:
    """The kind that the rises and falls of the values show. Raises if they leave it in doubt."""
    clock = clock.sort_values()
    changes = values[clock.index].dropna().diff()
    changes = changes[changes.abs() > 0]
    fall_share = (changes < 0).mean()
    is_lifetime = values.min() > LIFETIME_FACTOR * changes.abs().median()
    is_long = clock.max() - clock.min() > MIN_COUNTER_SPAN and len(changes) >= MIN_COUNTER_CHANGES

    if fall_share < COUNTER_FALL_SHARE and (is_lifetime or is_long):
        return "counter"
    if fall_share >= INTERVAL_FALL_SHARE and not is_lifetime:
        # A unit of power would have settled the kind already, so a unit here is one of energy.
        if output.unit or clock.diff().median() >= SHORTEST_DAY:
            return "energy"
        # A Home Assistant sensor whose state goes up and down shows power.
        if output.column.key == "state":
            return "power"

    if output.unit:
        doubt = f"column {column} does not say its kind"
        raise ambiguity(table.name, doubt, "kind", "energy", "counter")
    doubt = f"column {column} does not say its unit or its kind"
    raise ambiguity(table.name, doubt, "kind", "power", "energy", "counter")


def _fits_size(candidate: Interpretation, kwp: float) -> bool:
    return MIN_HIGH_KW_PER_KWP <= _high_kw(candidate.intervals) / kwp <= MAX_HIGH_KW_PER_KWP


def _is_too_small(candidate: Interpretation) -> bool:
    return _high_kw(candidate.intervals) < LEAST_HIGH_KW


def _high_kw(intervals: pd.DataFrame) -> float:
    """The high output of a log; NaN if it has no output."""
    power_kw = intervals["energy_kwh"] / duration_h(intervals)
    return float(power_kw[power_kw > 0].quantile(LOG_HIGH_LEVEL))
