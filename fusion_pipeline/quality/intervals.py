"""Faults of single intervals, and the gaps that are short enough to bridge.

A series is one inverter's rows in one file. Each day of each series is judged by itself, so that
no day depends on the next.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.util.arrays import Groups, ratio
from fusion_pipeline.util.frames import column_of, micros_of
from fusion_pipeline.util.hours import HOUR_US, by_day

# The thresholds of this module are set by judgement.

# A gap of between a second and an hour is bridged.
MIN_BRIDGE_H = 1 / 3600
MAX_BRIDGE_H = 1.0
# This is added to the clear sky, so that output divided by it stays finite at dawn and dusk.
TWILIGHT_W_M2 = 30.0

# A spike exceeds both the kWp and the day's high output by this factor.
SPIKE_FACTOR = 1.5
MAX_SPIKE_H = 2.0
# The day's high output is this quantile of its producing rows, if there are enough of them.
DAY_HIGH_LEVEL = 0.85
MIN_PRODUCING_ROWS = 4

# A value is stuck if it is repeated for both this long and this many rows.
MIN_STUCK_H = 2.0
MIN_STUCK_ROWS = 4
# These two allow for rounding errors.
SAME_POWER_TOLERANCE = 1e-6
LENGTH_TOLERANCE_H = 1e-9
# Coarse logs repeat low values, so power up to this share of the site's size is never stuck.
MIN_STUCK_SHARE = 0.05
# An inverter that clips holds a value too. That value is a good share of the site's size, it is
# the top of the day, and the sun is well up.
MIN_CLIPPING_SHARE = 0.45
MIN_CLIPPING_SHARE_OF_TOP = 0.98
MIN_CLIPPING_SUN_W_M2 = 3 * TWILIGHT_W_M2


class InverterId(NamedTuple):
    """Inverters add up if they have the same `naming`: by the owner, a vendor or the file."""

    naming: str
    inverter: str


@dataclass(frozen=True)
class Intervals:
    """The rows of a site's logs as arrays, sorted by series and then by time.

    `series` is a position in `inverter_ids`, which are in the order of their files. `day` is the
    position of the day that an interval's middle lies in.
    """

    inverter_ids: list[InverterId]
    series: np.ndarray
    start_us: np.ndarray
    end_us: np.ndarray
    energy_kwh: np.ndarray
    is_bridged: np.ndarray
    day: np.ndarray

    @classmethod
    def of(cls, log: pd.DataFrame, hours: pd.DataFrame) -> "Intervals":
        """The rows of `log`, which is in the order of its files, on the days of `hours`."""
        inverter_ids, series = _series_of(log)
        start_us = micros_of(log, "period_start")
        end_us = micros_of(log, "period_end")
        rows = cls(
            inverter_ids=inverter_ids,
            series=series,
            start_us=start_us,
            end_us=end_us,
            energy_kwh=log["energy_kwh"].to_numpy(float),
            is_bridged=np.zeros(len(log), bool),
            day=_day_positions((start_us + end_us) // 2, hours),
        )
        return rows._sorted()

    def __getitem__(self, rows: np.ndarray | slice) -> "Intervals":
        chosen = {name: values[rows] for name, values in self._arrays().items()}
        return Intervals(self.inverter_ids, **chosen)

    def merged_with(self, other: "Intervals") -> "Intervals":
        """The rows of both, sorted. Both must have the same `inverter_ids`."""
        others = other._arrays()
        both = {name: np.append(values, others[name]) for name, values in self._arrays().items()}
        return Intervals(self.inverter_ids, **both)._sorted()

    def _sorted(self) -> "Intervals":
        return self[np.lexsort((self.start_us, self.series))]

    def _arrays(self) -> dict[str, np.ndarray]:
        names = [field.name for field in fields(self) if field.name != "inverter_ids"]
        return {name: getattr(self, name) for name in names}

    @property
    def length_h(self) -> np.ndarray:
        return (self.end_us - self.start_us) / HOUR_US

    @property
    def power_kw(self) -> np.ndarray:
        """The mean power of each interval, and zero for one without length."""
        return ratio(self.energy_kwh, self.length_h, otherwise=0)


def _series_of(log: pd.DataFrame) -> tuple[list[InverterId], np.ndarray]:
    """The inverter of each series, in the order of their files; and each row's series."""
    file, _ = pd.factorize(column_of(log, "file"))
    naming, namings = pd.factorize(column_of(log, "naming"))
    inverter, inverters = pd.factorize(column_of(log, "inverter"))
    combination = (file * len(namings) + naming) * len(inverters) + inverter
    _, first_rows, series = np.unique(combination, return_index=True, return_inverse=True)
    ids = [InverterId(namings[naming[row]], inverters[inverter[row]]) for row in first_rows]
    return ids, series


def _day_positions(moments_us: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """The day that each moment lies in: -1 before the first, and their count after the last."""
    day_starts_us = micros_of(hours, "period_start")[by_day(hours).starts]
    last_end_us = micros_of(hours, "period_end")[-1]
    edges_us = np.append(day_starts_us, last_end_us)
    return np.searchsorted(edges_us, moments_us, side="right") - 1


def spikes(rows: Intervals, kwp: float) -> np.ndarray:
    """Whether each row is far above both the site's size and the rest of its day.

    The second condition keeps a wrongly stated size from making spikes.
    """
    power_kw = rows.power_kw
    is_spike = (power_kw > SPIKE_FACTOR * kwp) & (rows.length_h <= MAX_SPIKE_H)

    days = Groups(rows.series, rows.day)
    edges = np.append(days.starts, len(power_kw))
    for day in np.unique(days.of_row[is_spike]):
        day_rows = slice(edges[day], edges[day + 1])
        day_kw = power_kw[day_rows]
        producing_kw = day_kw[day_kw > 0]
        if len(producing_kw) >= MIN_PRODUCING_ROWS:
            high_kw = np.quantile(producing_kw, DAY_HIGH_LEVEL, method="lower")
            is_spike[day_rows] &= day_kw > SPIKE_FACTOR * high_kw
    return is_spike


def stuck(rows: Intervals, hours: pd.DataFrame, site: Site) -> np.ndarray:
    """Whether each row repeats the same power for hours, unless it is clipped or curtailed."""
    power_kw = rows.power_kw
    days = Groups(rows.series, rows.day)
    has_changed = np.abs(np.diff(power_kw, prepend=0)) > SAME_POWER_TOLERANCE * power_kw
    plateaus = Groups(days.of_row, np.cumsum(has_changed))
    is_long = plateaus.sum(rows.length_h) >= MIN_STUCK_H - LENGTH_TOLERANCE_H
    has_enough_rows = plateaus.sum(power_kw > 0) >= MIN_STUCK_ROWS
    is_constant = (is_long & has_enough_rows)[plateaus.of_row]
    if not is_constant.any():
        return is_constant

    # Each of several inverters has only its part of the site.
    share_of_size = _inverter_counts(rows, days) * power_kw / site.max_power_kw
    is_at_top = power_kw >= MIN_CLIPPING_SHARE_OF_TOP * days.max(power_kw)[days.of_row]
    is_sun_low = _sunshine_w_m2(rows, hours) <= MIN_CLIPPING_SUN_W_M2
    reaches_low_sun = plateaus.any(is_sun_low)[plateaus.of_row]
    is_clipping = is_at_top & (share_of_size >= MIN_CLIPPING_SHARE)
    is_limited = (is_clipping | bool(site.curtailed)) & ~reaches_low_sun
    return is_constant & (share_of_size > MIN_STUCK_SHARE) & ~is_limited


def _inverter_counts(rows: Intervals, series_days: Groups) -> np.ndarray:
    """For each row, how many inverters of its `naming` logged on its day."""
    first_rows = series_days.starts
    loggers = pd.DataFrame(rows.inverter_ids).iloc[rows.series[first_rows]]
    by_naming_and_day = loggers.groupby(["naming", rows.day[first_rows]])
    counts = by_naming_and_day["inverter"].transform("nunique").to_numpy()
    return counts[series_days.of_row]


def with_bridges(rows: Intervals, hours: pd.DataFrame) -> Intervals:
    """`rows`, and a row for each short gap: the clear sky times the clearness on its two sides."""
    gap_h = (rows.start_us[1:] - rows.end_us[:-1]) / HOUR_US
    is_same_day = (np.diff(rows.series) == 0) & (np.diff(rows.day) == 0)
    is_short = (gap_h >= MIN_BRIDGE_H) & (gap_h <= MAX_BRIDGE_H)
    gaps = np.flatnonzero(is_same_day & is_short)
    if not len(gaps):
        return rows

    before = rows[gaps]
    after = rows[gaps + 1]
    sides_kw = before.power_kw + after.power_kw
    sides_w_m2 = _sunshine_w_m2(before, hours) + _sunshine_w_m2(after, hours)
    bridges = replace(
        before, start_us=before.end_us, end_us=after.start_us, is_bridged=np.ones(len(gaps), bool)
    )
    bridge_kw = sides_kw / sides_w_m2 * _sunshine_w_m2(bridges, hours)
    return rows.merged_with(replace(bridges, energy_kwh=bridge_kw * bridges.length_h))


def _sunshine_w_m2(rows: Intervals, hours: pd.DataFrame) -> np.ndarray:
    """The clear-sky GHI at the middle of each row, plus TWILIGHT_W_M2.

    It is interpolated between the middles of a day's hours, and never across midnight.
    """
    days = by_day(hours)
    hour_middles_us = (micros_of(hours, "period_start") + micros_of(hours, "period_end")) / 2
    day = rows.day.clip(0, len(days) - 1)
    earliest_us = hour_middles_us[days.starts][day]
    latest_us = days.max(hour_middles_us)[day]
    middles_us = np.clip((rows.start_us + rows.end_us) / 2, earliest_us, latest_us)
    return np.interp(middles_us, hour_middles_us, column_of(hours, "ghi_clear")) + TWILIGHT_W_M2
