"""Faults of single intervals, and the gaps that are short enough to bridge.

Each day of each source is judged by itself, so that no day depends on the next.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.hours import HOUR_US, by_day, micros

MAX_BRIDGE_H = 1.0
# Keeps the ratio of output to clear sky tame at dawn and dusk.
TWILIGHT_W_M2 = 30.0
SPIKE_FACTOR = 1.5
# A counter's last digit, or a late update, puts this much of full output into one short step.
COUNTER_SLACK_H = 0.25
STUCK_H = 2.0
STUCK_ROWS = 4
# Shares of the site's size. Coarse logs repeat low values, and inverters hold high ones.
MIN_STUCK_SHARE = 0.05
MIN_CLIPPING_SHARE = 0.45


@dataclass(frozen=True)
class Intervals:
    """By `source` and then by time, which is in microseconds.

    A source is one inverter in one file, and `sources` has its naming and its inverter, in the
    order of the files. `day` is the position of the day that an interval's middle lies in.
    """

    sources: list[tuple[str, str]]
    source: np.ndarray
    start: np.ndarray
    end: np.ndarray
    energy_kwh: np.ndarray
    is_counted: np.ndarray
    is_bridged: np.ndarray
    day: np.ndarray

    @classmethod
    def of(cls, log: pd.DataFrame, hours: pd.DataFrame) -> "Intervals":
        """`log` is in the order of its files."""
        (file, _), (naming, namings), (inverter, inverters) = (
            pd.factorize(log[x].to_numpy()) for x in ("file", "naming", "inverter")
        )
        code = (file * len(namings) + naming) * len(inverters) + inverter
        _, first, source = np.unique(code, return_index=True, return_inverse=True)
        start, end = micros(log["period_start"]), micros(log["period_end"])
        edges = np.append(
            micros(hours["period_start"])[by_day(hours).starts], micros(hours["period_end"])[-1]
        )
        return cls(
            list(zip(namings[naming[first]], inverters[inverter[first]], strict=True)),
            source,
            start,
            end,
            log["energy_kwh"].to_numpy(float),
            log["is_counted"].to_numpy(bool),
            np.zeros(len(log), bool),
            np.searchsorted(edges, (start + end) // 2, side="right") - 1,
        )[np.lexsort((start, source))]

    def __getitem__(self, rows: np.ndarray | slice) -> "Intervals":
        return Intervals(self.sources, *(values[rows] for values in self._arrays()))

    def __add__(self, other: "Intervals") -> "Intervals":
        both = Intervals(self.sources, *map(np.append, self._arrays(), other._arrays()))
        return both[np.lexsort((both.start, both.source))]

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    @property
    def length_h(self) -> np.ndarray:
        return (self.end - self.start) / HOUR_US

    @property
    def power_kw(self) -> np.ndarray:
        return ratio(self.energy_kwh, self.length_h, 0)


def spikes(rows: Intervals, kwp: float) -> np.ndarray:
    """Far above both the site's size and the rest of the day, so a wrong size makes no spikes."""
    allowed_h = SPIKE_FACTOR * rows.length_h + COUNTER_SLACK_H * rows.is_counted
    is_spike = (rows.energy_kwh > kwp * allowed_h) & (rows.length_h <= 2)
    days, power_kw = Runs(rows.source, rows.day), rows.power_kw
    edges = np.append(days.starts, len(power_kw))
    for number in np.unique(days.of_row[is_spike]):
        day = slice(*edges[number : number + 2])
        if len(producing_kw := power_kw[day][power_kw[day] > 0]) > 3:
            high_kw = np.quantile(producing_kw, 0.85, method="lower")
            is_spike[day] &= rows.energy_kwh[day] > high_kw * allowed_h[day]
    return is_spike


def stuck(rows: Intervals, hours: pd.DataFrame, max_power_kw: float) -> np.ndarray:
    """The same power for hours, unless it is the day's top and the sun could give more."""
    power_kw, days = rows.power_kw, Runs(rows.source, rows.day)
    changes = np.cumsum(np.abs(np.diff(power_kw, prepend=0)) > 1e-6 * power_kw)
    flats = Runs(days.of_row, changes)
    is_flat = (flats.sum(rows.length_h) >= STUCK_H - 1e-9) & (flats.sum(power_kw > 0) >= STUCK_ROWS)
    if not is_flat.any():
        return is_flat[flats.of_row]
    # Each of several inverters has only its part of the site.
    owners = pd.DataFrame(rows.sources).iloc[rows.source[days.starts]]
    inverters = owners.groupby([0, rows.day[days.starts]])[1].transform("nunique").to_numpy()
    share = inverters[days.of_row] * power_kw / max_power_kw
    is_clipping = (
        (power_kw >= 0.98 * days.max(power_kw)[days.of_row])
        & (share >= MIN_CLIPPING_SHARE)
        & ~flats.any(_shape(rows, hours) <= 3 * TWILIGHT_W_M2)[flats.of_row]
    )
    return is_flat[flats.of_row] & (share > MIN_STUCK_SHARE) & ~is_clipping


def with_bridges(rows: Intervals, hours: pd.DataFrame) -> Intervals:
    """Fills each short gap with the clear sky, times the clearness on both of its sides."""
    gap_h = (rows.start[1:] - rows.end[:-1]) / HOUR_US
    is_same_day = (np.diff(rows.source) == 0) & (np.diff(rows.day) == 0)
    gaps = np.flatnonzero(is_same_day & (gap_h >= 1 / 3600) & (gap_h <= MAX_BRIDGE_H))
    if not len(gaps):
        return rows
    before, after = rows[gaps], rows[gaps + 1]
    bridges = replace(
        before, start=before.end, end=after.start, is_bridged=np.ones(len(gaps), bool)
    )
    clearness = (before.power_kw + after.power_kw) / (_shape(before, hours) + _shape(after, hours))
    return rows + replace(bridges, energy_kwh=clearness * _shape(bridges, hours) * bridges.length_h)


def _shape(rows: Intervals, hours: pd.DataFrame) -> np.ndarray:
    """The clear sky between the middles of the hours, and level across midnight."""
    middles, days = (micros(hours["period_start"]) + micros(hours["period_end"])) / 2, by_day(hours)
    day = rows.day.clip(0, len(days) - 1)
    within = np.clip((rows.start + rows.end) / 2, middles[days.starts][day], days.max(middles)[day])
    return np.interp(within, middles, hours["ghi_clear"].to_numpy()) + TWILIGHT_W_M2
