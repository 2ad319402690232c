"""Hourly and daily energy from the intervals of any number of files and inverters.

Of files that overlap, one is chosen for each hour, and then the inverters are added. Many inverters
log nothing while they sleep, so those hours of low sun are zeros, and not gaps.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.quality.intervals import Intervals, InverterId
from fusion_pipeline.util.arrays import Groups, ratio
from fusion_pipeline.util.frames import column_of, micros_of
from fusion_pipeline.util.hours import Pieces, by_day, duration_h

# The thresholds of this module are set by judgement.

# A log has the whole day if it covers this share of the day's sunshine.
COMPLETE_SHARE = 0.97
# A log's rank in an hour is the share of the hour that it covers, plus these. Each outweighs any
# share, so a log with the whole day comes first, and of those one that resolves most of the day.
COMPLETE_DAY_RANK = 4
RESOLVED_DAY_RANK = 2
# Shares that agree to so many decimals are equal, so that rounding errors do not choose the log.
RANK_DECIMALS = 3

# An hour with less than this comes from an inverter that is waking up or falling asleep.
DROWSY_KWH_PER_KWP = 0.02
# An inverter may sleep through this share of a day's sunshine at each end, if it is drowsy there.
MAX_ASLEEP_SHARE = 0.15
# A log that begins or ends abruptly may lack no more than twilight.
TWILIGHT_SHARE = 0.01

# A longer interval gives the day's energy, but says little about each of its hours.
MAX_HOURLY_INTERVAL_H = 1.25
# A long interval belongs to a day that holds this share of it.
WITHIN_DAY_SHARE = 0.999
# For this long, an inverter that has logged is expected to go on.
INVERTER_MEMORY_DAYS = 30
# A longer interval is not a day's total, but that of a counter which has caught up.
MIN_FROZEN_H = 48
# This is added to the clear sky, so that the hours of a polar night weigh the same.
POLAR_NIGHT_W_M2 = 1e-3


class HourlyLog(NamedTuple):
    """What is known of each hour."""

    # The energy of the whole hour, even if only a part is known. It is NaN if nothing is.
    energy_kwh: np.ndarray
    # The share of the hour that rows cover, with and without the bridged gaps.
    known_share: np.ndarray
    measured_share: np.ndarray
    # Whether the hour's energy was logged, and not shared out from a long interval.
    is_resolved: np.ndarray
    # The share by which the total of the hour's day differs between overlapping files.
    disagreement: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "HourlyLog":
        """So many hours, of which nothing is known."""
        return cls(
            energy_kwh=np.full(size, np.nan),
            known_share=np.zeros(size),
            measured_share=np.zeros(size),
            is_resolved=np.zeros(size, bool),
            disagreement=np.zeros(size),
        )


class _LogCandidate(NamedTuple):
    """A log over whole days. `span` says where those lie among all the hours."""

    span: slice
    hourly: HourlyLog


def _best_of(
    candidates: list[_LogCandidate], days: Groups, sunshine_share: np.ndarray
) -> HourlyLog:
    """Takes each hour from the candidate of the highest rank, or the last of equals.

    `sunshine_share` is each hour's share of its day's clear-sky irradiation.
    """
    size = len(sunshine_share)
    best = HourlyLog.empty(size)
    best_rank = np.zeros(size)
    least_day_kwh = np.full(size, np.nan)
    most_day_kwh = np.full(size, np.nan)
    for span, hourly in candidates:
        own_days = Groups(days.of_row[span])
        day_known_share = own_days.total(hourly.known_share * sunshine_share[span])
        day_resolved_share = own_days.total(hourly.is_resolved * sunshine_share[span])
        is_complete = day_known_share >= COMPLETE_SHARE
        day_rank = COMPLETE_DAY_RANK + np.where(day_resolved_share > 0.5, RESOLVED_DAY_RANK, 0)
        rank = np.where(is_complete, day_rank, 0) + hourly.known_share.round(RANK_DECIMALS)

        is_best = (hourly.known_share > 0) & (rank >= best_rank[span])
        np.copyto(best_rank[span], rank, where=is_best)
        for best_values, values in zip(best, hourly, strict=True):
            np.copyto(best_values[span], values, where=is_best)

        # Only the totals of whole days can be compared.
        day_kwh = np.where(is_complete, own_days.total(hourly.energy_kwh), np.nan)
        least_day_kwh[span] = np.fmin(least_day_kwh[span], day_kwh)
        most_day_kwh[span] = np.fmax(most_day_kwh[span], day_kwh)

    disagreement = 1 - ratio(least_day_kwh, most_day_kwh, otherwise=1)
    return best._replace(disagreement=np.maximum(best.disagreement, disagreement))


def with_sleep(hourly: HourlyLog, hours: pd.DataFrame, kwp: float) -> HourlyLog:
    """`hourly`, in which the time that the inverter slept through is known, and has no energy."""
    days = by_day(hours)
    ghi_clear = column_of(hours, "ghi_clear")
    position = np.arange(len(hours))
    is_asleep_at_dawn = _is_asleep(hourly.energy_kwh, ghi_clear, days, kwp, outward=-position)
    is_asleep_at_dusk = _is_asleep(hourly.energy_kwh, ghi_clear, days, kwp, outward=position)
    is_asleep = is_asleep_at_dawn | is_asleep_at_dusk
    logged_kwh = np.nan_to_num(hourly.energy_kwh * hourly.known_share)
    return hourly._replace(
        energy_kwh=np.where(is_asleep, logged_kwh, hourly.energy_kwh),
        known_share=np.where(is_asleep, 1, hourly.known_share),
    )


def _is_asleep(
    energy_kwh: np.ndarray, ghi_clear: np.ndarray, days: Groups, kwp: float, outward: np.ndarray
) -> np.ndarray:
    """Whether the inverter slept in each hour, at the end of the day toward which `outward` rises.

    The outermost hour with production is included, since the inverter slept for the rest of it.
    """
    edge = days.max(np.where(energy_kwh > 0, outward, np.nan))[days.of_row]
    edge_kwh = days.sum(energy_kwh * (outward == edge))
    is_drowsy = edge_kwh < DROWSY_KWH_PER_KWP * kwp
    missed_share = ratio(days.sum(ghi_clear * (outward > edge)), days.sum(ghi_clear))
    has_slept = missed_share <= np.where(is_drowsy, MAX_ASLEEP_SHARE, TWILIGHT_SHARE)
    return (outward >= edge) & has_slept[days.of_row]


class DailyEnergy(NamedTuple):
    """Each day's energy, and the shares of its sunshine that the log covers.

    `coverage` counts the bridged gaps as covered, and `measured_share` does not.
    """

    energy_kwh: np.ndarray
    coverage: np.ndarray
    measured_share: np.ndarray


def hourly_energy(
    rows: Intervals, hours: pd.DataFrame, earlier_inverters: Mapping[str, np.ndarray] | None
) -> tuple[HourlyLog, dict[str, np.ndarray]]:
    """Adds a site's intervals up by hour. An hour that lacks an inverter is unknown.

    Args:
        rows: The intervals of all its files.
        hours: Whole days of hours or shorter steps, with `ghi_clear` in W/m².
        earlier_inverters: By `naming`, how many logged on each of the INVERTER_MEMORY_DAYS before.
            With None, each day expects only its own.

    Returns:
        What is known of each hour; and by `naming` and day, the most inverters that logged at once.
    """
    days = by_day(hours)
    sunshine_wh_m2 = (column_of(hours, "ghi_clear") + POLAR_NIGHT_W_M2) * duration_h(hours)
    sunshine_share = sunshine_wh_m2 / days.sum(sunshine_wh_m2)[days.of_row]

    whole_sites = []
    inverter_counts = {}
    for naming, files in _by_naming(_series_logs(rows, hours, days)).items():
        by_inverter = {name: _best_of(files[name], days, sunshine_share) for name in sorted(files)}
        logs = list(by_inverter.values())
        is_logging = {name: hourly.known_share > 0 for name, hourly in by_inverter.items()}
        logging_count = np.sum(list(is_logging.values()), axis=0)
        present_count = _present_count(is_logging, rows, naming, hours)
        inverter_counts[naming] = days.max(present_count * (logging_count > 0))
        expected_count = inverter_counts[naming]
        if earlier_inverters is not None:
            earlier_counts = earlier_inverters.get(naming, np.zeros(INVERTER_MEMORY_DAYS))
            expected_count = _expected_inverters(expected_count, earlier_counts)
        has_all_inverters = logging_count >= expected_count[days.of_row]
        whole_sites.append(_LogCandidate(slice(None), _added_up(logs, has_all_inverters)))
    return _best_of(whole_sites, days, sunshine_share), inverter_counts


def _present_count(
    is_logging: Mapping[str, np.ndarray], rows: Intervals, naming: str, hours: pd.DataFrame
) -> np.ndarray:
    """By hour, the inverters that log, and those whose counter is frozen and will catch up."""
    is_present = dict(is_logging)
    starts_us = micros_of(hours, "period_start")
    for row in np.flatnonzero(rows.length_h > MIN_FROZEN_H):
        own_naming, name = rows.inverter_ids[rows.series[row]]
        if own_naming == naming:
            is_frozen = (starts_us >= rows.start_us[row]) & (starts_us < rows.end_us[row])
            is_present[name] = is_frozen | is_present.get(name, False)
    return np.sum(list(is_present.values()), axis=0)


def _by_naming(
    series_logs: Iterator[tuple[InverterId, _LogCandidate]],
) -> dict[str, dict[str, list[_LogCandidate]]]:
    """The logs by `naming` and inverter. The namings are in the order of their last files."""
    by_naming: dict[str, dict[str, list[_LogCandidate]]] = {}
    for (naming, inverter), candidate in series_logs:
        # Taking the naming out and putting it back moves it to the end.
        by_inverter = by_naming.pop(naming, {})
        by_inverter.setdefault(inverter, []).append(candidate)
        by_naming[naming] = by_inverter
    return by_naming


def _expected_inverters(counts: np.ndarray, earlier_counts: np.ndarray) -> np.ndarray:
    """For each day, the most inverters that have recently logged at once, and at least one.

    Going by their number and not by their names lets one inverter replace another.
    """
    recent_counts = sliding_window_view(np.append(earlier_counts, counts), INVERTER_MEMORY_DAYS + 1)
    return recent_counts.max(axis=1).clip(min=1)


def _added_up(logs: list[HourlyLog], has_all_inverters: np.ndarray) -> HourlyLog:
    """The sum of the inverters' logs.

    An hour is as well known as its least known inverter, and not at all if an inverter is missing.
    """
    known_shares = np.array([hourly.known_share for hourly in logs])
    measured_shares = np.array([hourly.measured_share for hourly in logs])
    are_resolved = np.array([hourly.is_resolved for hourly in logs])
    is_logging = known_shares > 0
    return HourlyLog(
        energy_kwh=np.nansum([hourly.energy_kwh for hourly in logs], axis=0),
        known_share=known_shares.min(axis=0, where=is_logging, initial=1) * has_all_inverters,
        measured_share=measured_shares.min(axis=0, where=is_logging, initial=1) * has_all_inverters,
        is_resolved=are_resolved.all(axis=0, where=is_logging) & has_all_inverters,
        disagreement=np.max([hourly.disagreement for hourly in logs], axis=0),
    )


class _LoggedPieces(NamedTuple):
    """Intervals cut at the edges of the hours. The shares are those of a piece's hour."""

    series: np.ndarray
    hour: np.ndarray
    energy_kwh: np.ndarray
    known_share: np.ndarray
    measured_share: np.ndarray
    is_shared_out: np.ndarray

    def where(self, is_kept: np.ndarray | slice) -> "_LoggedPieces":
        return _LoggedPieces(*(values[is_kept] for values in self))


def _series_logs(
    rows: Intervals, hours: pd.DataFrame, days: Groups
) -> Iterator[tuple[InverterId, _LogCandidate]]:
    """The inverter and the hours of each series, which run from its first day through its last."""
    all_pieces = _cut_into_hours(rows, hours, days)
    series_edges = np.append(Groups(all_pieces.series).starts, len(all_pieces.series))
    day_edges = np.append(days.starts, len(hours))
    for first, stop in pairwise(series_edges):
        pieces = all_pieces.where(slice(first, stop))
        day = days.of_row[pieces.hour]
        span = slice(day_edges[day.min()], day_edges[day.max() + 1])
        inverter_id = rows.inverter_ids[all_pieces.series[first]]
        yield inverter_id, _LogCandidate(span, _summed_by_hour(pieces, span))


def _cut_into_hours(rows: Intervals, hours: pd.DataFrame, days: Groups) -> _LoggedPieces:
    """The pieces whose day is certain. An interval's energy is shared out along the clear sky."""
    pieces = Pieces.of(rows.start_us, rows.end_us, hours)
    interval = rows[pieces.period]
    interval_h = interval.length_h
    share_of_interval = pieces.overlap_h / interval_h * pieces.clear_sky_factors(hours)
    share_of_hour = pieces.overlap_h / duration_h(hours)[pieces.hour]
    is_short = interval_h <= MAX_HOURLY_INTERVAL_H
    logged = _LoggedPieces(
        series=interval.series,
        hour=pieces.hour,
        energy_kwh=interval.energy_kwh * share_of_interval,
        known_share=share_of_hour,
        measured_share=np.where(interval.is_bridged, 0, share_of_hour),
        is_shared_out=~is_short & (interval.energy_kwh > 0),
    )

    # A long interval across midnight does not say which day its energy belongs to, if it has any.
    day_parts = Groups(pieces.period, days.of_row[pieces.hour])
    is_within_day = day_parts.sum(share_of_interval)[day_parts.of_row] > WITHIN_DAY_SHARE
    return logged.where(is_short | is_within_day | (interval.energy_kwh == 0))


def _summed_by_hour(pieces: _LoggedPieces, span: slice) -> HourlyLog:
    """The pieces of one series, added up in the hours of `span`."""
    hour = pieces.hour - span.start
    size = span.stop - span.start
    logged_kwh = np.bincount(hour, pieces.energy_kwh, size)
    known_share = np.bincount(hour, pieces.known_share, size)
    is_shared_out = np.bincount(hour, pieces.is_shared_out, size) > 0
    return HourlyLog(
        energy_kwh=ratio(logged_kwh, known_share),
        known_share=known_share,
        measured_share=np.bincount(hour, pieces.measured_share, size),
        is_resolved=(known_share > 0) & ~is_shared_out,
        disagreement=np.zeros(size),
    )


def daily_energy(hourly: HourlyLog, hours: pd.DataFrame) -> DailyEnergy:
    """Each day's energy, with its gaps filled at the day's clearness. It is NaN without any log.

    Hours count by their clear-sky irradiation, so a log without night rows is complete.
    """
    days = by_day(hours)
    is_known = hourly.known_share > 0
    has_log = days.any(is_known)
    sunshine_wh_m2 = column_of(hours, "ghi_clear") * duration_h(hours)
    day_sunshine_wh_m2 = days.sum(sunshine_wh_m2)

    def share_of_day(share_of_hour: np.ndarray) -> np.ndarray:
        share = ratio(days.sum(sunshine_wh_m2 * share_of_hour), day_sunshine_wh_m2, otherwise=1)
        return np.where(has_log, np.minimum(share, 1), 0)

    gap_factor = ratio(day_sunshine_wh_m2, days.sum(sunshine_wh_m2 * is_known), otherwise=1)
    return DailyEnergy(
        energy_kwh=np.where(has_log, days.sum(hourly.energy_kwh) * gap_factor, np.nan),
        coverage=share_of_day(hourly.known_share),
        measured_share=share_of_day(hourly.measured_share),
    )
