"""The columns and series that may be the roof's output, on one grid of days and hours."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.days import DAY, HOUR, HOURS_PER_DAY
from fusion_pipeline.readers import numbers
from fusion_pipeline.readers.counters import counter_intervals
from fusion_pipeline.readers.intervals import COUNTER_KINDS, Kind
from fusion_pipeline.readers.kinds import as_output, with_kind_by_values
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.meaning import decimal_marks
from fusion_pipeline.readers.names import Claim, claim_of
from fusion_pipeline.readers.outputs import Output
from fusion_pipeline.readers.units import EXPONENTS

# A log of fewer different hours shows nothing of the day.
MIN_HOURS = 6
# So many days show how a column behaves. A longer log gives every second or third month.
MAX_DAYS = 370
MONTH_DAYS = 30
# A counter's rise over a longer step does not show in which hour it came.
LONGEST_TELLING_STEP = 3 * HOUR
# A candidate's high rate is this quantile of its rates above zero, so that spikes do not count.
HIGH_LEVEL = 0.98
# A counter is coarse if it rises in steps of this share of its best hours' energy.
COARSE_SHARE = 0.1
# Negative values up to this share of all are an inverter's standby draw.
STANDBY_SHARE = 0.05


@dataclass(frozen=True)
class Grid:
    """Some local days, each with 24 slots, or with one if the log has a row a day."""

    days: pd.DatetimeIndex
    slot: pd.Timedelta
    timezone: str

    @classmethod
    def of(cls, logs: list[LogTable]) -> "Grid":
        """The grid for the series of one table."""
        slot = DAY if all(log.is_daily for log in logs) else HOUR
        clock = pd.concat([_local_clock(log) for log in logs]).dropna()
        days = pd.DatetimeIndex(clock.dt.normalize().unique()).sort_values()
        stride = 1 if slot == DAY else max(1, ceil(len(days) / MAX_DAYS))
        is_kept = np.arange(len(days)) // MONTH_DAYS % stride == 0
        return cls(days[is_kept], slot, logs[0].table.file.timezone)

    @property
    def is_daily(self) -> bool:
        return self.slot == DAY

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        """When each slot begins by the local clock, day after day."""
        offsets = pd.timedelta_range(0, periods=DAY // self.slot, freq=self.slot).as_unit("us")
        return pd.DatetimeIndex(np.add.outer(self.days.to_numpy(), offsets.to_numpy()).ravel())

    def means(self, flows: pd.Series) -> np.ndarray:
        """By day and slot, the mean of values by their local time; NaN without any."""
        means = flows.groupby(flows.index.floor(self.slot)).mean()
        return means.reindex(self.starts).to_numpy().reshape(-1, DAY // self.slot)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some `outputs` that add up, and the values of the `column` hint that name them.

    `flows` is their power by local time: in kW if they have a unit, else in their own. `rates` is
    its mean by day and slot. `kind` is the likeliest, and `step_h` the usual step between rows.
    """

    outputs: tuple[Output, ...]
    answer: tuple[str, ...]
    claim: Claim
    kind: Kind
    step_h: float
    flows: pd.Series
    rates: np.ndarray

    @property
    def name(self) -> str:
        return " + ".join(self.answer)

    @property
    def unit(self) -> str | None:
        return self.outputs[0].unit

    @property
    def is_counted(self) -> bool:
        return self.kind in COUNTER_KINDS

    @cached_property
    def high(self) -> float:
        """The rate that it reaches in its best hours; zero if it is idle throughout."""
        active = self.rates[self.rates > 0]
        return float(np.quantile(active, HIGH_LEVEL)) if len(active) else 0.0

    @cached_property
    def total(self) -> float:
        return float(np.nansum(self.rates))

    @cached_property
    def is_coarse(self) -> bool:
        """Whether it is a counter whose smallest rise hides the course of the day."""
        smallest_rise = self.flows[self.flows > 0].min() * self.step_h
        return self.is_counted and self.has_hours and smallest_rise > COARSE_SHARE * self.high

    @cached_property
    def has_hours(self) -> bool:
        """Whether it is known at enough hours to show its course through the day."""
        return bool((~np.isnan(self.rates)).any(axis=0).sum() >= MIN_HOURS)

    @cached_property
    def directions(self) -> list["Candidate"]:
        """The candidate or, if it goes both ways, its positive and its negative part."""
        if -np.nansum(self.rates.clip(max=0)) <= STANDBY_SHARE * np.nansum(np.abs(self.rates)):
            return [self]
        return [
            replace(self, flows=(sign * self.flows).clip(0), rates=(sign * self.rates).clip(0))
            for sign in (1, -1)
        ]

    def in_unit(self, unit: str) -> "Candidate":
        """The candidate, once something else has shown what its unit is."""
        outputs = tuple(output.described_as(unit, output.kind) for output in self.outputs)
        return replace(self, outputs=outputs)


def mean_day(rates: np.ndarray) -> np.ndarray:
    """The mean of each slot of the day, and zero for one that is never known."""
    return ratio(np.nansum(rates, axis=0), (~np.isnan(rates)).sum(axis=0), otherwise=0)


def candidate_of(log: LogTable, output: Output, answer: tuple[str, ...], grid: Grid) -> Candidate:
    """One output as a candidate. Cells that hold no number count as missing."""
    cells = log.table.filled(output.column.title)
    values = numbers.to_floats(cells, decimal_marks(log, output)[0])
    values = as_output(values.reindex(log.table.cells.index).to_numpy(), log)
    output, kinds = with_kind_by_values(output, values, log)
    kind = _likeliest_kind(kinds, values, grid)

    usual_step = log.stamps.clock_steps.median()
    step_h = HOURS_PER_DAY if grid.is_daily or pd.isna(usual_step) else usual_step / HOUR
    values = values * 10.0 ** EXPONENTS.get(output.unit or "", 0)
    if kind in COUNTER_KINDS:
        flows = _counter_flows(log, values, grid)
    else:
        flows = _by_local_time(log, values / step_h if kind == "energy" else values)
    claim = "pv" if output.is_vouched else claim_of(f"{output.series} {output.column.name}")
    return Candidate((output,), answer, claim, kind, step_h, flows, grid.means(flows))


def _likeliest_kind(kinds: list[Kind], values: np.ndarray, grid: Grid) -> Kind:
    if grid.is_daily:
        return "energy" if kinds[0] == "today" else kinds[0]
    # A counter that hardly moves, as export's in winter, does not show for sure that it is one.
    known = values[~np.isnan(values)]
    if "counter" in kinds and not (np.diff(known) < 0).any():
        return "counter"
    starts_afresh = kinds == ["counter"] and np.median(known) < np.ptp(known)
    return "today" if starts_afresh else kinds[0]


def _local_clock(log: LogTable) -> pd.Series:
    if log.is_daily:
        return log.stamps.clock
    return log.utc.dt.tz_convert(log.table.file.timezone).dt.tz_localize(None)


def _by_local_time(log: LogTable, values: np.ndarray) -> pd.Series:
    """The known values in the order of time, and one for each time."""
    known = pd.Series(values, pd.DatetimeIndex(_local_clock(log))).dropna()
    return known[known.index.notna() & ~known.index.duplicated()].sort_index()


def _counter_flows(log: LogTable, values: np.ndarray, grid: Grid) -> pd.Series:
    """A counter's rise in an hour, at the middle of each step."""
    readings = _by_local_time(log, values)
    if len(readings) < 2:
        return readings[:0]
    if grid.is_daily:
        readings.index += DAY
    # The local clock stands in for UTC here, so that the steps line up with the grid.
    steps = counter_intervals(readings.tz_localize("UTC"), "UTC")
    lengths = steps["period_end"] - steps["period_start"]
    middles = steps["period_start"].dt.tz_localize(None) + lengths / 2
    flows = steps["energy_kwh"] / (lengths / HOUR)
    is_telling = lengths <= max(grid.slot, LONGEST_TELLING_STEP)
    return flows.where(is_telling).set_axis(pd.DatetimeIndex(middles)).dropna()
