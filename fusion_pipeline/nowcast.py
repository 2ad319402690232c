"""`fusion nowcast`: the job's steps as far as it needs them, and then the site's next steps.

The inputs and the day-ahead rows are stored as in a run. The live forecast is not.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.config.services import services_giving
from fusion_pipeline.forecast.registry import require_installed
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.nowcast import Nowcast, SiteAsOf, live_steps, nowcast
from fusion_pipeline.publish.problems import log_problems
from fusion_pipeline.publish.tables import try_to_copy
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H
from fusion_pipeline.research.nowcaster import NOWCAST_MODELS, import_model
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import last_reading
from fusion_pipeline.util.days import HOUR, Days
from fusion_pipeline.util.errors import FusionError, InputError

LIVE = "live"
# This model also raises the flags and finds the odd readings for the live forecast.
DEFAULT_RESEARCH_MODEL = "res2-elm"


def run_nowcast(home: Home, model: str | None, count: int, at: pd.Timestamp | None) -> Nowcast:
    """Forecasts `count` steps of the home's one site, as of `at` or else of the present.

    `model` is LIVE or one of NOWCAST_MODELS. By default it is LIVE where that suits the log.
    """
    if model not in (None, LIVE, *NOWCAST_MODELS):
        names = ", ".join((LIVE, *NOWCAST_MODELS))
        raise InputError(f"--model: should be one of {names} (got {model!r})")
    research_model = model if model and model != LIVE else DEFAULT_RESEARCH_MODEL
    # A missing library is named before the inbox is read. Optuna also keeps the frames that import
    # it alive, and one that held a fitted model would have XGBoost complain at the exit.
    import_model(research_model)
    config = home.config
    [name] = config.sites
    database = Database(home.database_path)
    services = _services_to_ask(home, database, name, at)

    def run(steps: Iterable[job.Step], through: date) -> dict[str, str]:
        day = min(through, config.last_day())
        request = Request(Days(day, day), is_forced=False)
        outcome = job.run_steps(steps, home, database, request, services)
        log_problems(try_to_copy(home, database, [table.name for table in outcome.computed]))
        return outcome.failures

    run(job.INPUT_STEPS, config.last_day())
    # The present is taken only now, so that what was just fetched is not from after it.
    known = SiteAsOf(config, database, name, at or pd.Timestamp.now("UTC"))
    # This step also counts the inverters, without all of which a reading is left out.
    run([step for step in job.DAILY_STEPS if step.name == job.CLOCK_STEP], known.day_of(known.now))
    result = nowcast(known, research_model, count)

    start = result.steps["period_start"].min()
    end = result.steps["period_end"].max()
    # On quarter hours, the live forecast's first step errs by half as much again as res2-elm's.
    # But only the live forecast can tell curtailment from clouds.
    suits_live = end - start == count * HOUR or known.site.curtailed
    if model in NOWCAST_MODELS or (model is None and not suits_live):
        return result

    is_log_too_old = end <= known.now
    if is_log_too_old:
        known = replace(known, now=start)
    last_day = config.last_day()
    if at or is_log_too_old:
        # The next day's day-ahead forecast may rest on what came after a past moment.
        last_day = min(last_day, known.day_of(known.now))
    require_installed(config.models())
    if config.start <= known.day_of(start) <= last_day:
        failure = run(job.DAILY_STEPS, min(known.day_of(end), last_day)).get(name)
    else:
        failure = f"{known.day_of(start)} is outside this home's days"
    if failure and model == LIVE:
        raise FusionError(f"{name}: has no live forecast: {failure}")
    return result if failure else result._replace(steps=live_steps(known, result.steps, last_day))


def _services_to_ask(
    home: Home, database: Database, name: str, at: pd.Timestamp | None
) -> dict[str, object]:
    """Those of production and weather, unless the stored log already reaches `at`.

    A forecast service says nothing of today, and its small quota is left to the runs.
    """
    with database.reading() as session:
        logged_until = last_reading(session, name, pd.Timestamp.now("UTC"), MAX_HOURLY_INTERVAL_H)
    if at and logged_until and logged_until >= at:
        return {}
    services = job.connect_services(home.config)
    for service in services_giving("forecasts"):
        del services[service.key]
    return services
