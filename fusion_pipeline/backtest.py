"""The backtest: a home's history, run in memory through the same steps as a daily run.

In goes a home. Out comes a row for each site and day, with the forecast, the production and the
baselines: climatology and the published method. `evaluation` scores these rows.

For the longer leads, the stages run again on the week that lay ahead of each past day. They then
read the stored rows, cut down to what was known before that week began.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.config import Config, FusionSettings, Home, Site
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.evaluation.league import league_columns
from fusion_pipeline.evaluation.live_scores import remaining_actual_kwh
from fusion_pipeline.evaluation.metrics import BY_LEAD, lead_column
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.forecast.leads import climatology_kwh
from fusion_pipeline.forecast.registry import require_installed
from fusion_pipeline.forecast.walk_forward import Fit
from fusion_pipeline.job import DAILY_STEPS
from fusion_pipeline.pipeline import live
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.stage import LookBack, Reads, Stage, Task
from fusion_pipeline.pipeline.engine.workers import local_cores, workers_for
from fusion_pipeline.pipeline.ingest import inbox
from fusion_pipeline.pipeline.stages import STAGES, ai_forecasts, daily_production, roof_levels
from fusion_pipeline.pipeline.stages.shared.roof import training_index
from fusion_pipeline.publish.problems import log_problems
from fusion_pipeline.quality.problems import problems_of_log
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    LIVE_FORECASTS,
    RAW_FORECASTS,
    ROOF_LEVELS,
    Column,
    Table,
)
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days, day_numbers
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.quantiles import STORED_LEVELS, band_levels

log = logging.getLogger(__name__)


# Only these stages differ between the default and the published method.
_METHOD_STAGES = STAGES[STAGES.index(roof_levels.STAGE) :]
_REPLAYED_COLUMNS = [column.name for column in schema.REST_OF_DAY if column.type == "DOUBLE"]
REST_COLUMNS = [*_REPLAYED_COLUMNS, "remaining_actual_kwh"]

# The production is not forecast.
_REPLAYED_STAGES = [step.stage for step in DAILY_STEPS if step.stage is not daily_production.STAGE]


def backtest(home: Home, at: time | None = None) -> pd.DataFrame:
    """Forecasts each past day from what was known before it.

    Args:
        home: Nothing is stored in it but the weather and the production that are fetched.
        at: A local time of day, at which the live forecast of each day's rest is replayed too.

    Returns:
        The rows of `read_results` for each site that did not fail, with further columns in kWh: the
        baselines, the `league_columns`, each lead and, given `at`, REST_COLUMNS.
    """
    config = home.config
    require_installed(config.models())
    database = Database(home.database_path)
    services = job.connect_services(config)
    for step in job.INPUT_STEPS:
        # A forecast service has no history to give.
        if step.source is not inbox.FORECASTS:
            for fetched in job.ask_services(step, home, database, services):
                log_problems(fetched.problems)

    scratch = database.scratch_copy()
    days = Days(config.start, config.last_day())
    job.run_steps(job.DAY_AHEAD_STEPS, home, scratch, Request(days, is_forced=False))
    results = read_results(config, scratch, days)
    if results.empty:
        return results

    baselines = []
    with scratch.reading() as session:
        for name, rows in results.groupby("site"):
            production = session.read(DAILY_PRODUCTION, name, days, config.timezone)
            found = problems_of_log(production, config.sites[name])
            log_problems(problem._replace(site=name) for problem in found)
            _warn_of_failed_fits(name, session.read(AI_FORECASTS, name, days, config.timezone))
            by_climate = _climatology(rows, config.fusion.confidence)
            by_paper = _as_published(session, config, name, days)
            by_source = league_columns(session, name, config.sites[name], days)
            by_lead = lead_columns(session, config, name, rows)
            parts = [x.set_index("date") for x in (by_climate, by_paper, by_source, by_lead)]
            baselines.append(pd.concat(parts, axis="columns", sort=True).assign(site=name))
    results = results.merge(pd.concat(baselines).reset_index(), how="left", on=["site", "date"])
    return results if at is None else with_rest_of_day(results, config, scratch, at)


def _warn_of_failed_fits(name: str, ai_rows: pd.DataFrame) -> None:
    errors = ai_rows["fit_error"].dropna()
    if len(errors):
        log.warning(
            "%s: the model could not be fitted for %d of %d days (%s). On those, the physics is "
            "scored in its place.",
            name,
            len(errors),
            len(ai_rows),
            errors.iloc[-1],
        )


def _climatology(results: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """The columns `climate_*`, for one site's rows of `read_results`."""
    days = day_numbers(results["date"])
    clear_sky_kwh = results["clear_sky_kwh"].to_numpy()
    clearness = (results["actual_kwh"] / results["clear_sky_kwh"]).to_numpy()

    def quantiles_kwh(levels: np.ndarray) -> np.ndarray:
        return climatology_kwh(days, clearness, days, clear_sky_kwh, levels)

    [median_kwh] = quantiles_kwh(np.array([0.5])).T
    lower_kwh, upper_kwh = quantiles_kwh(band_levels(confidence)).T
    return pd.DataFrame(
        {
            "date": results["date"],
            "climate_forecast_kwh": median_kwh,
            "climate_lower_kwh": lower_kwh,
            "climate_upper_kwh": upper_kwh,
            "climate_quantiles_kwh": list(quantiles_kwh(STORED_LEVELS)),
        }
    )


def _as_published(session: Session, config: Config, name: str, days: Days) -> pd.DataFrame:
    """The columns `paper_*`, from the site's stored inputs. `days` are all since the start."""
    site = config.sites[name]
    settings = config.fusion.model_copy(update={"preset": "paper"})
    computed: dict[Table, pd.DataFrame] = {}
    is_steady = _is_steady(session, config, name, days)
    for stage in _METHOD_STAGES:
        # The model is slow to fit, and is the same under both methods if the roof never changed.
        if stage is ai_forecasts.STAGE and is_steady:
            stored = session.read(AI_FORECASTS, name, days, site.timezone)
            computed[AI_FORECASTS] = stored.assign(ai_level=1.0)
            continue
        frames = {}
        for table, look_back in stage.reads(settings).items():
            rows = computed.get(table)
            if rows is None:
                rows = session.read(table, name, days, site.timezone)
            # The stored physics has given no service its place, so neither does the model.
            if table == schema.FETCHED_FORECASTS and not config.fusion.is_published:
                rows = rows[:0]
            if "date" in rows:
                rows = rows[rows["date"] <= pd.Timestamp(look_back.around(days).last)]
            frames[table] = rows
        tomorrow = site.today() + timedelta(1)
        task = Task(site, settings, days, frames, tomorrow, cores=local_cores(config))
        computed |= stage.compute(task).rows

    band = computed[FORECAST_UNCERTAINTY][["date", "lower_kwh", "upper_kwh", "quantiles_kwh"]]
    both = band.merge(computed[FORECASTS][["date", "forecast_kwh"]], on="date")
    return both.set_index("date").add_prefix("paper_").reset_index()


def _is_steady(session: Session, config: Config, name: str, days: Days) -> bool:
    """Whether every usable day but the last was trained on, at a constant index of 1."""
    site = config.sites[name]
    tables = (DAILY_PRODUCTION, ROOF_LEVELS)
    frames = {table: session.read(table, name, days, site.timezone) for table in tables}
    task = Task(site, config.fusion, days, frames)
    usable_days = days.numbers[:-1][task.is_true(DAILY_PRODUCTION, "is_usable")[:-1]]
    has_stayed = (task.values(ROOF_LEVELS, "level") == 1).all()
    return bool(has_stayed and (training_index(task, usable_days) == 1).all())


def with_rest_of_day(
    results: pd.DataFrame, config: Config, scratch: Database, at: time
) -> pd.DataFrame:
    """The rows of a backtest, with REST_COLUMNS. A site whose replay fails is left out.

    `remaining_actual_kwh` is NaN where `actual_kwh` is, or the log does not resolve the rest.
    """
    config = config.only(results["site"].unique())
    days = Days(config.start, config.last_day())
    outcome = live.replay_live(config, scratch, days, at)
    with scratch.reading() as session:
        rests = [
            _rest_of_days(session, config, name, days)
            for name in config.sites
            if name not in outcome.failures
        ]
    if not rests:
        return results[:0].reindex(columns=[*results, *REST_COLUMNS])
    results = results.merge(pd.concat(rests), on=["site", "date"])
    actual_kwh = results["remaining_actual_kwh"].where(results["actual_kwh"].notna())
    return results.assign(remaining_actual_kwh=actual_kwh)


def _rest_of_days(session: Session, config: Config, name: str, days: Days) -> pd.DataFrame:
    rows = session.read(LIVE_FORECASTS, name, days, config.sites[name].timezone)
    actual_kwh = remaining_actual_kwh(session, name, config.sites[name], rows)
    return rows[["date", *_REPLAYED_COLUMNS]].assign(site=name, remaining_actual_kwh=actual_kwh)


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
    # A file's forecast without an issue time is a day-ahead one.
    if view == RAW_FORECASTS:
        return stored.on(Days(days.first, min(days.last, week.first)), view)
    if "issued_at" in view.column_names:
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
            fits = result.fits if stage.caches_models else fits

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
