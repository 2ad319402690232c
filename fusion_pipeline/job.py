"""The whole job: STEPS lists every step, from fetching to publishing.

Dagster makes an asset of each step, which calls `run_and_check`. The backtest and the tests run the
same list with `run_steps`. A site that fails does not stop the others, and is named in the step's
`Outcome`.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any

from fusion_pipeline.config import Config, Home
from fusion_pipeline.config.services import SERVICES, Service, services_giving
from fusion_pipeline.evaluation import live_scores, odd_hours, scores
from fusion_pipeline.evaluation.checks import checks_of, run_checks
from fusion_pipeline.pipeline import live
from fusion_pipeline.pipeline.engine.planning import Graph, Request, pending_days, plan
from fusion_pipeline.pipeline.engine.refitting import carry_out_and_refit
from fusion_pipeline.pipeline.engine.runner import Outcome, carry_out
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.ingest import clock, inbox
from fusion_pipeline.pipeline.ingest.fetching import Fetched
from fusion_pipeline.pipeline.ingest.home_assistant import fetch_production
from fusion_pipeline.pipeline.ingest.inbox import Ingestion, Source, ingest
from fusion_pipeline.pipeline.ingest.services import fetch_forecasts, fetch_weather
from fusion_pipeline.pipeline.stages import GRAPH, STAGES
from fusion_pipeline.pipeline.stages.live_forecasts import AsOf, stage_as_of
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.publish.problems import WHOLE_RUN, log_problems, record_problems
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.publish.tables import copy_tables
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import last_forecast_days
from fusion_pipeline.store.schema import Table
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError, cause_of
from fusion_pipeline.util.problems import Problem, run_failure
from fusion_pipeline.util.text import write_atomically

# The error and coverage that `forecast_scores` reports are those of so many days.
HEADLINE_DAYS = 30
# The checks whose problems a step meets in its own work. `evaluation/checks.py` has the others.
FILES_CHECK = "files_readable"
SERVICES_CHECK = "services_answer"
SITES_CHECK = "all_sites_done"
INPUT_CHECKS = {FILES_CHECK: "Every file is read.", SERVICES_CHECK: "Every service answers."}
# The clock is checked by the first step that follows all three inputs.
CLOCK_STEP = schema.DAILY_PRODUCTION.name
CLOCK_CHECK = "clock_is_right"


@dataclass
class Done:
    """What came of a step: its `outcome`, the `figures` for the UI, and its problems by check."""

    outcome: Outcome = field(default_factory=Outcome)
    figures: Mapping[str, float] = field(default_factory=dict)
    problems: dict[str, list[Problem]] = field(default_factory=dict)


@dataclass(frozen=True)
class InputStep:
    """Reads one folder of every site's inbox, and asks the services for the same kind of data."""

    source: Source
    fetch: Callable[[Any, Graph, Config, Database], Fetched]

    @property
    def name(self) -> str:
        return self.source.table.name

    @property
    def services(self) -> list[Service]:
        return services_giving(self.source.folder)


@dataclass(frozen=True)
class DailyStep:
    """Computes one stage's days."""

    stage: Stage

    @property
    def name(self) -> str:
        return self.stage.name


@dataclass(frozen=True)
class LiveStep:
    """Forecasts today and the coming days anew, from all that is known now."""

    name: str = schema.LIVE_FORECASTS.name

    def stage(self, config: Config) -> Stage:
        """Its stage, to tell what it reads. Each run makes its own, as of its own moment."""
        return stage_as_of(AsOf(datetime.now(UTC), config.last_day()))

    def run(self, home: Home, database: Database) -> Outcome:
        outcome = renew_stored_days(STAGES[-1], home, database)
        outcome.add(live.run_live(home.config, database, without=outcome.failures))
        return outcome


@dataclass(frozen=True)
class PublishStep:
    """Makes something of the finished forecasts, once the steps named in `after` have run.

    `kind` is its label in the UI, and `checks` describes by name those that `run` answers.
    """

    name: str
    description: str
    kind: str
    after: tuple[str, ...]
    run: Callable[[Home, Database], Done]
    table: Table | None = None
    checks: Mapping[str, str] = field(default_factory=dict)


Step = InputStep | DailyStep | LiveStep | PublishStep


def _score(home: Home, database: Database) -> Done:
    config = home.config
    scores.update_scores(config, database)
    headline = scores.headline(scores.day_ahead_scores(config, database, HEADLINE_DAYS))
    live_scores.update_live_scores(config, database)
    headline |= live_scores.headline(live_scores.scored_issues(config, database, HEADLINE_DAYS))
    return Done(
        figures={name: value for name, value in headline.items() if not math.isnan(value)},
        problems={odd_hours.CHECK_NAME: odd_hours.notes(config, database)},
    )


def _export(home: Home, database: Database) -> Done:
    outcome = renew_stored_days(STAGES[-1], home, database)
    site_count, failures = write_exports(home, database, without=outcome.failures)
    outcome.failures |= failures
    return Done(outcome, {"sites": site_count})


def _report(home: Home, database: Database) -> Done:
    page, failures = render_report(home, database)
    write_atomically(home.report_path, page)
    return Done(Outcome(failures=failures))


INPUT_STEPS = (
    InputStep(inbox.PRODUCTION, fetch_production),
    InputStep(inbox.WEATHER, fetch_weather),
    InputStep(inbox.FORECASTS, fetch_forecasts),
)
DAILY_STEPS = tuple(DailyStep(stage) for stage in STAGES)
STEPS: tuple[Step, ...] = (
    *INPUT_STEPS,
    *DAILY_STEPS,
    LiveStep(),
    PublishStep(
        name=schema.FORECAST_SCORES.name,
        description="The forecasts that were really issued before their day, beside what it gave. "
        "Also writes `live_scores`, which has the same for the live forecast.",
        kind="duckdb",
        after=(
            schema.FORECAST_UNCERTAINTY.name,
            schema.ISSUED_FORECASTS.name,
            schema.DAILY_PRODUCTION.name,
            schema.LIVE_FORECASTS.name,
        ),
        run=_score,
        table=schema.FORECAST_SCORES,
        checks={odd_hours.CHECK_NAME: odd_hours.CHECK_DESCRIPTION},
    ),
    PublishStep(
        name="exports",
        description="The coming days in `exports/<site>`: CSV, JSON, and shapes for home energy "
        "tools.",
        kind="json",
        after=(schema.LIVE_FORECASTS.name,),
        run=_export,
    ),
    PublishStep(
        name="report",
        description="The page `exports/report.html`.",
        kind="html",
        after=(schema.LIVE_FORECASTS.name, schema.FORECAST_SCORES.name),
        run=_report,
    ),
)
# The steps up to the day-ahead forecast and its band.
DAY_AHEAD_STEPS: tuple[Step, ...] = (*INPUT_STEPS, *DAILY_STEPS)


def run_steps(
    steps: Iterable[Step],
    home: Home,
    database: Database,
    request: Request,
    services: Mapping[str, object] | None = None,
) -> Outcome:
    """Runs steps one after another, without Dagster. No check follows, and no problem is recorded.

    Args:
        steps: STEPS, or some of them in that order.
        home: Its inbox is read, and its exports are written.
        database: The home's own, or one in memory.
        request: The days for the daily steps.
        services: The services to ask, as from `connect_services`. By default none is asked.

    Returns:
        What all stages computed, and which sites failed.
    """
    whole = Outcome()
    for step in steps:
        done = run_step(step, home, database, request, services or {})
        whole.add(done.outcome)
        for problems in done.problems.values():
            log_problems(problems)
    return whole


def run_step(
    step: Step, home: Home, database: Database, request: Request, services: Mapping[str, object]
) -> Done:
    """Does one step's work. The arguments are those of `run_steps`."""
    # Each step reads it, since a step may be run alone, and a clock may be set during a run.
    clock.read_clock(home.config, database, is_input=isinstance(step, InputStep))
    match step:
        case InputStep():
            return _take_input(step, home, database, services)
        case DailyStep():
            done = Done(run_stage(step.stage, home, database, request))
            if step.name == CLOCK_STEP:
                done.problems[CLOCK_CHECK] = clock.check_clock(database)
            return done
        case LiveStep():
            outcome = step.run(home, database)
            return Done(outcome, {"sites": len(outcome.computed.get(schema.LIVE_FORECASTS, {}))})
        case PublishStep():
            return step.run(home, database)


def run_and_check(
    step: Step,
    home: Home,
    database: Database,
    request: Request,
    services: Mapping[str, object],
    whole_run: Collection[Step] = STEPS,
) -> Done:
    """Runs a step and its checks, and records their problems in place of those of its last run.

    Whatever stops the step is recorded too, and then raised on. `whole_run` has all steps of its
    run. If that leaves out an input step, its folder of the inbox is read all the same.
    """
    try:
        if not isinstance(step, InputStep):
            _read_left_out(whole_run, home, database)
        done = run_step(step, home, database, request, services)
        # The live step would renew them too, but only after this step's checks.
        if isinstance(step, DailyStep) and LiveStep() in whole_run:
            done.outcome.add(renew_stored_days(step.stage, home, database, request.days.last))
    except Exception as error:
        _record(step, home, {SITES_CHECK: [step_failure(step, error)]})
        raise
    copy_tables(home, database, [step.name, *(table.name for table in done.outcome.computed)])
    failures = done.outcome.failures
    done.problems[SITES_CHECK] = [run_failure(cause, site) for site, cause in failures.items()]
    try:
        done.problems |= _check(step, home.config, database, request, done.outcome)
    # A check that breaks must not cost the forecast.
    except Exception as error:  # noqa: BLE001
        cause = f"the checks of {step.name} failed: {cause_of(error)}"
        done.problems[SITES_CHECK].append(run_failure(cause))
    done.problems = _record(step, home, done.problems)
    for problems in done.problems.values():
        log_problems(problems)
    return done


def step_failure(step: Step, error: Exception) -> Problem:
    """The problem of a step that has stopped for all sites."""
    is_plain = isinstance(error, FusionError)
    return run_failure(str(error) if is_plain else f"{step.name} failed: {error!r}")


def check_descriptions(step: Step) -> dict[str, str]:
    """All checks of the step, by name."""
    own: Mapping[str, str] = {}
    if isinstance(step, InputStep):
        own = INPUT_CHECKS
    elif step.name == CLOCK_STEP:
        own = {CLOCK_CHECK: "The clock agrees with the services, and with earlier runs."}
    elif isinstance(step, PublishStep):
        own = step.checks
    following = {check.name: check.description for check in checks_of(step.name)}
    return {**own, **following, SITES_CHECK: "The step failed for no site."}


def _check(
    step: Step, config: Config, database: Database, request: Request, outcome: Outcome
) -> dict[str, list[Problem]]:
    checks = checks_of(step.name)
    if not checks:
        return {}
    computed = outcome.computed.get(checks[0].step, {})
    with database.reading() as session:
        stored_until = last_forecast_days(session, config.last_day())
        days_by_site = {}
        for site in config.sites:
            newest = max(request.days.last, stored_until.get(site, date.min))
            days = computed.get(site)
            # A check's result stands for the present, also after a backfill of old days.
            days_by_site[site] = days if days and days.last >= newest else Days(newest, newest)
        return run_checks(checks, session, config, days_by_site)


def _record(step: Step, home: Home, by_check: dict[str, list[Problem]]) -> dict[str, list[Problem]]:
    """Returns the problems with their `since`."""
    finders = {check: f"{step.name}.{check}" for check in by_check}
    found = {finders[check]: problems for check, problems in by_check.items()}
    if step is STEPS[-1]:
        found[WHOLE_RUN] = []
    recorded = record_problems(home, found)
    return {check: recorded[finder] for check, finder in finders.items()}


def _take_input(
    step: InputStep, home: Home, database: Database, services: Mapping[str, object]
) -> Done:
    ingestion = read_source(step.source, home, database)
    fetched = ask_services(step, home, database, services)
    figures = {
        "files": ingestion.files,
        "files_read": ingestion.files_read,
        "requests": sum(result.requests for result in fetched),
    }
    of_services = [problem for result in fetched for problem in result.problems]
    return Done(
        figures=figures, problems={FILES_CHECK: ingestion.problems, SERVICES_CHECK: of_services}
    )


def _read_left_out(whole_run: Collection[Step], home: Home, database: Database) -> None:
    """Without this, a backfill of some assets would succeed on a log that has been corrected."""
    for step in INPUT_STEPS:
        if step not in whole_run:
            problems = read_source(step.source, home, database).problems
            log_problems(_record(step, home, {FILES_CHECK: problems})[FILES_CHECK])


def read_source(source: Source, home: Home, database: Database) -> Ingestion:
    """Reads one folder of every site's inbox, and returns what was found there."""
    return ingest(source, GRAPH, home, database)


def read_inbox(home: Home, database: Database) -> None:
    """Reads all folders of every site's inbox, and logs their problems."""
    for step in INPUT_STEPS:
        log_problems(read_source(step.source, home, database).problems)


def ask_services(
    step: InputStep, home: Home, database: Database, services: Mapping[str, object]
) -> list[Fetched]:
    """Fetches what is due from each of the step's services that is among `services`."""
    return [
        step.fetch(services[service.key], GRAPH, home.config, database)
        for service in step.services
        if service.key in services
    ]


def run_stage(stage: Stage, home: Home, database: Database, request: Request) -> Outcome:
    """Computes the requested days, after whatever they rest on that is missing or out of date."""
    with database.write_lock():
        with database.reading() as session:
            days_by_stage = plan(GRAPH, session, home.config, stage, request)
        if stage.caches_models:
            last = request.days.last
            return carry_out_and_refit(days_by_stage, GRAPH, home.config, database, stage, last)
        return carry_out(days_by_stage, GRAPH, home.config, database)


def renew_stored_days(
    stage: Stage, home: Home, database: Database, done_through: date = date.min
) -> Outcome:
    """Brings the stage up to date as far as forecasts are stored, unless it is done that far.

    A run of past days can outdate the coming ones, and nothing may be published from those.
    """
    with database.reading() as session:
        last_days = last_forecast_days(session, home.config.last_day())
    last = max(last_days.values(), default=date.min)
    if last <= done_through:
        return Outcome()
    return run_stage(stage, home, database, Request(Days(last, last), is_forced=False))


def connect_services(config: Config) -> dict[str, object]:
    """An instance of each service, by key, at the addresses that the settings give."""
    return {
        service.key: service.load()(**service.arguments(config.services)) for service in SERVICES
    }


def catch_up(config: Config, database: Database, last: date) -> Request:
    """The request of a daily run: whatever is missing or out of date, through `last`.

    It is made before the inbox is read. Earlier days that the inbox then outdates are computed
    too, since each stage first computes all that the requested days rest on.
    """
    with database.reading() as session:
        days = pending_days(GRAPH, session, config, last)
    return Request(days, is_forced=False)
