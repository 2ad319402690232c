"""Runs in a home's own Dagster instance, started from the command line."""

import logging
from pathlib import Path

import dagster as dg

from fusion_pipeline.assets.checks import as_plain_text
from fusion_pipeline.assets.factory import JOB_NAME, build_definitions
from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.instance import is_history_lost, open_instance
from fusion_pipeline.dagster_adapter.runs import fail_dead_runs, first_error, run_tags, try_to_prune
from fusion_pipeline.forecast.registry import require_installed
from fusion_pipeline.job import SITES_CHECK
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.publish.problems import current_problems, record_failed_run, recording_failure
from fusion_pipeline.serve.commands import watched
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline.store.locks import file_lock
from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import FusionError, cause_of

log = logging.getLogger(__name__)

INTERRUPTED = "the run was interrupted; the next one goes on where it stopped"
QUIET_CONSOLE = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run_job(home: Home, request: Request) -> None:
    """Materializes every asset for the request. Raises FusionError if a step or a site failed."""
    with recording_failure(home), watched(home):
        require_installed(home.config.models())
        job = build_definitions(home).resolve_job_def(JOB_NAME)
        folder = instance_folder(home)
        log.info("Registering %s with Dagster", request.days)
        with file_lock(folder / "runs.lock"):
            progress.note()
            # The second try has a new history.
            result = _execute(job, request, folder) or _execute(job, request, folder)
        if result is None:
            raise FusionError(f"{folder}: Dagster's new history is damaged too. Check the disk")

    failures = [_cause(event) for event in result.get_step_failure_events()]
    for check in result.get_asset_check_evaluations():
        if check.check_name == SITES_CHECK and not check.passed:
            failures.append(as_plain_text(str(check.description)))
    if failures or not result.success:
        # Later failures follow from the first.
        cause = failures[0] if failures else INTERRUPTED
        # A step that fails within Dagster, before or after its own work, has recorded nothing.
        is_listed = any(problem.code == "run_failing" for problem in current_problems(home))
        if cause != INTERRUPTED and not is_listed:
            record_failed_run(home, cause)
        raise FusionError(cause)


def _execute(
    job: dg.JobDefinition, request: Request, folder: Path
) -> dg.ExecuteInProcessResult | None:
    """Gives None if damage in Dagster's history has stopped the run. That is then set aside."""
    result = None
    instance = open_instance(folder)
    try:
        with instance:
            fail_dead_runs(instance)
            result = job.execute_in_process(
                QUIET_CONSOLE, instance, tags=run_tags(request), raise_on_error=False
            )
            try_to_prune(instance)
    # A storage that the owner has chosen has errors of its own.
    except Exception as error:  # noqa: BLE001
        if not is_history_lost(instance):
            raise FusionError(cause_of(error)) from None
    if not is_history_lost(instance):
        return result
    open_instance(folder).dispose()
    return result if result and result.success else None


def _cause(event: dg.DagsterEvent) -> str:
    failure = event.step_failure_data
    if failure.user_failure_data:
        return str(failure.user_failure_data.description)
    if failure.error and failure.error.cls_name == "DagsterExecutionInterruptedError":
        return INTERRUPTED
    return first_error([event])
