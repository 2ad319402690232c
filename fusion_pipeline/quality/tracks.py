"""What logs say about each hour, and the choice among logs that overlap."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import Runs, ratio

# By judgement, a log has the whole day if it covers this share of the day's sunshine.
COMPLETE_SHARE = 0.97
# A log's rank in an hour is the share of the hour that it covers, plus these. Each outweighs any
# share, so a log with the whole day comes first, and of those one that resolves most of the day.
COMPLETE_DAY_RANK = 4
RESOLVED_DAY_RANK = 2
# Shares that agree to so many decimals are equal, so that rounding errors do not choose the log.
RANK_DECIMALS = 3


class Track(NamedTuple):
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
    def empty(cls, size: int) -> "Track":
        """So many hours, of which nothing is known."""
        return cls(
            energy_kwh=np.full(size, np.nan),
            known_share=np.zeros(size),
            measured_share=np.zeros(size),
            is_resolved=np.zeros(size, bool),
            disagreement=np.zeros(size),
        )


class Candidate(NamedTuple):
    """A track over whole days. `span` says where those lie among all the hours."""

    span: slice
    track: Track


def best_of(candidates: list[Candidate], days: Runs, sunshine_share: np.ndarray) -> Track:
    """A track that has each hour from the candidate of the highest rank, or the last of equals.

    `sunshine_share` is each hour's share of its day's clear-sky irradiation.
    """
    size = len(sunshine_share)
    best = Track.empty(size)
    best_rank = np.zeros(size)
    least_day_kwh = np.full(size, np.nan)
    most_day_kwh = np.full(size, np.nan)
    for span, track in candidates:
        own_days = Runs(days.of_row[span])
        day_known_share = own_days.total(track.known_share * sunshine_share[span])
        day_resolved_share = own_days.total(track.is_resolved * sunshine_share[span])
        is_complete = day_known_share >= COMPLETE_SHARE
        day_rank = COMPLETE_DAY_RANK + np.where(day_resolved_share > 0.5, RESOLVED_DAY_RANK, 0)
        rank = np.where(is_complete, day_rank, 0) + track.known_share.round(RANK_DECIMALS)

        is_best = (track.known_share > 0) & (rank >= best_rank[span])
        np.copyto(best_rank[span], rank, where=is_best)
        for best_values, values in zip(best, track, strict=True):
            np.copyto(best_values[span], values, where=is_best)

        # Only the totals of whole days can be compared.
        day_kwh = np.where(is_complete, own_days.total(track.energy_kwh), np.nan)
        least_day_kwh[span] = np.fmin(least_day_kwh[span], day_kwh)
        most_day_kwh[span] = np.fmax(most_day_kwh[span], day_kwh)

    disagreement = 1 - ratio(least_day_kwh, most_day_kwh, otherwise=1)
    return best._replace(disagreement=np.maximum(best.disagreement, disagreement))
