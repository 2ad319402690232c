"""A log knows nothing of the time after it was written, whatever its rows claim.

A portal's export at 09:00 has a total for that day, and often zeros until midnight.
"""

from datetime import datetime

import pandas as pd

from fusion_pipeline.days import DAY

# A longer interval is a total, as of a day. A shorter one is a logger's step.
LONGEST_STEP = pd.Timedelta(hours=2)


def as_moment(file_time_ns: int) -> datetime | None:
    """A file's time in UTC, to the microsecond; None for one that no clock would show."""
    moment = pd.to_datetime(file_time_ns // 1000, unit="us", utc=True, errors="coerce")
    return moment.to_pydatetime() if 1970 < moment.year < 9999 else None


def as_known_at(intervals: pd.DataFrame, written_at: datetime) -> pd.DataFrame:
    """The intervals that had begun when the file was written. A total ends at that moment.

    Energy after that moment shows that the file's time is wrong, and then nothing is changed.
    """
    is_later = intervals["period_start"] >= written_at
    if (intervals["energy_kwh"][is_later] > 0).any():
        return intervals
    begun = intervals[~is_later]
    ends = begun["period_end"]
    is_total = ends - begun["period_start"] > LONGEST_STEP
    return begun.assign(period_end=ends.mask(is_total & (ends > written_at), written_at))


def depends_on_its_time(rows: pd.DataFrame, written_at: datetime | None) -> bool:
    """Whether the same content might give other rows if it were written at another time."""
    if written_at is None or "energy_kwh" not in rows:
        return False
    return bool((rows["period_end"] > written_at - DAY).any())
