"""Gives the PV of a hybrid inverter, from its yield and the battery's flows in the same table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import log10

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.cells import to_floats
from fusion_pipeline.sources.files.finding.batteries import Battery, Flow
from fusion_pipeline.sources.files.finding.candidates import HIGH_LEVEL
from fusion_pipeline.sources.files.names import EXPONENTS
from fusion_pipeline.sources.files.outputs import Output, as_output, decimal_marks
from fusion_pipeline.sources.files.series import LogTable, to_intervals
from fusion_pipeline.sources.meters.battery import without_battery
from fusion_pipeline.sources.meters.meter import Kind, Metered
from fusion_pipeline.util.hours import duration_h, micros


def pv_of(
    yields: Mapping[Output, Metered], battery: Battery, logs: dict[str, LogTable]
) -> Metered | None:
    """The PV of all inverters together; None if their yield is the PV already.

    `logs` has the rows of the battery's columns, by series. Raises InputError if they are faulty.
    """
    total = _added(list(yields.values()))
    yield_kind = next(iter(yields)).kind
    power_kw = total.intervals["energy_kwh"] / duration_h(total.intervals)
    high_kw = power_kw[power_kw > 0].quantile(HIGH_LEVEL)
    charge, discharge = (
        _added([_metered(flow, logs, yield_kind, high_kw) for flow in flows]) for flows in battery
    )
    file = next(iter(logs.values())).table.file
    pv = without_battery(total, charge, discharge, file.timezone, file.roof)
    return None if pv is total else pv


def _metered(
    flow: Flow, logs: dict[str, LogTable], yield_kind: Kind | None, high_kw: float
) -> Metered:
    """What the column leaves open is taken from the yield, since the hints are meant for that."""
    source = flow.source
    [output] = source.outputs
    rows = logs[output.series]
    numbers = to_floats(rows.table.filled(output.column.title), decimal_marks(rows, output)[0])
    index = rows.table.cells.index
    values = (flow.sign * as_output(numbers.reindex(index).to_numpy(), rows)).clip(min=0)
    if output.unit:
        values *= 10.0 ** EXPONENTS[output.unit]
    elif flow.one_way.high > 0 and high_kw > 0:
        values *= 1000.0 ** round(log10(high_kw / flow.one_way.high) / 3)

    kind = output.kind or source.kind
    if source.is_counted:
        kind = output.kind or "counter"
    elif not output.unit and yield_kind in ("power", "energy"):
        kind = output.kind or yield_kind
    # A battery does not follow the sun, so it is read as if the roof were not known.
    table = replace(rows.table, file=replace(rows.table.file, roof=None))
    return to_intervals(replace(rows, table=table), pd.Series(values, index), kind)


def _added(meters: Sequence[Metered]) -> Metered:
    """The sum in the intervals of the first, without the habits and faults of each."""
    first, *others = (meter.intervals for meter in meters)
    energy_kwh = first["energy_kwh"] + sum(_energy_within(first, other) for other in others)
    return Metered(first.assign(energy_kwh=energy_kwh))


def _energy_within(periods: pd.DataFrame, intervals: pd.DataFrame) -> np.ndarray:
    """The energy that `intervals` put into each period; NaN where they do not cover it."""
    known = intervals.dropna()
    if known.empty:
        return np.full(len(periods), np.nan)
    edges_us = np.column_stack([micros(known["period_start"]), micros(known["period_end"])]).ravel()

    def within(amounts: np.ndarray) -> np.ndarray:
        so_far = np.column_stack([amounts.cumsum() - amounts, amounts.cumsum()]).ravel()
        until_end = np.interp(micros(periods["period_end"]), edges_us, so_far)
        return until_end - np.interp(micros(periods["period_start"]), edges_us, so_far)

    is_covered = np.isclose(within(duration_h(known)), duration_h(periods))
    return np.where(is_covered, within(known["energy_kwh"].to_numpy()), np.nan)
