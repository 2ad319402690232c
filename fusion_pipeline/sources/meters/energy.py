"""From one meter's power, energy or counter readings to the energy of each interval."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fusion_pipeline.sources.meters.counters import true_rises
from fusion_pipeline.sources.meters.faults import Findings
from fusion_pipeline.sources.meters.habits import Readings, find_habits
from fusion_pipeline.sources.meters.meter import COUNTER_KINDS, Kind, Metered, Role, Roof
from fusion_pipeline.sources.meters.pauses import in_their_time
from fusion_pipeline.sources.meters.steps import periods, steps_to_next
from fusion_pipeline.sources.meters.units import SLIP_FACTOR, Slip, find_slip
from fusion_pipeline.util.arrays import positions_in_groups
from fusion_pipeline.util.days import HOUR, Days
from fusion_pipeline.util.frames import micros_of
from fusion_pipeline.util.hours import as_moments, duration_h, micros

# A roof's mean power lies between a hundredth and a half of its size, so this parts two units.
MAX_MEAN_KW_PER_KWP = 2.5
# An inverter's limit is the top of its log, apart from a few spikes, to within this share.
LIMIT_LEVEL = 0.999
LIMIT_TOLERANCE = 0.02
# The first value of a morning is below this share of the limit, and that after clipping above it.
GRADUAL_SHARE = 0.3
LONGEST_NIGHT = 22 * HOUR
LONGEST_CLIPPING = 12 * HOUR
SECOND = pd.Timedelta(seconds=1)
# One of Home Assistant's hourly statistics is stamped this close to a full or half hour,
STATISTIC_TOLERANCE = HOUR / 20
# and is at least this far from the rows on both sides.
MIN_STATISTIC_STEP = 0.9 * HOUR


def metered(
    rows: pd.DataFrame, kind: Kind, role: Role, timezone: str, roof: Roof | None
) -> Metered:
    """The energy of each interval in one meter's whole log.

    Args:
        rows: An ascending `stamp` in UTC, a `value` in kW or kWh, and perhaps each row's `end`.
        kind: What the values are.
        role: What the stamps mark.
        timezone: That of the site's days.
        roof: The site's place and size, if they are known.
    """
    is_counter = kind in COUNTER_KINDS
    if is_counter and rows["value"].count() > 1:
        rows = rows.assign(stamp=_reading_times(rows, role)).dropna()
    elif is_counter or rows.empty:
        unknown = _row_periods(rows, "period_start")
        return Metered(unknown.assign(energy_kwh=np.nan, is_counted=is_counter))
    log = _Log(rows, kind, role, roof, _midnights_us(rows["stamp"], timezone))

    slip = find_slip(log.flows, log.day)
    return _in_one_unit(log, slip) if slip else log.metered()


@dataclass(frozen=True)
class _Log:
    """A meter's rows, in which a counter's `stamp` is the time of its reading."""

    rows: pd.DataFrame
    kind: Kind
    role: Role
    roof: Roof | None
    midnights_us: np.ndarray

    @cached_property
    def times_us(self) -> np.ndarray:
        return micros_of(self.rows, "stamp")

    @cached_property
    def day(self) -> np.ndarray:
        """For each row, the position of the midnight before it."""
        return np.searchsorted(self.midnights_us, self.times_us, side="right") - 1

    @property
    def flows(self) -> np.ndarray:
        """Each row's power or energy, or the counter's rise since it last was above zero."""
        values = self.rows["value"]
        if self.kind in COUNTER_KINDS:
            values = values - values.where(values > 0).ffill().shift()
        return values.to_numpy()

    def metered(self) -> Metered:
        findings = Findings(day_count=len(self.midnights_us) - 1)
        is_counter = self.kind in COUNTER_KINDS
        intervals = self._from_counter(findings) if is_counter else self._from_rows(findings)
        intervals = intervals.assign(is_counted=is_counter)
        return Metered(intervals, tuple(findings.habits), tuple(findings.faults))

    def _from_counter(self, findings: Findings) -> pd.DataFrame:
        readings = Readings(self.times_us, self.rows["value"].to_numpy(), self.day)
        is_new = np.diff(self.times_us, prepend=self.times_us[0] - 1) > 0
        readings = readings.where(is_new & ~np.isnan(readings.kwh))
        habits = find_habits(readings, self.roof, self.kind == "today", self.role == "change")
        findings.habits += habits.in_words()
        rises = true_rises(readings, habits, self.midnights_us, findings)
        if len(rises.kwh):
            rises = in_their_time(rises, habits, self.midnights_us, self.roof, findings)
        columns = {
            "period_start": as_moments(rises.starts_us),
            "period_end": as_moments(rises.ends_us),
            "energy_kwh": rises.kwh,
        }
        return pd.DataFrame(columns)

    def _from_rows(self, findings: Findings) -> pd.DataFrame:
        stamps = self.rows["stamp"]
        values = self.rows["value"]
        if self.kind == "power" and self.role == "reading":
            return _between_power_readings(stamps, values)
        if self.role == "change":
            findings.add_habit("reports only changes, so a value holds until the next")
            held = _until_next_change(stamps, values)
            return _with_energy(held.drop(columns="value"), held["value"], self.kind)
        # A reading of energy is the energy since the reading before.
        stamped_edge = "period_end" if self.role == "reading" else self.role
        return _with_energy(_row_periods(self.rows, stamped_edge), values, self.kind)


def _midnights_us(stamps: pd.Series, timezone: str) -> np.ndarray:
    """When each local day of the log begins, and when the last one ends."""
    first, last = (stamps.iloc[row].tz_convert(timezone).date() for row in (0, -1))
    return micros(Days(first, last).edges(timezone))


def _in_one_unit(log: _Log, slip: Slip) -> Metered:
    """The log in that of its two units which fits the roof, or else in that of most of its rows."""

    def converted(low_factor: float) -> Metered:
        factors = np.where(slip.is_low, low_factor, low_factor / SLIP_FACTOR)
        values = (factors * log.rows["value"]).mask(slip.is_doubtful)
        return replace(log, rows=log.rows.assign(value=values)).metered()

    raised = converted(SLIP_FACTOR)
    is_low_right = slip.is_low.mean() > 0.5
    if log.roof:
        intervals = raised.intervals
        mean_kw = intervals["energy_kwh"].sum() / duration_h(intervals).sum()
        is_low_right = mean_kw > MAX_MEAN_KW_PER_KWP * log.roof.kwp
    result = converted(1) if is_low_right else raised

    findings = Findings(day_count=len(log.midnights_us) - 1)
    changes_us = log.times_us[1:][slip.is_low[1:] != slip.is_low[:-1]]
    findings.add_fault("unit", changes_us, changes_us, np.zeros(len(changes_us)))
    return result._replace(faults=(*findings.faults, *result.faults))


def _with_energy(spans: pd.DataFrame, values: pd.Series | np.ndarray, kind: Kind) -> pd.DataFrame:
    """`spans` with `energy_kwh`, from each one's mean power in kW or its energy in kWh."""
    energy_kwh = values * duration_h(spans) if kind == "power" else values
    return spans.assign(energy_kwh=energy_kwh)


def _between_power_readings(stamps: pd.Series, power_kw: pd.Series) -> pd.DataFrame:
    """The intervals from each reading to the next, with their energy by the trapezoidal rule."""
    steps = steps_to_next(stamps)
    spans = pd.DataFrame({"period_start": stamps, "period_end": stamps + steps.length})
    mean_kw = (power_kw + power_kw.shift(-1)) / 2
    return _with_energy(spans, mean_kw.mask(steps.is_gap), "power")


def _until_next_change(stamps: pd.Series, values: pd.Series) -> pd.DataFrame:
    """Each `value` with the period for which it holds, in a log that has a row only for a change.

    A roof rests for hours at zero and at its inverter's limit, and leaves both gradually. Any other
    long silence is an outage of the logger.
    """
    to_next = -stamps.diff(-1)
    limit = values[values > 0].quantile(LIMIT_LEVEL)
    next_share = values.shift(-1) / limit
    is_night = (values <= 0) & ~(next_share > GRADUAL_SHARE) & (to_next < LONGEST_NIGHT)
    is_at_limit = np.isclose(values, limit, rtol=LIMIT_TOLERANCE)
    is_clipped = is_at_limit & (next_share > GRADUAL_SHARE) & (to_next < LONGEST_CLIPPING)
    lengths = to_next.where(is_night | is_clipped | (to_next <= HOUR), HOUR)
    # A zero in the last row has no end, and a period must not be empty.
    lengths = lengths.mask(to_next.isna() & (values == 0), SECOND)

    # Clipping is cut into hours, since a longer interval does not count as measured.
    hour_counts = np.ceil(lengths / HOUR).where(is_clipped, 1).to_numpy(int)
    held = pd.DataFrame({"period_start": stamps, "period_end": stamps + lengths, "value": values})
    held = held.iloc[np.repeat(np.arange(len(held)), hour_counts)].reset_index(drop=True)
    held["period_start"] += HOUR * positions_in_groups(hour_counts)
    is_last_hour = positions_in_groups(hour_counts) == np.repeat(hour_counts - 1, hour_counts)
    held["period_end"] = held["period_end"].where(is_last_hour, held["period_start"] + HOUR)
    return held


def _row_periods(rows: pd.DataFrame, stamped_edge: str) -> pd.DataFrame:
    """The periods as the file gives them or, without its `end`, as the steps imply."""
    if "end" in rows:
        return pd.DataFrame({"period_start": rows["stamp"], "period_end": rows["end"]})
    return periods(rows["stamp"], stamped_edge)


def _reading_times(rows: pd.DataFrame, role: Role) -> pd.Series:
    """When the counter had each row's value."""
    if role == "period_start":
        return _row_periods(rows, role)["period_end"]
    if role == "change":
        return _home_assistant_reading_times(rows["stamp"])
    return rows["stamp"]


def _home_assistant_reading_times(stamps: pd.Series) -> pd.Series:
    """Its older rows are hourly statistics: stamped when the hour starts, and read at its end."""
    hour_starts = stamps.dt.round("30min")
    is_on_the_hour = (stamps - hour_starts).abs() < STATISTIC_TOLERANCE
    is_close_to_next = -stamps.diff(-1) < MIN_STATISTIC_STEP
    is_close_to_previous = stamps.diff() < MIN_STATISTIC_STEP
    is_statistic = is_on_the_hour & ~is_close_to_next & ~is_close_to_previous
    read_at = stamps.mask(is_statistic, hour_starts + HOUR)

    # A statistic that is moved to its hour's end must not overtake the row after it.
    next_read_at = read_at.shift(-1)
    return read_at.mask(read_at >= next_read_at, next_read_at - SECOND)
