"""Settles how a column of PV output is read: its unit, and as power, energy or a counter.

Its header, its vendor and the owner's hints say what they can. How the values rise and fall tells a
counter, and their `plausibility` tells the unit. If several ways remain, the owner is asked.
"""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import FileHints
from fusion_pipeline.sources.files import names, vendors
from fusion_pipeline.sources.files.file import Ambiguity, AmbiguityError
from fusion_pipeline.sources.files.header import Header, SheetColumn
from fusion_pipeline.sources.files.names import EXPONENTS, POWER_UNITS
from fusion_pipeline.sources.files.plausibility import (
    LEAST_CLEARNESS,
    Match,
    match_of,
    not_ruled_out,
)
from fusion_pipeline.sources.files.series import LogTable, to_intervals
from fusion_pipeline.sources.files.timing import Timing
from fusion_pipeline.sources.files.vendors import OWN_NAME, Channel, Vendor
from fusion_pipeline.sources.meters.meter import COUNTER_KINDS, Kind, Metered
from fusion_pipeline.util.days import HOUR, HOURS_PER_DAY
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import normal


@dataclass(frozen=True)
class Output:
    """A column's values in the rows of one `series`, which is empty if the table has only one.

    `unit` and `kind` are None where nothing says what they are. `is_declared` says that the layout
    has it as its output, whatever its name.
    """

    column: SheetColumn
    unit: str | None
    kind: Kind | None
    series: str = ""
    is_declared: bool = False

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


def plain_output(header: Header, column: SheetColumn) -> Output:
    """The output of a column that only its own labels describe. A kWh may be a counter's."""
    kind: Kind | None = "today" if names.says_today(column.name) else None
    return Output(column, None, None).described_as(names.stated_unit(header, column), kind)


def recognise(header: Header, timing: Timing) -> tuple[Vendor, list[Output]]:
    """The vendor and its outputs: a listed one, else Fusion's own, else "unknown" with none."""
    cells = {normal(cell) for row in header.rows for cell in row}
    for vendor in vendors.VENDORS:
        if any(re.search(vendor.signature, cell) for cell in cells):
            outputs = _vendor_outputs(header, vendor)
            if outputs:
                return vendor, outputs

    role = vendors.OWN_ROLES.get(timing.columns[0].key) or timing.role or "reading"
    own_layout = Vendor(OWN_NAME, signature="", channels=vendors.OWN_CHANNELS, role=role)
    outputs = _vendor_outputs(header, own_layout)
    if len({output.column.key for output in outputs}) < len(outputs):
        raise InputError(f"{header.sheet.name}: column {outputs[0].column.key} appears twice")
    if len(outputs) == 1:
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


def _matches(column: SheetColumn, channel: Channel) -> bool:
    spellings = [spelling for label in column.labels for spelling in names.spellings(label)]
    is_named = any(re.fullmatch(channel.pattern, spelling) for spelling in spellings)
    return is_named and not names.is_per_kwp(column)


def _channel_output(header: Header, column: SheetColumn, channel: Channel) -> Output:
    """The output of a column that is one of a vendor's channels."""
    output = plain_output(header, column)
    unit = output.unit or channel.unit
    return output.described_as(unit, channel.kind or ("energy" if unit else None))


# All of these limits are set by judgement, for the reason given with each.
# Of the changes from row to row, about half are falls in interval values, and few in a counter.
# One that runs back with the standby draw falls often, but by a small share of what it rises.
COUNTER_FALL_SHARE = 0.2
INTERVAL_FALL_SHARE = 0.3
# From day to day, a counter falls only to start afresh, below this share of where it was.
RESET_SHARE = 0.15
DAILY_SOFT_FALL_SHARE = 0.1
# Interval values rise all morning too, so few falls prove a counter only if the log goes on for so
# long after its first change, or into the evening.
MIN_COUNTER_CHANGES = 8
MIN_COUNTER_SPAN = 24 * HOUR
EVENING_HOUR = 20
# A daily counter may start afresh a little before midnight.
RESET_HOUR = 23
# Only a lifetime counter stays above this many times its usual change.
LIFETIME_FACTOR = 100
# With so many different changes, the values know better than a header. Days rise by chance too.
CERTAIN_CHANGES = 8
CERTAIN_DAILY_CHANGES = 20
# A larger value is a logger's mark for an error, and would overflow the sums.
MAX_VALUE = 1e15
# Some meters count output as negative. Standby draw is negative too, but not mostly by day.
NEGATIVE_FACTOR = 20
DAYTIME_HOURS = (8, 17)
DAYTIME_SHARE = 0.7


class _Shape(NamedTuple):
    """Whether the values are a counter's, or each row's own. Both are false if that is open."""

    is_counter: bool
    is_per_row: bool
    is_certain: bool


def with_kind_by_values(
    output: Output, values: np.ndarray, log: LogTable
) -> tuple[Output, list[Kind]]:
    """The output without what its values disprove, and the kinds that it may be of."""
    shape = _shape(values, log)
    hints = log.table.file.hints
    is_set_by_owner = hints.match and (hints.kind or hints.unit in POWER_UNITS)
    if shape.is_certain and not is_set_by_owner:
        output = _without_disproved(output, shape, log.is_daily)
    if output.kind:
        return output, [output.kind]
    if shape.is_counter:
        return output, ["counter"]

    # A unit of power would have settled the kind already, so a unit here is one of energy.
    is_energy = output.unit is not None or log.is_daily
    # A Home Assistant sensor whose state goes up and down shows power.
    is_power = names.says_power(output.column.name) or log.vendor.role == "change"
    if is_power and not is_energy:
        return output, ["power"]
    kinds: list[Kind] = ["energy"] if is_energy else ["power", "energy"]
    return output, kinds if shape.is_per_row else [*kinds, "counter"]


def as_output(values: np.ndarray, log: LogTable) -> np.ndarray:
    """The values of the log's rows without those that no meter gives, and with output's sign."""
    values = np.where(np.abs(values) < MAX_VALUE, values, np.nan)
    values[np.abs(values) < 1 / MAX_VALUE] = 0
    is_negative = values < 0
    negative_sum = -values[is_negative].sum()
    if negative_sum <= NEGATIVE_FACTOR * values[values > 0].sum():
        return values
    if log.is_daily:
        return values if log.vendor.name == OWN_NAME else -values
    is_by_day = log.stamps.clock.dt.hour.between(*DAYTIME_HOURS).to_numpy()
    is_output = -values[is_negative & is_by_day].sum() > DAYTIME_SHARE * negative_sum
    return -values if is_output else values


def _without_disproved(output: Output, shape: _Shape, is_daily: bool) -> Output:
    if shape.is_counter and output.kind == "power":
        return output.described_as(unit=None, kind=None)
    # With one row a day, "today" is that day's energy.
    is_said_to_count = output.kind == "counter" if is_daily else output.kind in COUNTER_KINDS
    is_disproved = shape.is_per_row if is_said_to_count else shape.is_counter
    return output.described_as(output.unit, kind=None) if is_disproved else output


def _is_lifetime(values: np.ndarray) -> bool:
    changes = np.abs(np.diff(values))
    return bool(changes.any() and values.min() > LIFETIME_FACTOR * np.median(changes[changes > 0]))


def _shape(values: np.ndarray, log: LogTable) -> _Shape:
    clock = log.stamps.clock
    if not log.is_daily:
        clock = log.utc.dt.tz_convert(log.table.file.timezone).dt.tz_localize(None)
    readings = pd.Series(values, clock).dropna().sort_index(kind="stable")
    readings = _without_stale_totals(readings[readings.index.notna()])
    # A lifetime counter reads zero while its logger sleeps or stumbles.
    if _is_lifetime(readings[readings > 0].to_numpy()):
        readings = readings[readings != 0]
    values = readings.to_numpy()
    steps = np.diff(values)
    moves = np.flatnonzero(steps)
    if len(moves) == 0:
        return _Shape(is_counter=False, is_per_row=not values.any(), is_certain=False)

    changes = steps[moves]
    is_fall = changes < 0
    is_soft = values[moves + 1] > RESET_SHARE * values[moves]
    soft_fall_share = (is_fall & is_soft).mean()
    # The power of an inverter that trips at noon looks like a counter too, but ends its day low.
    ends_high = _ends_its_days_high(readings)
    if ends_high and not log.is_daily:
        # On a short day with few readings, the reset alone would be a large share of the changes.
        days_after = (readings.index[moves + 1] + (HOURS_PER_DAY - RESET_HOUR) * HOUR).normalize()
        is_fall &= is_soft | (days_after == readings.index[moves].normalize())
    needed_changes = CERTAIN_DAILY_CHANGES if log.is_daily else CERTAIN_CHANGES
    is_varied = len(np.unique(changes.round(6))) >= needed_changes
    falls_rarely = is_fall.mean() < COUNTER_FALL_SHARE
    if _is_lifetime(values):
        falls_little = -changes[is_fall].sum() < COUNTER_FALL_SHARE * changes[changes > 0].sum()
        is_counter = bool(falls_rarely or falls_little)
        return _Shape(is_counter, is_per_row=False, is_certain=is_counter and is_varied)

    falls_by_day = log.is_daily and soft_fall_share >= DAILY_SOFT_FALL_SHARE
    if is_fall.mean() >= INTERVAL_FALL_SHARE or falls_by_day:
        is_certain = bool(is_varied and soft_fall_share >= COUNTER_FALL_SHARE)
        return _Shape(is_counter=False, is_per_row=True, is_certain=is_certain)
    if not falls_rarely or len(moves) < MIN_COUNTER_CHANGES:
        return _Shape(is_counter=False, is_per_row=False, is_certain=False)

    is_long = readings.index[-1] - readings.index[moves[0]] > MIN_COUNTER_SPAN
    is_counter = is_long or (ends_high and clock.max().hour >= EVENING_HOUR)
    return _Shape(is_counter, is_per_row=False, is_certain=is_counter and is_varied and ends_high)


def _ends_its_days_high(readings: pd.Series) -> bool:
    before_resets = readings[readings.index.hour < RESET_HOUR]
    days = before_resets.groupby(before_resets.index.normalize())
    highs = days.max()
    does_end_high = (days.last() >= (1 - RESET_SHARE) * highs)[highs > 0]
    return 2 * does_end_high.sum() > len(does_end_high)


def _without_stale_totals(readings: pd.Series) -> pd.Series:
    """A daily counter may show yesterday's total again after its reset, and then falls twice."""
    day, _ = pd.factorize(readings.index.normalize())
    previous_total = readings.groupby(day).last().shift().to_numpy()[day]
    return readings[(readings == 0) | (readings != previous_total)]


# So many rows show which way to read a column is plausible.
JUDGED_ROWS = 50_000
# Two readings whose totals differ by less are the same, as kW and kWh are in hourly rows.
SAME_TOTAL_TOLERANCE = 0.02
# Few logs have these units without saying so, or hold power under the name of energy. By judgement,
# that adds so much to a way's misfit.
RARE_UNITS = ("MW", "MWh", "Ws")
RARE_UNIT_MISFIT = 2.0
MISNAMED_MISFIT = 1.0


class _Way(NamedTuple):
    """One way to read a column."""

    unit: str
    kind: Kind
    decimal_mark: str


def read_output(rows: LogTable, output: Output) -> tuple[Output, Metered]:
    """The output with its one plausible unit and kind, and the energy that those give.

    Raises AmbiguityError if several of the units, kinds and decimal marks that are open remain.
    """
    hinted = output.with_hints(rows.table.file.hints)
    values = {mark: _values(rows, hinted, mark) for mark in decimal_marks(rows, hinted)}
    sample = rows.sample(JUDGED_ROWS)
    sampled_values = next(iter(values.values()))[sample.table.cells.index]
    hinted, kinds = with_kind_by_values(hinted, sampled_values.to_numpy(), sample)
    ways = [_Way(*form, mark) for form in _forms(rows, hinted, kinds) for mark in values]
    unit, kind, mark = ways[0] if len(ways) == 1 else _settled(sample, hinted, values, ways)
    kilo_values = values[mark] * 10.0 ** EXPONENTS[unit]
    return replace(output, unit=unit, kind=kind), to_intervals(rows, kilo_values, kind)


def _settled(
    rows: LogTable, output: Output, values: dict[str, pd.Series], ways: list[_Way]
) -> _Way:
    """The only way that the roof leaves. Raises AmbiguityError, with the likeliest choice first."""
    matches = _distinct_matches(rows, values, ways)
    misfits = {way: matches[way].misfit + rarity(output, way.unit, way.kind) for way in matches}
    offered = open_ways = not_ruled_out(misfits)
    if rows.table.file.roof is None:
        # A usual home's size settles no unit or kind, since the site may be a balcony or a plant.
        open_ways = sorted(misfits, key=misfits.__getitem__)
        usual = [way for way in open_ways if output.unit or way.unit not in RARE_UNITS]
        offered += [way for way in usual if matches[way].clearness > LEAST_CLEARNESS]

    for key in ("unit", "kind"):
        if len({getattr(way, key) for way in open_ways}) > 1:
            choices = tuple(dict.fromkeys(getattr(way, key) for way in offered))
            ambiguity = Ambiguity(f"column {output.name} does not say its {key}", key, choices)
            raise AmbiguityError(rows.table.name, ambiguity)
    if len(set(offered)) > 1:
        rows.table.ask_for_decimal_mark(output.column.title)
    return offered[0]


def rarity(output: Output, unit: str | None, kind: Kind | None) -> float:
    """What adds to the misfit of a way to read `output`, since few logs are written like that."""
    is_misnamed = kind == "power" and names.says_energy(output.name)
    return RARE_UNIT_MISFIT * (unit in RARE_UNITS) + MISNAMED_MISFIT * is_misnamed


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
    return [
        (unit, kind)
        for unit in ("W", "kW", "Wh", "kWh", *RARE_UNITS)
        for kind in kinds
        if (unit in POWER_UNITS) == (kind == "power")
    ]


def _distinct_matches(
    rows: LogTable, values: dict[str, pd.Series], ways: list[_Way]
) -> dict[_Way, Match]:
    """How each way compares with the clear sky. Of ways with the same total, the first stays."""
    file = rows.table.file
    # With the roof, a meter's values would be mended or dropped for a size that is only tried out.
    sample = replace(rows, table=replace(rows.table, file=replace(file, roof=None)))

    @cache
    def in_kilo(kind: Kind, mark: str) -> tuple[float, Match]:
        intervals = to_intervals(sample, values[mark][sample.table.cells.index], kind).intervals
        total_kwh = intervals["energy_kwh"].clip(lower=0).sum(min_count=1)
        return total_kwh, match_of(intervals, file.timezone, file.roof)

    matches = {}
    totals_kwh: list[float] = []
    for way in ways:
        factor = 10.0 ** EXPONENTS[way.unit]
        total, match = in_kilo(way.kind, way.decimal_mark)
        if not np.isclose(factor * total, totals_kwh, SAME_TOTAL_TOLERANCE, atol=0).any():
            totals_kwh.append(factor * total)
            matches[way] = match.of_a_part(factor)
    return matches
