"""The records of runs: a request as a run's tags, runs that have failed, and old runs."""

import logging
import re
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from datetime import UTC, datetime, timedelta

import dagster as dg
import psutil

from fusion_pipeline.dagster_adapter.event_log import remove_events
from fusion_pipeline.dagster_adapter.instance import history_of, is_history_lost
from fusion_pipeline.job import SITES_CHECK, STEPS
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.store.public import names_written_by
from fusion_pipeline.util.errors import cause_of
from fusion_pipeline.util.heartbeat import is_running
from fusion_pipeline.util.logs import without_traceback
from fusion_pipeline.util.text import as_code_span

log = logging.getLogger(__name__)

Status = dg.DagsterRunStatus

# With it, a run computes only those of its days that are missing or out of date, site by site.
CATCH_UP_TAG = "fusion/catch_up"
# The UI does not show tags that begin with ".dagster/".
PID_TAG = ".dagster/fusion_pid"
# The system's time for a process's start is rough, and may lie this much after the run's.
CLOCK_SLACK_S = 60
# Starting or cancelling a run takes seconds.
STUCK_AFTER = timedelta(minutes=10)
# Catch-up runs come many times a day. Somebody has asked for each of the others.
CATCH_UPS_KEPT_FOR = timedelta(days=7)
OTHERS_KEPT_FOR = timedelta(days=30)
FINISHED_STATUSES = [Status.SUCCESS, Status.FAILURE, Status.CANCELED]
EVENTS_WITH_ERRORS = {
    dg.DagsterEventType.ENGINE_EVENT,
    dg.DagsterEventType.STEP_FAILURE,
    dg.DagsterEventType.RUN_FAILURE,
}


def run_tags(request: Request) -> dict[str, str]:
    """The tags that make one run cover all partitions of the request."""
    tags = {
        "dagster/asset_partition_range_start": str(request.days.first),
        "dagster/asset_partition_range_end": str(request.days.last),
    }
    if not request.is_forced:
        tags[CATCH_UP_TAG] = "true"
    return tags


def is_forced(run: dg.DagsterRun) -> bool:
    """Whether the run recomputes all of its days, as any that is launched from the UI does."""
    return CATCH_UP_TAG not in run.tags


def fail_dead_runs(instance: dg.DagsterInstance) -> None:
    """Marks killed runs as failed. They would count as running for ever, and block the queue."""
    _fail_the_dead(instance, instance.get_runs(dg.RunsFilter(statuses=[Status.STARTED])))


def fail_own_dead_runs(instance: dg.DagsterInstance, job_name: str) -> None:
    """The same for an instance that may be shared: only runs of this job, or of Fusion's assets.

    A process's number means nothing on another machine. So it acts only with a home's default
    storage, which is a local file, and with the launcher that starts runs beside the caller.
    """
    if history_of(instance) is None or not isinstance(instance.run_launcher, dg.DefaultRunLauncher):
        return
    own_assets = {dg.AssetKey(name) for step in STEPS for name in names_written_by(step.name)}
    own_runs = [
        run
        for run in instance.get_runs(dg.RunsFilter(statuses=[Status.STARTED]))
        if run.job_name == job_name or (run.asset_selection and run.asset_selection <= own_assets)
    ]
    _fail_the_dead(instance, own_runs)


def _fail_the_dead(instance: dg.DagsterInstance, runs: Iterable[dg.DagsterRun]) -> None:
    for run in runs:
        if not _is_alive(instance, run):
            instance.report_run_failed(run, "Its process has died.")


def _is_alive(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    with suppress(psutil.NoSuchProcess):
        if PID_TAG in run.tags:
            return launched_process(run) is not None
        for start in instance.all_logs(run.run_id, dg.DagsterEventType.RUN_START):
            process = psutil.Process(start.get_dagster_event().pid)
            # After a restart, another process may have the same number.
            is_same_process = process.create_time() < start.timestamp + CLOCK_SLACK_S
            return is_same_process and is_running(process)
    return False


def launched_process(run: dg.DagsterRun) -> psutil.Process | None:
    """The process that a daemon has started for the run, while it lives."""
    with suppress(psutil.Error, KeyError, ValueError):
        process = psutil.Process(int(run.tags[PID_TAG]))
        # After a restart, another process may have the same number.
        if any(run.run_id in argument for argument in process.cmdline()):
            return process
    return None


def fail_from_outside(instance: dg.DagsterInstance, run: dg.DagsterRun, cause: str) -> None:
    """Fails a run whose process is gone, and the check of its last step."""
    step_name = STEPS[-1].name
    result = dg.AssetCheckEvaluation(
        dg.AssetKey(step_name), SITES_CHECK, passed=False, description=as_code_span(f"{cause}.")
    )
    kind = dg.DagsterEventType.ASSET_CHECK_EVALUATION.value
    event = dg.DagsterEvent(kind, run.job_name, event_specific_data=result, step_key=step_name)
    instance.report_dagster_event(event, run.run_id)
    instance.report_run_failed(run, f"{cause}.")


def first_error(events: Iterable[dg.DagsterEvent]) -> str:
    """In one line, why a run with these events failed. Dagster's UI has the traceback."""
    for event in events:
        error = getattr(event.event_specific_data, "error", None)
        while error and error.cause:
            error = error.cause
        if error:
            message = without_traceback(error.message)
            # Dagster puts the error's module before its name.
            cause = re.sub(r"^(\w+\.)+", "", message)
            return f"{event.step_key or 'A run'} failed: {cause}"
    return "A run failed, or was interrupted"


def fail_abandoned_runs(instance: dg.DagsterInstance) -> None:
    """For a new daemon: fails the runs that the last one took with it."""
    fail_dead_runs(instance)
    for run in instance.get_runs(dg.RunsFilter(statuses=[Status.STARTING, Status.CANCELING])):
        instance.report_run_failed(run, "Its daemon was stopped.")


def fail_stuck_runs(instance: dg.DagsterInstance, now: datetime) -> None:
    """Fails the runs that have been about to start, or about to end, for too long."""
    statuses = [Status.NOT_STARTED, Status.STARTING, Status.CANCELING]
    stuck = dg.RunsFilter(statuses=statuses, updated_before=now - STUCK_AFTER)
    for run in instance.get_runs(stuck):
        # The launcher watches a run that has a process, and no jump of the clock misleads it.
        if launched_process(run) is None:
            instance.report_run_failed(run, f"It was stuck as {run.status.value}.")


def is_idle(instance: dg.DagsterInstance) -> bool:
    """Whether no run is going. A queued one does not count, since it waits for the next daemon."""
    statuses = [Status.STARTING, Status.STARTED, Status.CANCELING]
    return instance.get_runs_count(dg.RunsFilter(statuses=statuses)) == 0


def is_one_queued(instance: dg.DagsterInstance) -> bool:
    """Whether some run waits for its turn."""
    return instance.get_runs_count(dg.RunsFilter(statuses=[Status.QUEUED])) > 0


def try_to_prune(instance: dg.DagsterInstance) -> None:
    """A damaged old record must not fail a run, or keep the daemon from ever starting."""
    history = history_of(instance)
    try:
        with history.guard() if history else nullcontext():
            prune(instance, datetime.now(UTC))
    except Exception as error:  # noqa: BLE001
        if not is_history_lost(instance):
            log.warning("Dagster's old records could not be removed: %s", cause_of(error))


def prune(instance: dg.DagsterInstance, now: datetime) -> None:
    """Removes old ticks and old runs.

    A run that has the last word on some partition stays listed, with those events alone.
    """
    ticks_before_s = (now - CATCH_UPS_KEPT_FOR).timestamp()
    for state in instance.all_instigator_state():
        instance.purge_ticks(state.instigator_origin_id, state.selector_id, ticks_before_s)

    for run_id in remove_events(instance, _old_run_ids(instance, now)):
        instance.run_storage.delete_run(run_id)


def _old_run_ids(instance: dg.DagsterInstance, now: datetime) -> set[str]:
    catch_ups = dg.RunsFilter(
        statuses=FINISHED_STATUSES,
        tags={CATCH_UP_TAG: "true"},
        updated_before=now - CATCH_UPS_KEPT_FOR,
    )
    others = dg.RunsFilter(statuses=FINISHED_STATUSES, updated_before=now - OTHERS_KEPT_FOR)
    return {*instance.get_run_ids(catch_ups), *instance.get_run_ids(others)}
