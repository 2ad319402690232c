"""Which past days of weather are still to be asked for, and which an answer has left missing."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, positions_in_runs
from fusion_pipeline.days import HOUR, Days, day_numbers
from fusion_pipeline.providers import client

# The service sometimes repairs a gap later. So a missing day is asked for again after each of these
# waits, which are by judgement, and is then given up.
RETRY_WAITS = tuple(timedelta(days) for days in (0, 1, 3, 10, 30, 90))


class Chunk(NamedTuple):
    """Days that fit one request, and how often they have come back missing."""

    days: Days
    failed_tries: int


def due_chunks(
    days: Days, made: pd.DataFrame, max_days: int, waits: Sequence[timedelta]
) -> list[Chunk]:
    """Those `days` that these rows of `fetches` do not cover, or left missing long enough ago."""
    tries = made["failed_tries"].to_numpy(int)
    is_retried = np.zeros(len(made), bool)
    for row in np.flatnonzero((tries > 0) & (tries <= len(waits))):
        is_retried[row] = made["fetched_at"].iloc[row] + waits[tries[row] - 1] <= client.now()

    # Each row is laid out on those of the days that it covers.
    first_number = days.first.toordinal()
    starts = (day_numbers(made["first_day"]) - first_number).clip(0, len(days))
    stops = (day_numbers(made["last_day"]) - first_number + 1).clip(0, len(days))
    of_row = np.repeat(np.arange(len(made)), stops - starts)
    position = starts[of_row] + positions_in_runs(stops - starts)
    is_due = np.ones(len(days), bool)
    is_due[position[~is_retried[of_row]]] = False
    failed_tries = np.zeros(len(days), int)
    np.maximum.at(failed_tries, position, tries[of_row])

    chunk_in_run = Runs(is_due, failed_tries).positions() // max_days
    return _chunks(days, failed_tries, Runs(is_due, failed_tries, chunk_in_run), is_due)


def outcomes(asked: Chunk, hours: pd.DataFrame, timezone: str) -> list[Chunk]:
    """The asked days in runs: those whose `hours` lack radiation have failed once more."""
    edges = asked.days.edges(timezone)
    starts = pd.DatetimeIndex(hours["period_start"][hours["ghi"].notna()]).sort_values()
    is_whole = np.diff(starts.searchsorted(edges)) >= (edges[1:] - edges[:-1]) // HOUR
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
