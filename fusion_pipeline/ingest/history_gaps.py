"""Which past days of weather are still to be asked for, and which an answer has left missing."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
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
    first_number = days.first.toordinal()
    starts = day_numbers(made["first_day"]) - first_number
    stops = day_numbers(made["last_day"]) - first_number + 1
    tries = made["failed_tries"].to_numpy(float, na_value=0).astype(int)
    is_due = np.ones(len(days), bool)
    failed_tries = np.zeros(len(days), int)
    for row, (start, stop) in enumerate(zip(starts.clip(0), stops.clip(0), strict=True)):
        may_be_retried = 0 < tries[row] <= len(waits)
        if may_be_retried and made["fetched_at"].iloc[row] + waits[tries[row] - 1] <= client.now():
            failed_tries[start:stop] = np.maximum(failed_tries[start:stop], tries[row])
        else:
            is_due[start:stop] = False

    chunks: list[Chunk] = []
    for position in np.flatnonzero(is_due).tolist():
        day = days.first + timedelta(position)
        chunk = Chunk(Days(day, day), int(failed_tries[position]))
        if chunks and _follows(chunk, chunks[-1]) and len(chunks[-1].days) < max_days:
            chunk = chunk._replace(days=Days(chunks.pop().days.first, day))
        chunks.append(chunk)
    return chunks


def outcomes(asked: Chunk, hours: pd.DataFrame, timezone: str) -> list[Chunk]:
    """The asked days in runs: those whose `hours` lack radiation have failed once more."""
    edges = asked.days.edges(timezone)
    starts = pd.DatetimeIndex(hours["period_start"][hours["ghi"].notna()]).sort_values()
    is_whole = np.diff(starts.searchsorted(edges)) >= (edges[1:] - edges[:-1]) // HOUR
    runs = Runs(is_whole)
    firsts = asked.days.numbers[runs.starts].tolist()
    lasts = runs.max(asked.days.numbers).tolist()
    return [
        Chunk(Days(date.fromordinal(first), date.fromordinal(last)), int(tries))
        for first, last, tries in zip(
            firsts, lasts, np.where(is_whole[runs.starts], 0, asked.failed_tries + 1), strict=True
        )
    ]


def _follows(chunk: Chunk, earlier: Chunk) -> bool:
    is_next = chunk.days.first == earlier.days.last + timedelta(1)
    return is_next and chunk.failed_tries == earlier.failed_tries
