"""Finds a battery's flows in a table, and takes them out of the yields that include them.

A hybrid inverter's yield is what leaves it: the PV, less the charge, plus the discharge.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import log10
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.cells import to_floats
from fusion_pipeline.sources.files.finding import relations
from fusion_pipeline.sources.files.finding.candidates import HIGH_LEVEL, Candidate, flows_at_night
from fusion_pipeline.sources.files.finding.survey import Survey
from fusion_pipeline.sources.files.names import EXPONENTS, battery_flow, says_battery, says_from_pv
from fusion_pipeline.sources.files.outputs import Output, as_output, decimal_marks
from fusion_pipeline.sources.files.series import LogTable, to_intervals
from fusion_pipeline.sources.meters.battery import added, holds_discharge, without_battery
from fusion_pipeline.sources.meters.meter import Kind, Metered
from fusion_pipeline.util.hours import duration_h

# At night, a yield is the discharge alone. By judgement, a load has this share from elsewhere.
MAX_UNEXPLAINED_SHARE = 0.25
NIGHT_HOURS = [22, 23, 0, 1, 2, 3]
NOON_HOURS = [9, 10, 11, 12, 13, 14]
# Of several measures of one flow, the earlier kind is read. A counter loses nothing in a gap.
PREFERRED_KINDS = ("counter", "today", "energy", "power")


class Flow(NamedTuple):
    """One direction of one battery: the values of `source` that have this `sign`."""

    source: Candidate
    sign: int = 1

    @property
    def one_way(self) -> Candidate:
        flows = (self.sign * self.source.flows).clip(0)
        return replace(self.source, flows=flows, rates=(self.sign * self.source.rates).clip(0))


class Battery(NamedTuple):
    """The flows of all of a table's batteries. Either list is empty if it was not found."""

    charges: list[Flow]
    discharges: list[Flow]

    @property
    def outputs(self) -> list[Output]:
        return [flow.source.outputs[0] for flow in (*self.charges, *self.discharges)]


def battery_in(survey: Survey) -> Battery | None:
    """The table's battery; None if no name speaks of one."""
    names = [survey.name_of(output) for output in survey.outputs]
    # A state of charge is no possible output, and still shows that there is a battery.
    names += [column.name for column in survey.table.header.columns]
    if not any(map(says_battery, names)):
        return None

    named = {output: battery_flow(survey.name_of(output)) for output in survey.outputs}
    charges = []
    discharges = []
    for output, direction in named.items():
        if direction is None or not survey.candidate(output).has_hours:
            continue
        source = survey.candidate(output)
        if len(source.directions) == 2:
            # Vendors differ in the sign, but a battery is charged around noon.
            charging_sign = 1 if is_highest_at_noon(source) else -1
            charges.append(Flow(source, charging_sign))
            discharges.append(Flow(source, -charging_sign))
        elif direction != "both":
            flows = charges if direction == "charge" else discharges
            flows.append(Flow(source, -1 if source.total < 0 else 1))
    return Battery(_distinct(charges, survey), _distinct(discharges, survey))


def is_highest_at_noon(candidate: Candidate) -> bool:
    """Whether the hours around noon have more than all others together."""
    return bool(2 * np.nansum(candidate.rates[:, NOON_HOURS]) >= candidate.total)


def _distinct(flows: list[Flow], survey: Survey) -> list[Flow]:
    """Those that add up to all batteries' flow: of one kind, and none of them twice."""
    # Charging by itself may be a car's, if other names say that they are the battery's.
    flows = [flow for flow in flows if says_battery(_name(flow, survey))] or flows
    flows = [flow for flow in flows if not says_from_pv(_name(flow, survey))] or flows
    flows = [flow for flow in flows if flow.one_way.total > 0] or flows
    kind = min((flow.source.kind for flow in flows), key=PREFERRED_KINDS.index, default=None)
    groups = survey.by_quantity(one.source.outputs[0] for one in flows if one.source.kind == kind)
    totals: dict[Candidate, list[Flow]] = {}
    for group in groups:
        members = [flow for flow in flows if flow.source.outputs[0] in group]
        total = relations.summed([flow.one_way for flow in members])
        if not any(relations.duplicate_factor(total, other) for other in totals):
            totals[total] = members
    parts = {part for total in totals for part in relations.parts_of(total, list(totals))}
    return [flow for total, members in totals.items() if total not in parts for flow in members]


def _name(flow: Flow, survey: Survey) -> str:
    return survey.name_of(flow.source.outputs[0])


def is_hybrid(candidate: Candidate, battery: Battery | None) -> bool:
    """Whether the candidate holds the battery's discharge, and at night nothing else.

    Where the discharge is not known, any output at night is taken to be that.
    """
    if battery is None or not candidate.has_hours or candidate.high == 0:
        return False
    discharge = [flow.one_way for flow in battery.discharges if flow.one_way.total > 0]
    if not discharge:
        return flows_at_night(candidate)
    given = relations.summed(discharge)
    given_rates = given.rates * _scale(given, candidate)
    if not holds_discharge(candidate.rates.clip(min=0), given_rates):
        return False
    unexplained = np.nansum((candidate.rates - given_rates)[:, NIGHT_HOURS].clip(min=0))
    at_night = np.nansum(candidate.rates[:, NIGHT_HOURS].clip(min=0))
    return bool(unexplained <= MAX_UNEXPLAINED_SHARE * at_night or not flows_at_night(candidate))


def _scale(flow: Candidate, beside: Candidate) -> float:
    """The power of 1000 that puts a battery's rates in the unit of a yield's, of similar size."""
    if (flow.unit and beside.unit) or flow.high == 0:
        return 1.0
    return _nearest_power_of_1000(beside.high / flow.high)


def _nearest_power_of_1000(ratio: float) -> float:
    return 1000.0 ** round(log10(ratio) / 3)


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
        values *= _nearest_power_of_1000(high_kw / flow.one_way.high)

    kind = output.kind or source.kind
    if source.is_counted:
        kind = output.kind or "counter"
    elif not output.unit and yield_kind in ("power", "energy"):
        kind = output.kind or yield_kind
    return to_intervals(rows, pd.Series(values, index), kind)
