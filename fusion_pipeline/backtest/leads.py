"""Replays the longer leads: for each past day, the stages run on the week that then lay ahead.

They read the stored rows, cut down to what was known before that week began.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, FusionSettings, Site
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.evaluation.comparison import BY_LEAD, lead_column
from fusion_pipeline.forecast.leads import climatology_kwh
from fusion_pipeline.forecast.walk_forward import Fit
from fusion_pipeline.job import DAILY_STEPS
from fusion_pipeline.pipeline.engine.stage import LookBack, Reads, Stage, Task
from fusion_pipeline.pipeline.engine.workers import workers_for
from fusion_pipeline.pipeline.stages import daily_production, solar_days
from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS, Column, Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days, day_numbers
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)
# The sun is known in advance, and the production is not forecast.
_REPLAYED_STAGES = [
    step.stage
    for step in DAILY_STEPS
    if step.stage not in (solar_days.STAGE, daily_production.STAGE)
]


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


@dataclass(frozen=True)
class _Replay:
    """One site's stored `rows`, and the first days of the weeks that are to be forecast."""

    site: Site
    settings: FusionSettings
    last_day: date
    rows: dict[Table, StoredRows]
    tomorrows: list[date]


def lead_columns(
    session: Session, config: Config, name: str, results: pd.DataFrame
) -> pd.DataFrame:
    """For one site's rows of `read_results` since the start: `date`, and BY_LEAD at each lead."""
    days = Days(config.start, config.last_day())
    is_day_ahead = (results["lead_days"] == 1) & ~results["flags"].str.contains("ai_imputed")
    day_ahead = results[is_day_ahead].filter(["date", "lead_days", *BY_LEAD])
    rows = pd.concat([day_ahead, *_replayed(session, config, name, days)], ignore_index=True)

    by_date = results.set_index("date")
    [climate_kwh] = climatology_kwh(
        known_days=day_numbers(results["date"]),
        clearness=(results["actual_kwh"] / results["clear_sky_kwh"]).to_numpy(),
        days=day_numbers(rows["date"]) - rows["lead_days"].to_numpy(int) + 1,
        clear_sky_kwh=by_date["clear_sky_kwh"][rows["date"]].to_numpy(),
        levels=np.array([0.5]),
    ).T
    table = rows.assign(climate_kwh=climate_kwh).pivot(index="date", columns="lead_days")
    table.columns = [lead_column(lead, column) for column, lead in table.columns]
    return table.reset_index()


def _replayed(session: Session, config: Config, name: str, days: Days) -> list[pd.DataFrame]:
    """Each past day's forecast and band, at each lead beyond the first that its weather has."""
    site = config.sites[name]
    wanted = _days_with_weather(session.read(schema.GTI_FORECASTS, name, days, site.timezone))
    tomorrows = wanted["date"] - pd.to_timedelta(wanted["lead_days"] - 1, unit="D")
    tomorrows = sorted(day for day in set(tomorrows.dt.date) if day >= days.first)
    if not tomorrows:
        return []
    log.info("%s: replaying the outlook of %d days", name, len(tomorrows))

    rows = {}
    for table in schema.TABLES:
        if table == schema.FETCHED_WEATHER:
            table = table.newest(MAX_HORIZON_DAYS)
        if any(table in stage.reads(config.fusion) for stage in _REPLAYED_STAGES):
            key = site.place if schema.PLACE in table.columns else name
            rows[table] = StoredRows(session.read(table, key, days, site.timezone), site)
    whole = _Replay(site, config.fusion, days.last, rows, tomorrows)
    with workers_for(config, len(tomorrows), len(tomorrows)) as workers:
        shares = [replace(whole, tomorrows=tomorrows[x]) for x in workers.shares(len(tomorrows))]
        parts = workers.map(_outlooks, shares)
    if parts is None:
        raise FusionError(f"{name}: the workers died while they replayed its outlook")
    return [part.merge(wanted) for part in parts]


def _days_with_weather(gti_forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each `date` and `lead_days` beyond the first that the weather has."""
    leads = np.array(list(schema.LEAD_COLUMNS))
    has_weather = gti_forecasts[list(schema.LEAD_COLUMNS.values())].notna().to_numpy()
    day, lead = np.nonzero(has_weather & (leads > 1))
    return pd.DataFrame({"date": gti_forecasts["date"].to_numpy()[day], "lead_days": leads[lead]})


def _outlooks(replay: _Replay) -> pd.DataFrame:
    fits: Sequence[Fit] = ()
    outlooks = []
    for tomorrow in replay.tomorrows:
        week = Days(tomorrow, min(tomorrow + timedelta(MAX_HORIZON_DAYS - 1), replay.last_day))
        computed: dict[Table, pd.DataFrame] = {}
        for stage in _REPLAYED_STAGES:
            result = stage.compute(_task(replay, stage, week, computed, fits))
            computed |= result.rows
            fits = result.fits if stage.fitting else fits

        band = computed[schema.FORECAST_UNCERTAINTY]
        outlook = band.filter(["date", "lead_days", *BY_LEAD])
        outlook = outlook.assign(forecast_kwh=computed[schema.FORECASTS]["forecast_kwh"])
        # A day whose weather was already old has the same lead in several weeks.
        is_fresh = outlook["lead_days"] == 1 + day_numbers(outlook["date"]) - tomorrow.toordinal()
        outlooks.append(outlook[is_fresh].astype({"lead_days": int}))
    return pd.concat(outlooks)


def _task(
    replay: _Replay,
    stage: Stage,
    week: Days,
    computed: dict[Table, pd.DataFrame],
    fits: Sequence[Fit],
) -> Task:
    """As in a run, the long history is read only when a fit is due."""

    def task_of(reads: Reads) -> Task:
        frames = {
            table: _frame(replay, table, look_back, week, computed)
            for table, look_back in reads.items()
        }
        return Task(replay.site, replay.settings, week, frames, week.first, fits)

    if stage.fitting:
        task = task_of(stage.fitting.reads_between_fits)
        if not stage.fitting.is_due(task):
            return task
    return task_of(stage.reads(replay.settings))


def _frame(
    replay: _Replay,
    view: Table,
    look_back: LookBack,
    week: Days,
    computed: dict[Table, pd.DataFrame],
) -> pd.DataFrame:
    """The stored rows that were known, and then those that this replay has computed of the week."""
    if view in computed and look_back.first >= 0:
        return computed[view]
    known = known_rows(replay.rows[view], view, look_back, week, replay.site)
    if view not in computed:
        return known
    own = computed[view][[name for name in known if name in computed[view]]]
    return pd.concat([known, own], ignore_index=True) if len(known) else own
