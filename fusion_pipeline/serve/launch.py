"""Runs in a home's own Dagster instance, started from the command line."""

import logging
from pathlib import Path

import dagster as dg

from fusion_pipeline.assets.factory import JOB_NAME, build_definitions
from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.instance import instance_ref
from fusion_pipeline.dagster_adapter.runs import fail_dead_runs, run_tags, try_to_prune
from fusion_pipeline.forecast.registry import require_installed
from fusion_pipeline.job import SITES_CHECK
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline.store.database import file_lock
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

INTERRUPTED = "the run was interrupted; the next one goes on where it stopped"
QUIET_CONSOLE = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run_job(home: Home, request: Request) -> None:
    """Materializes every asset for the request. Raises FusionError if a step or a site failed."""
    require_installed(home.config.models())
    job = build_definitions(home).resolve_job_def(JOB_NAME)
    folder = instance_folder(home)
    log.info("Registering %s with Dagster", request.days)
    with file_lock(folder / "runs.lock"), _opened_instance(folder) as instance:
        fail_dead_runs(instance)
        tags = run_tags(request)
        result = job.execute_in_process(QUIET_CONSOLE, instance, tags=tags, raise_on_error=False)
        try_to_prune(instance)

    failures = [_cause(event) for event in result.get_step_failure_events()]
    for check in result.get_asset_check_evaluations():
        if check.check_name == SITES_CHECK and not check.passed:
            failures.append(str(check.description))
    if failures or not result.success:
        # Later failures follow from the first.
        raise FusionError(failures[0] if failures else INTERRUPTED)


def _opened_instance(folder: Path) -> dg.DagsterInstance:
    try:
        return dg.DagsterInstance.from_ref(instance_ref(folder))
    # Each storage has errors of its own, from a variable that is not set to a server that is down.
    except Exception as error:  # noqa: BLE001
        faults = error.errors if isinstance(error, dg.DagsterInvalidConfigError) else []
        message = faults[0].message if faults else str(error)
        cause = " ".join(message.partition("Stack Trace:")[0].split())
        raise FusionError(f"{folder / 'dagster.yaml'}: Dagster cannot start: {cause}") from None


def _cause(event: dg.DagsterEvent) -> str:
    failure = event.step_failure_data
    if failure.user_failure_data:
        return str(failure.user_failure_data.description)
    if failure.error and failure.error.cls_name == "DagsterExecutionInterruptedError":
        return INTERRUPTED
    return f"{event.step_key} failed: {failure.error}"
