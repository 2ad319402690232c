"""Runs each step of the job as a Dagster op, which reports its assets and its checks."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from datetime import date

import dagster as dg

from fusion_pipeline import job
from fusion_pipeline.assets import metadata
from fusion_pipeline.assets.checks import check_result
from fusion_pipeline.assets.partitions import Recorder
from fusion_pipeline.assets.specs import specs_of, views_of
from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.instance import HomeInstance
from fusion_pipeline.dagster_adapter.partitions import UNCHANGING_VERSION, without_events
from fusion_pipeline.dagster_adapter.runs import is_forced
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.store.public import names_written_by, table_digest
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError, cause_of
from fusion_pipeline.util.problems import Problem

log = logging.getLogger(__name__)

Event = dg.AssetMaterialization | dg.MaterializeResult | dg.AssetCheckResult


def assets_of(
    step: job.Step, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    """The assets that this step computes. Only those of the daily steps have `partitions`."""
    service_keys = [each.key for each in step.services] if isinstance(step, job.InputStep) else []
    is_daily = isinstance(step, job.DailyStep)
    specs = specs_of(step, home.config, partitions)

    @dg.multi_asset(
        name=step.name,
        specs=specs,
        check_specs=[
            dg.AssetCheckSpec(name, asset=step.name, description=description)
            for name, description in job.check_descriptions(step).items()
        ],
        required_resource_keys={"database", *service_keys},
        backfill_policy=dg.BackfillPolicy.single_run() if is_daily else None,
        can_subset=len(specs) > 1,
    )
    def assets(context: dg.AssetExecutionContext) -> Iterator[Event]:
        database = context.resources.database
        services = {key: getattr(context.resources, key) for key in service_keys}
        days = _requested_days(context)
        whole_run = _steps_of_run(context)
        recorder = Recorder(context, home, partitions, whole_run, days)

        request = Request(Days(home.config.start, home.config.last_day()), is_forced=False)
        if is_daily and days:
            request = Request(days, is_forced(context.run))
        try:
            done = job.run_and_check(step, home, database, request, services, whole_run)
        except Exception as error:
            yield from _failure_events(context, step, recorder, [job.step_failure(step, error)])
            if isinstance(error, FusionError):
                raise dg.Failure(str(error), allow_retries=False) from None
            raise

        failures = done.outcome.failures
        if len(failures) == len(home.config.sites):
            yield from _failure_events(context, step, recorder, done.problems[job.SITES_CHECK])
            causes = "\n".join(f"{site}: {cause}" for site, cause in failures.items())
            raise dg.Failure(causes, allow_retries=False)

        yield from recorder.after_success(step, done)
        if is_daily:
            yield from map(without_events, sorted(context.selected_asset_keys))
        else:
            yield from _unpartitioned_results(context, step, done, home)
        # A check that broke has no verdict of its own, and shows that failure.
        unanswered = done.problems[job.SITES_CHECK]
        for name in _selected_checks(context, step):
            yield check_result(name, done.problems.get(name, unanswered))

    return assets


def _requested_days(context: dg.AssetExecutionContext) -> Days | None:
    """The partitions of the run. None if it has none, or those of another kind of asset."""
    if context.has_partition_key or context.has_partition_key_range:
        with suppress(ValueError):
            return Days(*map(date.fromisoformat, context.partition_key_range))
    return None


def _steps_of_run(context: dg.AssetExecutionContext) -> list[job.Step]:
    names = {key.to_user_string() for key in context.job_def.asset_layer.selected_asset_keys}
    return [step for step in job.STEPS if names.intersection(names_written_by(step.name))]


def _selected_checks(context: dg.AssetExecutionContext, step: job.Step) -> list[str]:
    selected = {key.name for key in context.selected_asset_check_keys}
    return [name for name in job.check_descriptions(step) if name in selected]


def _failure_events(
    context: dg.AssetExecutionContext,
    step: job.Step,
    recorder: Recorder,
    problems: list[Problem],
) -> Iterator[Event]:
    if job.SITES_CHECK in _selected_checks(context, step):
        yield check_result(job.SITES_CHECK, problems)
    try:
        yield from recorder.after_failure(step)
    # The database may be the very thing that fails.
    except FusionError as error:
        log.debug("The days are not recorded: %s", cause_of(error))


def _unpartitioned_results(
    context: dg.AssetExecutionContext, step: job.Step, done: job.Done, home: Home
) -> Iterator[Event]:
    """A public table's data version is a digest of its rows."""
    versions = {}
    with context.resources.database.reading() as session:
        is_home_ui = isinstance(context.instance, HomeInstance)
        shown = {step.name: metadata.of_step(step, done, home, session, is_home_ui)}
        for view in views_of(step):
            shown.setdefault(view.name, {metadata.ROW_COUNT: session.count(view)})
            digest = table_digest(session, view, list(home.config.sites))
            versions[view.name] = dg.DataVersion(digest)
    if isinstance(step, job.InputStep):
        versions[step.name] = UNCHANGING_VERSION
    for name, of_asset in shown.items():
        version = versions.get(name)
        if dg.AssetKey(name) in context.selected_asset_keys:
            yield dg.MaterializeResult(asset_key=name, metadata=of_asset, data_version=version)
        elif version:
            # The step has written this table too, though the run did not ask for it.
            tags = {"dagster/data_version": version.value}
            yield dg.AssetMaterialization(name, metadata=of_asset, tags=tags)
