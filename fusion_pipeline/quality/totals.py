"""Hourly and daily energy from the intervals of any number of files and inverters."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.hours import Pieces, by_day, duration_h
from fusion_pipeline.quality.intervals import Intervals

# A longer interval gives the day's energy, but says little about each of its hours.
MAX_HOURLY_INTERVAL_H = 1.25
# Output below this share of kWp is an inverter that is waking up or falling asleep.
DROWSY_SHARE = 0.02
# The most of a day's sunshine that an inverter is taken to sleep through, at each end.
MAX_ASLEEP_SHARE = 0.15
TWILIGHT_SHARE = 0.01
COMPLETE_SHARE = 0.97
# For this long, an inverter that has logged is expected to go on.
INVERTER_MEMORY_DAYS = 30


class Track(NamedTuple):
    """By hour. `energy_kwh` is NaN where nothing is known, and else that of the whole hour.

    `disagreement` is the share by which the day's total differs between overlapping files.
    """

    energy_kwh: np.ndarray
    known_share: np.ndarray
    measured_share: np.ndarray
    is_resolved: np.ndarray
    disagreement: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Track":
        return cls(
            np.full(size, np.nan),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size, bool),
            np.zeros(size),
        )


def hourly_energy(
    rows: Intervals, hours: pd.DataFrame, kwp: float, earlier_inverters: Mapping[str, np.ndarray]
) -> tuple[Track, dict[str, np.ndarray]]:
    """Of overlapping files one is chosen for each hour, and then the inverters are added.

    Also returns, by naming and day, the most inverters that logged at once. `earlier_inverters`
    has the same for the INVERTER_MEMORY_DAYS before.
    """
    days = by_day(hours)
    sunshine = (hours["ghi_clear"].to_numpy() + 1e-3) * duration_h(hours)
    weight = sunshine / days.sum(sunshine)[days.of_row]
    files: dict[str, dict[str, list[tuple[slice, Track]]]] = {}
    for source, part in _by_source(rows, hours, days, kwp):
        naming, inverter = rows.sources[source]
        files[naming] = files.pop(naming, {})  # last, as its newest file is
        files[naming].setdefault(inverter, []).append(part)

    wholes, most = [], {}
    for naming, inverters in files.items():
        tracks = [_best(inverters[name], days, weight) for name in sorted(inverters)]
        stacked = Track(*map(np.array, zip(*tracks, strict=True)))
        is_logging = stacked.known_share > 0
        most[naming] = days.max(is_logging.sum(axis=0))
        # The most that have logged at once of late. A replacement leaves that number as it was.
        counts = np.append(
            earlier_inverters.get(naming, np.zeros(INVERTER_MEMORY_DAYS)), most[naming]
        )
        expected = sliding_window_view(counts, INVERTER_MEMORY_DAYS + 1).max(axis=1).clip(1)
        has_all = is_logging.sum(axis=0) >= expected[days.of_row]
        least = [x.min(axis=0, where=is_logging, initial=1) * has_all for x in stacked[1:4]]
        whole = Track(
            np.nansum(stacked.energy_kwh, axis=0),
            least[0],
            least[1],
            least[2],
            stacked.disagreement.max(axis=0),
        )
        wholes.append((slice(0, len(hours)), whole))
    return _best(wholes, days, weight), most


def _by_source(
    rows: Intervals, hours: pd.DataFrame, days: Runs, kwp: float
) -> Iterator[tuple[int, tuple[slice, Track]]]:
    """Each source's track over its days. A long interval is shared out along the clear sky."""
    pieces = Pieces.of(rows.start, rows.end, hours)
    of = rows[pieces.period]
    share = pieces.overlap_h / of.length_h * pieces.clear_sky_factors(hours)
    parts = Runs(pieces.period, days.of_row[pieces.hour])
    is_short = of.length_h <= MAX_HOURLY_INTERVAL_H
    # A long interval across midnight does not say which day its energy belongs to. One night's
    # rise of a counter is too little for that to matter.
    is_slight = (of.energy_kwh <= 2.5 * DROWSY_SHARE * kwp) & (of.length_h < 22)
    is_kept = is_short | is_slight | (parts.sum(share)[parts.of_row] > 0.999)
    known = pieces.overlap_h / duration_h(hours)[pieces.hour]
    columns = np.array(
        [of.energy_kwh * share, known, known * ~of.is_bridged, ~is_short & (of.energy_kwh > 0)]
    )
    columns, hour, source = columns[:, is_kept], pieces.hour[is_kept], of.source[is_kept]

    day_edges = np.append(days.starts, len(hours))
    for first, stop in pairwise([*Runs(source).starts, len(source)]):
        day = days.of_row[hour[first:stop]]
        start, end = day_edges[[day.min(), day.max() + 1]]
        kwh, known, measured, coarse = (
            np.bincount(hour[first:stop] - start, x, end - start) for x in columns[:, first:stop]
        )
        track = Track(
            ratio(kwh, known), known, measured, (coarse == 0) & (known > 0), np.zeros(end - start)
        )
        yield source[first], (slice(start, end), track)


def _best(rivals: list[tuple[slice, Track]], days: Runs, weight: np.ndarray) -> Track:
    """Each hour from one rival: one that has the whole day if any does, and the last of equals."""
    best, best_rank = Track.empty(len(weight)), np.full(len(weight), 1e-9)
    least_kwh, most_kwh = np.full((2, len(weight)), np.nan)
    for span, track in rivals:
        own = Runs(days.of_row[span])
        day_share, resolved_share, day_kwh = (
            own.sum(values)[own.of_row]
            for values in (
                track.known_share * weight[span],
                track.is_resolved * weight[span],
                track.energy_kwh,
            )
        )
        is_complete = day_share >= COMPLETE_SHARE
        rank = is_complete * (4 + 2 * (resolved_share > 0.5)) + track.known_share.round(3) + 1e-6
        wins = (track.known_share > 0) & (rank >= best_rank[span])
        for mine, theirs in zip((*best, best_rank), (*track, rank), strict=True):
            np.copyto(mine[span], theirs, where=wins)
        np.fmin(least_kwh[span], day_kwh, out=least_kwh[span], where=is_complete)
        np.fmax(most_kwh[span], day_kwh, out=most_kwh[span], where=is_complete)
    return best._replace(
        disagreement=np.maximum(best.disagreement, 1 - ratio(least_kwh, most_kwh, 1))
    )


def with_sleep(track: Track, hours: pd.DataFrame, kwp: float) -> Track:
    """Many inverters log nothing while they sleep. Those hours of low sun are known zeros."""
    days, sunshine, position = by_day(hours), hours["ghi_clear"].to_numpy(), np.arange(len(hours))
    is_asleep = np.zeros(len(hours), bool)
    for outward in (-position, position):
        edge = days.max(np.where(track.energy_kwh > 0, outward, np.nan))[days.of_row]
        outside = ratio(days.sum(sunshine * (outward > edge)), days.sum(sunshine))
        is_drowsy = days.sum(track.energy_kwh * (outward == edge)) < DROWSY_SHARE * kwp
        sleeps = outside <= np.where(is_drowsy, MAX_ASLEEP_SHARE, TWILIGHT_SHARE)
        # The hours outside production, and the rest of the hour at its edge.
        is_asleep |= (outward >= edge) & sleeps[days.of_row]
    return track._replace(
        energy_kwh=np.where(
            is_asleep, np.nan_to_num(track.energy_kwh * track.known_share), track.energy_kwh
        ),
        known_share=np.where(is_asleep, 1, track.known_share),
    )


def daily_energy(track: Track, hours: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By day: the energy with gaps bridged; and the shares of its sunshine that the log covers,
    with and without its short bridges.

    Hours count by their clear-sky irradiance, so a log without night rows is complete.
    """
    days, is_known = by_day(hours), track.known_share > 0
    sunshine, has_log = hours["ghi_clear"].to_numpy() * duration_h(hours), days.any(is_known)
    whole = days.sum(sunshine)
    covered, measured = (
        np.minimum(ratio(days.sum(sunshine * share), whole, 1), 1) * has_log
        for share in (track.known_share, track.measured_share)
    )
    energy_kwh = days.sum(track.energy_kwh) * ratio(whole, days.sum(sunshine * is_known), 1)
    return np.where(has_log, energy_kwh, np.nan), covered, measured
