"""Runs that died before they began, or while they were cancelled. They would block the queue."""

from datetime import datetime, timedelta

import dagster as dg

from fusion_pipeline.assets.failures import fail_dead_runs

Status = dg.DagsterRunStatus

# Starting or cancelling a run takes seconds.
STUCK_AFTER = timedelta(minutes=10)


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
        instance.report_run_failed(run, f"It was stuck as {run.status.value}.")


def is_idle(instance: dg.DagsterInstance) -> bool:
    """Whether no run is going. A queued one does not count, since it waits for the next daemon."""
    statuses = [Status.STARTING, Status.STARTED, Status.CANCELING]
    return instance.get_runs_count(dg.RunsFilter(statuses=statuses)) == 0
