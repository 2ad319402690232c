"""The columns and series that may be the roof's output, and whether each follows the sun."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.solar.geometry import elevation_and_facing_sunshine
from fusion_pipeline.sources.files.cells import to_floats
from fusion_pipeline.sources.files.names import EXPONENTS, Claim, claim_of, is_numbered
from fusion_pipeline.sources.files.outputs import (
    Output,
    as_output,
    decimal_marks,
    with_kind_by_values,
)
from fusion_pipeline.sources.files.series import LogTable
from fusion_pipeline.sources.meters.energy import metered
from fusion_pipeline.sources.meters.meter import COUNTER_KINDS, Kind, Roof
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.days import DAY, HOUR, HOURS_PER_DAY

# A log of fewer different hours shows nothing of the day.
MIN_HOURS = 6
# So many days show how a column behaves. A longer log gives every second or third month.
MAX_DAYS = 370
MONTH_DAYS = 30
# A counter's rise over a longer step does not show in which hour it came.
LONGEST_TIMED_STEP = 3 * HOUR
# The usual step at a row is the median of so many around it.
NEARBY_STEPS = 9
# A candidate's high rate is this quantile of its rates above zero, so that spikes do not count.
HIGH_LEVEL = 0.98
# A counter is coarse if it rises in steps of this share of its best hours' energy.
COARSE_SHARE = 0.1
# Negative values up to this share of all are an inverter's standby draw.
STANDBY_SHARE = 0.05
# A roof has output in about 40 % of the rows, and on nearly all days. A column is nearly empty with
# a quarter of that. One that is merely logged less often than the others still has most hours.
EMPTY_ROW_SHARE = 0.1
EMPTY_SLOT_SHARE = 0.25


@dataclass(frozen=True)
class DayGrid:
    """Some local days, each with 24 slots, or with one if the log has a row a day."""

    days: pd.DatetimeIndex
    slot: pd.Timedelta
    timezone: str

    @classmethod
    def of(cls, logs: list[LogTable]) -> "DayGrid":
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
    `positive_share` is the share of its rows above zero, and `smallest_rise` the resolution of a
    counter with hours, or else zero. `is_hybrid` says that it is a yield with a battery in it.
    """

    outputs: tuple[Output, ...]
    answer: tuple[str, ...]
    claim: Claim
    kind: Kind
    step_h: float
    flows: pd.Series
    rates: np.ndarray
    positive_share: float
    smallest_rise: float
    is_hybrid: bool = False

    @property
    def name(self) -> str:
        return " + ".join(self.answer)

    @property
    def unit(self) -> str | None:
        return self.outputs[0].unit

    @property
    def is_counted(self) -> bool:
        return self.kind in COUNTER_KINDS

    @property
    def is_one_of_several(self) -> bool:
        """Whether it is a single column that is named as one phase, string or device."""
        return len(self.outputs) == 1 and is_numbered(self.outputs[0].column.name)

    @cached_property
    def high(self) -> float:
        """The rate that it reaches in its best hours; zero if it is idle throughout."""
        active = self.rates[self.rates > 0]
        return float(np.quantile(active, HIGH_LEVEL)) if len(active) else 0.0

    @cached_property
    def total(self) -> float:
        return float(np.nansum(self.rates))

    @property
    def is_daily(self) -> bool:
        return self.rates.shape[1] == 1

    @property
    def is_coarse(self) -> bool:
        """Whether it is a counter whose smallest rise hides the course of the day."""
        return self.smallest_rise > COARSE_SHARE * self.high

    @cached_property
    def is_nearly_empty(self) -> bool:
        """Whether it is blank, zero or standing still, but for a few values."""
        if self.high == 0:
            return True
        has_few_rows = self.is_daily or self.positive_share < EMPTY_ROW_SHARE
        return has_few_rows and bool((self.rates > 0).mean() < EMPTY_SLOT_SHARE)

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


def candidate_of(
    log: LogTable, output: Output, answer: tuple[str, ...], grid: DayGrid
) -> Candidate:
    """One output as a candidate. Cells that hold no number count as missing."""
    cells = log.table.filled(output.column.title)
    values = to_floats(cells, decimal_marks(log, output)[0])
    values = as_output(values.reindex(log.table.cells.index).to_numpy(), log)
    output, kinds = with_kind_by_values(output, values, log)
    kind = _likeliest_kind(kinds, values, grid)

    usual_step = log.stamps.clock_steps.median()
    step_h = HOURS_PER_DAY if grid.is_daily or pd.isna(usual_step) else usual_step / HOUR
    values = values * 10.0 ** EXPONENTS.get(output.unit or "", 0)
    smallest_rise = 0.0
    if kind in COUNTER_KINDS:
        flows = _counter_flows(log, values, grid)
        rises = _by_local_time(log, values).diff()
        smallest_rise = 0 if grid.is_daily else np.nan_to_num(rises[rises > 0].min())
    else:
        flows = _by_local_time(log, values)
    if kind == "energy":
        flows /= step_h if grid.is_daily else _steps_h(log).reindex(flows.index).fillna(step_h)
    claim = "pv" if output.is_declared else claim_of(f"{output.series} {output.column.name}")
    return Candidate(
        outputs=(output,),
        answer=answer,
        claim=claim,
        kind=kind,
        step_h=step_h,
        flows=flows,
        rates=grid.means(flows),
        positive_share=(values > 0).mean(),
        smallest_rise=smallest_rise,
    )


def _likeliest_kind(kinds: list[Kind], values: np.ndarray, grid: DayGrid) -> Kind:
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


def _steps_h(log: LogTable) -> pd.Series:
    """The usual step around each local time, since a log may change its resolution."""
    times = _by_local_time(log, np.zeros(len(log.table.cells))).index.to_series()
    return (times.diff() / HOUR).rolling(NEARBY_STEPS, min_periods=1, center=True).median()


def _counter_flows(log: LogTable, values: np.ndarray, grid: DayGrid) -> pd.Series:
    """A counter's rise in an hour, at the middle of each step."""
    readings = _by_local_time(log, values)
    if len(readings) < 2:
        return readings[:0]
    if grid.is_daily:
        readings.index += DAY
    # The local clock stands in for UTC here, so that the steps line up with the grid.
    rows = pd.DataFrame({"stamp": readings.index.tz_localize("UTC"), "value": readings.to_numpy()})
    steps = metered(rows, "counter", "reading", "UTC", roof=None).intervals
    lengths = steps["period_end"] - steps["period_start"]
    middles = steps["period_start"].dt.tz_localize(None) + lengths / 2
    flows = steps["energy_kwh"] / (lengths / HOUR)
    is_short = lengths <= max(grid.slot, LONGEST_TIMED_STEP)
    return flows.where(is_short).set_axis(pd.DatetimeIndex(middles)).dropna()


# Night is at least this far from the middle of a candidate's own day.
NIGHT_DISTANCE_H = 9.5
# These are shares of the mean day's peak: a sensor's offset, and clearly more than that.
NIGHT_NOISE_SHARE = 0.015
NIGHT_USE_SHARE = 0.12
# The sun is well up where the mean of so many days has this share of its peak, or at this height.
NEARBY_DAYS = 9
WELL_UP_SHARE = 0.3
WELL_UP_DEG = 20.0
# A roof has zeros in a few of those hours, from snow or faults. A surplus has many.
RARE_ZERO_SHARE = 0.03
FREQUENT_ZERO_SHARE = 0.1
# A roof's day begins and ends below this share of its peak, where a timer's does not.
MAX_EDGE_SHARE = 0.35
# Its mean over the active hours stays below this share of its peak, where a voltage's does not.
MAX_FULLNESS = 0.8
# Clocks show about 12:30 at noon, and a roof to the east or west is this far from it.
CLOCK_NOON_H = 12.5
MAX_NOON_DISTANCE_H = 3.5
# The ceiling is so many times what a tracker would give under a clear sky, and a small share of
# the energy may lie above it. In a week, a roof reaches a good part of it.
CEILING_FACTOR = 1.3
MAX_SHARE_ABOVE_CEILING = 0.1
MIN_DAYS_FOR_SIZE = 7
MIN_SHARE_OF_CEILING = 0.03

_AT_NIGHT = "is not zero at night"


class Likeness(IntEnum):
    """How much a candidate is like a roof."""

    ACTIVE_AT_NIGHT = 0
    # It would be a roof in another time zone.
    FAR_FROM_NOON = 1
    UNLIKE = 2
    # It has a little output at night, or the wrong size.
    ODD = 3
    # It has a few zeros by day, or begins or ends abruptly.
    UNEVEN = 4
    # Its rows are days, or too few to tell.
    UNKNOWN = 5
    SUNLIKE = 6


class DaylightMatch(NamedTuple):
    """`reason` completes a sentence that begins with the candidate's name."""

    likeness: Likeness
    reason: str = ""


class Sky(NamedTuple):
    """By day and hour of a grid: the sun's elevation, and the most that the roof could give."""

    elevation_deg: np.ndarray
    ceiling_kw: np.ndarray

    @property
    def noon_h(self) -> float:
        """The time of day at which the sun is highest."""
        return _middle_h(self.elevation_deg - self.elevation_deg.min())

    @classmethod
    def over(cls, roof: Roof, grid: DayGrid) -> "Sky":
        middles = DayGrid(grid.days, HOUR, grid.timezone).starts + HOUR / 2
        is_summer = np.ones(len(middles), bool)
        moments = middles.tz_localize(grid.timezone, is_summer, nonexistent="shift_forward")
        elevation_deg, w_m2 = elevation_and_facing_sunshine(roof.latitude, roof.longitude, moments)
        # A stamp may mark either end of its hour, so each hour gets its brighter neighbour's sun.
        w_m2 = pd.Series(w_m2).rolling(3, min_periods=1, center=True).max().to_numpy()
        ceiling_kw = CEILING_FACTOR * roof.kwp * w_m2 / 1000
        return cls(elevation_deg.reshape(-1, HOURS_PER_DAY), ceiling_kw.reshape(-1, HOURS_PER_DAY))


def against_daylight(candidate: Candidate, sky: Sky | None) -> DaylightMatch:
    """The worst that can be said of the candidate's course through the day, and of its size."""
    rates = candidate.rates.clip(-candidate.high, candidate.high)
    matches = [_size(candidate, rates, sky)] if sky and candidate.unit else []
    if not candidate.has_hours:
        matches.append(DaylightMatch(Likeness.UNKNOWN, "has too few rows a day to show the sun"))
    elif candidate.high == 0:
        return DaylightMatch(Likeness.UNLIKE, "is never above zero")
    elif _is_around_noon(rates, sky):
        matches += [_night(rates, sky), _zeros(rates, sky), _bell(rates)]
    else:
        return _in_another_time_zone(rates)
    return min(matches, key=lambda match: match.likeness)


def flows_at_night(candidate: Candidate) -> bool:
    """Whether it has more at night than a sensor's offset."""
    return against_daylight(candidate, sky=None).reason == _AT_NIGHT


def _middle_h(rates: np.ndarray) -> float:
    """The hour of the day around which the rates gather, as on a clock's face."""
    angles = 2 * np.pi * (np.arange(HOURS_PER_DAY) + 0.5) / HOURS_PER_DAY
    resultant = np.sum(mean_day(rates.clip(min=0)) * np.exp(1j * angles))
    return float(np.angle(resultant) / (2 * np.pi) * HOURS_PER_DAY)


def _distance_h(hours: np.ndarray | float, other_h: float) -> np.ndarray:
    half_day_h = HOURS_PER_DAY / 2
    return np.abs((hours - other_h + half_day_h) % HOURS_PER_DAY - half_day_h)


def _night(rates: np.ndarray, sky: Sky | None) -> DaylightMatch:
    is_night = _distance_h(np.arange(HOURS_PER_DAY) + 0.5, _middle_h(rates)) >= NIGHT_DISTANCE_H
    is_night = is_night & ~np.isnan(rates)
    if sky:
        has_sunset = (sky.elevation_deg < 0).any(axis=1, keepdims=True)
        is_night &= has_sunset
    night_share = np.abs(rates[is_night]).mean() if is_night.any() else 0
    night_share /= mean_day(np.abs(rates)).max()
    if night_share <= NIGHT_NOISE_SHARE:
        return DaylightMatch(Likeness.SUNLIKE)
    likeness = Likeness.ACTIVE_AT_NIGHT if night_share > NIGHT_USE_SHARE else Likeness.ODD
    return DaylightMatch(likeness, _AT_NIGHT)


def _zeros(rates: np.ndarray, sky: Sky | None) -> DaylightMatch:
    # The length of the day changes with the season, so each is compared with the days around it.
    nearby_days = pd.DataFrame(rates.clip(min=0)).rolling(NEARBY_DAYS, min_periods=1, center=True)
    usual = nearby_days.mean().fillna(0).to_numpy()
    well_up_rate = WELL_UP_SHARE * usual.max(axis=1, keepdims=True)

    # A day without any output is an outage, and on a dull one a coarse counter stands still.
    day_totals = np.nansum(rates.clip(min=0), axis=1, keepdims=True)
    brightness = ratio(day_totals, usual.sum(axis=1, keepdims=True), otherwise=0)
    is_resolved = brightness * well_up_rate >= rates[rates > 0].min()

    def zero_share(is_well_up: np.ndarray) -> float:
        judged = rates[is_well_up & is_resolved & ~np.isnan(rates)]
        return float((judged <= 0).mean()) if len(judged) else 0.0

    reason = "is often zero with the sun well up"
    is_high = usual >= well_up_rate
    has_risen = np.maximum.accumulate(is_high, axis=1)
    has_not_set = np.fliplr(np.maximum.accumulate(np.fliplr(is_high), axis=1))
    share = zero_share(has_risen & has_not_set)
    if share > FREQUENT_ZERO_SHARE:
        return DaylightMatch(Likeness.UNLIKE, reason)
    if sky:
        # The sun is moved to the log's clock, which may be an hour or two off.
        lag_h = _middle_h((rates > 0).astype(float)) - sky.noon_h
        share = max(share, zero_share(np.roll(sky.elevation_deg, round(lag_h)) >= WELL_UP_DEG))
    if share > RARE_ZERO_SHARE:
        return DaylightMatch(Likeness.UNEVEN, reason)
    return DaylightMatch(Likeness.SUNLIKE)


def _bell(rates: np.ndarray) -> DaylightMatch:
    days = [day[day > 0] for day in rates if (day > 0).any()]
    edge_share = np.median([max(day[0], day[-1]) / day.max() for day in days])
    fullness = np.median([day.mean() / day.max() for day in days])
    if edge_share <= MAX_EDGE_SHARE and fullness <= MAX_FULLNESS:
        return DaylightMatch(Likeness.SUNLIKE)
    likeness = Likeness.UNLIKE if fullness > MAX_FULLNESS else Likeness.UNEVEN
    return DaylightMatch(likeness, "does not rise and set as the sun does")


def _is_around_noon(rates: np.ndarray, sky: Sky | None) -> bool:
    noon_h = sky.noon_h if sky else CLOCK_NOON_H
    return bool(_distance_h(_middle_h(rates), noon_h) <= MAX_NOON_DISTANCE_H)


def _in_another_time_zone(rates: np.ndarray) -> DaylightMatch:
    """A candidate that is far from noon may still be a roof, if nothing else speaks against it."""
    moved = np.roll(rates, round(CLOCK_NOON_H - _middle_h(rates)))
    matches = [_night(moved, sky=None), _zeros(moved, sky=None), _bell(moved)]
    if all(match.likeness == Likeness.SUNLIKE for match in matches):
        return DaylightMatch(Likeness.FAR_FROM_NOON, "has the middle of its day far from noon")
    return DaylightMatch(Likeness.ACTIVE_AT_NIGHT, _AT_NIGHT)


def _size(candidate: Candidate, rates: np.ndarray, sky: Sky) -> DaylightMatch:
    daily_ceiling_kw = sky.ceiling_kw.mean(axis=1, keepdims=True)
    ceiling_kw = daily_ceiling_kw if candidate.is_daily else sky.ceiling_kw
    above_kw = np.nansum((rates - ceiling_kw).clip(min=0))
    if above_kw > MAX_SHARE_ABOVE_CEILING * np.nansum(np.abs(rates)):
        return DaylightMatch(Likeness.ODD, "is more than the roof could give under a clear sky")
    is_small = candidate.high < MIN_SHARE_OF_CEILING * ceiling_kw.max()
    if is_small and len(rates) >= MIN_DAYS_FOR_SIZE:
        return DaylightMatch(Likeness.ODD, "is too small for the roof")
    return DaylightMatch(Likeness.SUNLIKE)
