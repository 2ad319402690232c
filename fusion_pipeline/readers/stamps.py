"""Dates, time stamps, and the periods that stamps stand for."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import HOUR
from fusion_pipeline.readers.table import Table

# Only year-first spellings are read: they cannot mix up day and month.
_YEAR_FIRST = r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ].*)?"
_WITH_OFFSET = r".*\d:\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)"
# A step this many times the usual one around it is a gap.
GAP_FACTOR = 1.5
_NEIGHBOURS = 5


def read_dates(table: Table, column: str) -> pd.Series:
    """Calendar dates, as midnights without a zone."""
    text = table.cells[column].str.replace(r"[T ]0?0:00(:00)?$", "", regex=True)
    dates = _parse(table, column, text, "a date such as 2025-01-31").dt.tz_localize(None)
    table.refuse(text.str.len() > 10, column, "has a time of day, where a date is expected")
    return dates


def read_stamps(table: Table, column: str, timezone: str, series: pd.Series | None) -> pd.Series:
    """UTC stamps. One without an offset is local time, and NaT if the clock skipped it.

    An hour that the clock repeats is told apart by the order of the rows, within each `series`.
    """
    text = table.cells[column]
    stamps = _parse(table, column, text, "a time such as 2025-01-31 14:00")
    is_local = ~text.str.fullmatch(_WITH_OFFSET)
    local = stamps[is_local].dt.tz_localize(None)
    is_newest_first = (local.diff() < pd.Timedelta(0)).mean() > 0.5
    keys = pd.DataFrame({"stamp": local, "series": series}, index=local.index)
    is_summer_time = ~keys.duplicated(keep="last" if is_newest_first else "first")
    localized = local.dt.tz_localize(timezone, is_summer_time.to_numpy(), nonexistent="NaT")
    stamps[is_local] = localized.dt.tz_convert("UTC")
    return stamps


def _parse(table: Table, column: str, text: pd.Series, expected: str) -> pd.Series:
    text = text.where(text.str.fullmatch(_YEAR_FIRST))
    stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    table.refuse(stamps.isna(), column, f"is not {expected}")
    table.refuse(~stamps.dt.year.between(1970, 2199), column, "is not between 1970 and 2199")
    return stamps.dt.as_unit("us")


def drop_repeats(table: Table, rows: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """`rows` sorted by `keys`. A repeated row is dropped, and a contradicting one refused."""
    rows = rows.drop_duplicates()
    table.refuse(rows.duplicated(keys), column, "appears a second time, with other values")
    return rows.sort_values(keys)


def steps_to_next(stamps: pd.Series) -> tuple[pd.Series, pd.Series]:
    """For ascending stamps: the step to the next or, before a gap, the usual one; and `is_gap`.

    The usual step comes from the neighbouring rows, so a log may change its resolution.
    """
    to_next_s = -stamps.diff(-1).dt.total_seconds()
    before, after = (
        steps.rolling(_NEIGHBOURS, min_periods=1).quantile(0.5, interpolation="lower")
        for steps in (to_next_s.shift(1), to_next_s[::-1].shift(1))
    )
    after = after[::-1]
    is_gap = ~(to_next_s <= GAP_FACTOR * np.fmax(before, after).fillna(to_next_s))
    step_s = to_next_s.mask(is_gap, before.fillna(after).fillna(HOUR.total_seconds()))
    return pd.to_timedelta(step_s, unit="s").dt.as_unit("us"), is_gap


def periods(stamps: pd.Series, column: str) -> pd.DataFrame:
    """The periods that ascending stamps begin (`period_start`) or end (`period_end`)."""
    if column == "period_start":
        return pd.DataFrame(
            {"period_start": stamps, "period_end": stamps + steps_to_next(stamps)[0]}
        )
    origin = pd.Timestamp(0, tz="UTC")
    mirrored = origin - (stamps[::-1] - origin)
    return pd.DataFrame(
        {"period_start": stamps - steps_to_next(mirrored)[0][::-1], "period_end": stamps}
    )
