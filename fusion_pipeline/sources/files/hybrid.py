"""Gives the PV of a hybrid inverter, from its yield and the battery's flows in the same table."""

from collections.abc import Mapping
from math import log10

import pandas as pd

from fusion_pipeline.sources.files.cells import to_floats
from fusion_pipeline.sources.files.finding.batteries import Battery, Flow
from fusion_pipeline.sources.files.finding.candidates import HIGH_LEVEL
from fusion_pipeline.sources.files.names import EXPONENTS
from fusion_pipeline.sources.files.outputs import Output, as_output, decimal_marks
from fusion_pipeline.sources.files.series import LogTable, to_intervals
from fusion_pipeline.sources.meters.battery import added, without_battery
from fusion_pipeline.sources.meters.meter import Kind, Metered
from fusion_pipeline.util.hours import duration_h


def pv_of(
    yields: Mapping[Output, Metered], battery: Battery, logs: dict[str, LogTable]
) -> Metered | None:
    """The PV of all inverters together; None if their yield is the PV already.

    `logs` has the rows of the battery's columns, by series. Raises InputError if they are faulty.
    """
    total = added(list(yields.values()))
    yield_kind = next(iter(yields)).kind
    power_kw = total.intervals["energy_kwh"] / duration_h(total.intervals)
    high_kw = power_kw[power_kw > 0].quantile(HIGH_LEVEL)
    charge, discharge = (
        added([_metered(flow, logs, yield_kind, high_kw) for flow in flows]) for flows in battery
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
    return to_intervals(rows, pd.Series(values, index), kind)
