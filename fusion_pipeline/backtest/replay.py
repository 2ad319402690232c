"""Replays a home's history, and adds the baselines: climatology and the published method."""

import logging
from datetime import time, timedelta

import numpy as np
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.backtest.leads import lead_columns
from fusion_pipeline.config import Config, Home, Site
from fusion_pipeline.evaluation.results import read_results, source_columns
from fusion_pipeline.forecast.leads import climatology_kwh
from fusion_pipeline.forecast.registry import require_installed
from fusion_pipeline.pipeline import live
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.engine.workers import local_cores
from fusion_pipeline.pipeline.ingest import folders
from fusion_pipeline.pipeline.stages import STAGES, ai_forecasts, roof_levels
from fusion_pipeline.pipeline.stages.shared.roof import training_index
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG, measured_steps
from fusion_pipeline.quality.problems import LOG_PROBLEMS
from fusion_pipeline.solar.pv import with_sun
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    LIVE_FORECASTS,
    LIVE_QUARTERS,
    RAW_INVERTER_LOGS,
    ROOF_LEVELS,
    Table,
)
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import QUARTER, Days, day_numbers
from fusion_pipeline.util.hours import by_day
from fusion_pipeline.util.quantiles import STORED_LEVELS, band_levels

log = logging.getLogger(__name__)

# Only these stages differ between the default and the published method.
_METHOD_STAGES = STAGES[STAGES.index(roof_levels.STAGE) :]
_REPLAYED_COLUMNS = ["remaining_kwh", "remaining_p10_kwh", "remaining_p90_kwh"]
REST_COLUMNS = [*_REPLAYED_COLUMNS, "remaining_day_ahead_kwh", "remaining_actual_kwh"]


def backtest(home: Home, at: time | None = None) -> pd.DataFrame:
    """Forecasts each past day from what was known before it.

    Args:
        home: Nothing is stored in it but the weather and the production that are fetched.
        at: A local time of day, at which the live forecast of each day's rest is replayed too.

    Returns:
        The rows of `read_results` for each site that did not fail, with further columns in kWh: the
        baselines, each source alone, each lead and, given `at`, REST_COLUMNS.
    """
    config = home.config
    require_installed(config.models())
    database = Database(home.database_path)
    services = job.connect_services(config)
    for step in job.INPUT_STEPS:
        # A forecast service has no history to give.
        if step.source is not folders.FORECASTS:
            job.ask_services(step, home, database, services)

    scratch = database.scratch_copy()
    days = Days(config.start, config.last_day())
    folders.warn_of_unread_files(home)
    job.run_steps(job.DAY_AHEAD_STEPS, home, scratch, Request(days, is_forced=False))
    results = read_results(config, scratch, days)
    if results.empty:
        return results

    baselines = []
    with scratch.reading() as session:
        for name, rows in results.groupby("site"):
            _warn_of_problems(name, session.read(DAILY_PRODUCTION, name, days, config.timezone))
            by_climate = _climatology(rows, config.fusion.confidence)
            by_paper = _as_published(session, config, name, days)
            by_source = source_columns(session, config, name, days)
            by_lead = lead_columns(session, config, name, rows)
            parts = [x.set_index("date") for x in (by_climate, by_paper, by_source, by_lead)]
            baselines.append(pd.concat(parts, axis="columns", sort=True).assign(site=name))
    results = results.merge(pd.concat(baselines).reset_index(), how="left", on=["site", "date"])
    return results if at is None else with_rest_of_day(results, config, scratch, at)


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
    site = config.sites[name]
    rows = session.read(LIVE_FORECASTS, name, days, site.timezone)
    quarters = session.read(LIVE_QUARTERS, name, days, site.timezone)
    log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)

    of_day = by_day(quarters)
    time_after = quarters["period_end"] - rows["remaining_from"].array[of_day.of_row]
    share_after = (time_after / QUARTER).clip(0, 1).to_numpy()
    actual_kwh = np.where(share_after > 0, _measured_kwh(log, site, days), 0)
    is_known = ~of_day.any(np.isnan(actual_kwh))
    return rows[["date", *_REPLAYED_COLUMNS]].assign(
        site=name,
        remaining_day_ahead_kwh=of_day.sum(share_after * quarters["day_ahead_kwh"].to_numpy()),
        remaining_actual_kwh=np.where(is_known, of_day.sum(share_after * actual_kwh), np.nan),
    )


def _measured_kwh(log: pd.DataFrame, site: Site, days: Days) -> np.ndarray:
    """By quarter: what was logged. An inverter that is silent under a low sun gave nothing."""
    quarters = with_sun(site, days.quarters(site.timezone))
    measured = measured_steps(log, quarters, site, earlier_inverters={})
    is_asleep = np.isnan(measured.energy_kwh) & (quarters["zenith"].to_numpy() > ASLEEP_ZENITH_DEG)
    return np.select([is_asleep, measured.is_resolved], [0, measured.energy_kwh], default=np.nan)


def _warn_of_problems(site: str, production: pd.DataFrame) -> None:
    for find_problem in LOG_PROBLEMS:
        if warning := find_problem(production):
            log.warning("%s: %s", site, warning)
