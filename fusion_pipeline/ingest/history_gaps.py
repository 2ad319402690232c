"""Which past days of weather are still to be asked for, and which an answer has left missing."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import Runs
from fusion_pipeline.days import Days
from fusion_pipeline.hours import HOUR_US, micros
from fusion_pipeline.providers import client
from fusion_pipeline.store.ledger import Made

# The service sometimes repairs a gap later. So a missing day is asked for again after each of these
# waits, which are by judgement, and is then given up.
RETRY_WAITS = tuple(timedelta(days) for days in (0, 1, 3, 10, 30, 90))


class Chunk(NamedTuple):
    """Days that fit one request, and how often they have come back missing."""

    days: Days
    failed_tries: int


def due_chunks(
    days: Days, made: Sequence[Made], max_days: int, waits: Sequence[timedelta]
) -> list[Chunk]:
    """Those `days` that these rows of `fetches` do not cover, or left missing long enough ago."""
    is_due = np.ones(len(days), bool)
    failed_tries = np.zeros(len(days), int)
    for row in made:
        start = max((row.first_day - days.first).days, 0)
        stop = max((row.last_day - days.first).days + 1, 0)
        failed_tries[start:stop] = np.maximum(failed_tries[start:stop], row.failed_tries)
        may_be_retried = 0 < row.failed_tries <= len(waits)
        if not (may_be_retried and row.fetched_at + waits[row.failed_tries - 1] <= client.now()):
            is_due[start:stop] = False
    if not is_due.any():
        return []

    chunk_in_run = Runs(is_due, failed_tries).positions() // max_days
    return _chunks(days, failed_tries, Runs(is_due, failed_tries, chunk_in_run), is_due)


def outcomes(asked: Chunk, starts_us: np.ndarray, timezone: str) -> list[Chunk]:
    """The asked days in runs. One has failed once more unless all its hours are in `starts_us`."""
    edges_us = micros(asked.days.edges(timezone))
    is_whole = np.diff(np.sort(starts_us).searchsorted(edges_us)) >= np.diff(edges_us) // HOUR_US
    failed_tries = np.where(is_whole, 0, asked.failed_tries + 1)
    return _chunks(asked.days, failed_tries, Runs(failed_tries), np.ones(len(is_whole), bool))


def _chunks(days: Days, failed_tries: np.ndarray, runs: Runs, is_kept: np.ndarray) -> list[Chunk]:
    """One for each of the `runs` that is kept. All arguments are by day."""
    lengths = np.bincount(runs.of_row).tolist()
    chunks = []
    for start, length in zip(runs.starts.tolist(), lengths, strict=True):
        if is_kept[start]:
            first = days.first + timedelta(start)
            last = first + timedelta(length - 1)
            chunks.append(Chunk(Days(first, last), int(failed_tries[start])))
    return chunks
