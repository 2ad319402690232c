"""Failures in Dagster's terms."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import psutil

from fusion_pipeline.util.errors import FusionError

# The system's time for a process's start is rough, and may lie this much after the run's.
CLOCK_SLACK_S = 60


@contextmanager
def reported_plainly() -> Iterator[None]:
    """Makes the message of a FusionError the description of the step's failure."""
    try:
        yield
    except FusionError as error:
        raise dg.Failure(str(error), allow_retries=False) from None


def fail_dead_runs(instance: dg.DagsterInstance) -> None:
    """Marks killed runs as failed. They would count as running for ever, and block the queue."""
    for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
        for start in instance.all_logs(run.run_id, dg.DagsterEventType.RUN_START):
            if not _is_alive(start.get_dagster_event().pid, start.timestamp):
                instance.report_run_failed(run, "Its process has died.")


def _is_alive(pid: int | None, started_at_s: float) -> bool:
    try:
        process = psutil.Process(pid)
        # After a restart, another process may have the same number.
        is_same_process = process.create_time() < started_at_s + CLOCK_SLACK_S
        return is_same_process and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
