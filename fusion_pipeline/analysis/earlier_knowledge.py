"""A site's stored rows, cut down to what was known before a past week began."""

from datetime import timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.engine.stage import LookBack
from fusion_pipeline.stages import solar_days
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS, Column, Table


class StoredRows:
    """All rows of one table and site, which can be taken quickly by their days."""

    def __init__(self, rows: pd.DataFrame, site: Site) -> None:
        if "date" in rows:
            self._first_days = self._last_days = day_numbers(rows["date"])
        else:
            self._first_days = _local_days(rows["period_start"], site)
            self._last_days = _local_days(rows["period_end"] - pd.Timedelta(1, "us"), site)
        self._rows = rows
        # Picking columns costs more than picking rows, so each view's are picked once.
        self._views: dict[tuple[Column, ...], pd.DataFrame] = {}

    def on(self, days: Days, view: Table) -> pd.DataFrame:
        """Those that touch `days`, in their order and with the view's columns."""
        if view.columns not in self._views:
            self._views[view.columns] = self._rows.filter(view.column_names).copy()
        has_begun = self._first_days <= days.last.toordinal()
        touches = has_begun & (self._last_days >= days.first.toordinal())
        rows = self._views[view.columns].take(np.flatnonzero(touches))
        rows.index = pd.RangeIndex(len(rows))
        return rows


def known_rows(
    stored: StoredRows, view: Table, look_back: LookBack, week: Days, site: Site
) -> pd.DataFrame:
    """What a stage could have read of the stored rows, just before the week began."""
    days = look_back.around(week)
    if view in solar_days.STAGE.tables:
        return stored.on(days, view)
    # A file's forecast without an issue time is a day-ahead one.
    if view == RAW_FORECASTS:
        return stored.on(Days(days.first, min(days.last, week.first)), view)
    if view == FETCHED_FORECASTS or "date" not in view.column_names:
        rows = stored.on(days, view)
        began_at, first_day_ended_at = week.edges(site.timezone)[:2]
        is_known = rows["issued_at"] < began_at
        if "period_start" in rows:
            is_known |= rows["issued_at"].isna() & (rows["period_start"] < first_day_ended_at)
        return rows[is_known]
    return stored.on(Days(days.first, min(days.last, week.first - timedelta(1))), view)


def _local_days(stamps: pd.Series, site: Site) -> np.ndarray:
    return day_numbers(stamps.dt.tz_convert(site.timezone).dt.tz_localize(None))
