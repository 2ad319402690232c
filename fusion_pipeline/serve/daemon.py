"""The process that runs Dagster's daemon. `keeper` starts it, and again whenever it ends.

It loads the definitions once. When they should be loaded anew, it waits until no run is going, and
ends. Beside Dagster's threads, it records the runs that fail and has them tried again.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg

from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter import runs
from fusion_pipeline.dagster_adapter.daemon import log_warnings, reset_sensors, running_daemon
from fusion_pipeline.dagster_adapter.history import HistoryError
from fusion_pipeline.dagster_adapter.instance import history_of, is_history_lost, open_instance
from fusion_pipeline.dagster_adapter.launcher import ProcessRunLauncher, remove_old_heartbeats
from fusion_pipeline.dagster_adapter.ticks import forget_future_ticks, has_future_ticks
from fusion_pipeline.publish.problems import current_problems, record_failed_run
from fusion_pipeline.serve.keeper import (
    DEFINITIONS_MODULE,
    GIVES_WAY_FLAG,
    RECORDED_STATUS,
    daemon_heartbeat,
    end_with_parent,
    instance_folder,
    is_served,
    settings_state,
)
from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import FusionError, cause_of
from fusion_pipeline.util.logs import log_without_tracebacks
from fusion_pipeline.util.problems import Problem, run_failure

LOOKS_EVERY_S = 2
# A daily restart prunes the records, and gives back whatever memory has gathered.
LIFETIME_S = 24 * 3600
# A failed run is tried again at once. While runs keep failing, the pause then doubles.
SHORTEST_RETRY_PAUSE_S = 60
LONGEST_RETRY_PAUSE_S = 30 * 60


class Retries:
    """Says when to try again, while the home's runs are failing."""

    def __init__(self) -> None:
        self._pause_s = 0
        self._idle_since_s = time.monotonic()

    def is_due(self, is_failing: bool, is_idle: bool) -> bool:
        """Call it every few seconds. A pause begins when the last run has ended."""
        now_s = time.monotonic()
        if not is_idle:
            self._idle_since_s = now_s
            return False
        if not is_failing:
            self._pause_s = 0
            return False
        if now_s - self._idle_since_s < self._pause_s:
            return False
        self._pause_s = min(2 * self._pause_s or SHORTEST_RETRY_PAUSE_S, LONGEST_RETRY_PAUSE_S)
        self._idle_since_s = now_s
        return True


def run_daemon(home: Home, gives_way: bool) -> int:
    """Returns an exit status when it should be started anew. Raises if it cannot go on."""
    settings = settings_state(home)
    ends_at_s = time.monotonic() + LIFETIME_S

    def should_end() -> bool:
        if gives_way and is_served(home):
            return True
        return settings_state(home) != settings or time.monotonic() > ends_at_s

    folder = instance_folder(home)
    remove_old_heartbeats(folder)
    instance = open_instance(folder, launches_runs=True)
    try:
        with instance:
            runs.fail_abandoned_runs(instance)
            runs.try_to_prune(instance)
            forget_future_ticks(instance)
            reset_sensors(instance)
            with running_daemon(instance, DEFINITIONS_MODULE) as check_threads:
                _tend_runs(home, instance, check_threads, should_end)
    except Exception:
        if not is_history_lost(instance):
            raise
    # The next daemon sets a damaged history aside, and starts with a run.
    return 1 if is_history_lost(instance) else 0


def _tend_runs(
    home: Home,
    instance: dg.DagsterInstance,
    check_threads: Callable[[], None],
    should_end: Callable[[], bool],
) -> None:
    """Failures are recorded from this thread, which a stop of `fusion serve` interrupts first."""
    launcher = instance.run_launcher
    assert isinstance(launcher, ProcessRunLauncher)
    retries = Retries()
    while True:
        time.sleep(LOOKS_EVERY_S)
        progress.note()
        if is_history_lost(instance):
            return
        check_threads()
        is_idle = not launcher.watched_run_ids
        _record_failures(home, instance, launcher)
        # A frozen run may have locked the history. Its watchdog must outlast that.
        with suppress(HistoryError):
            runs.fail_dead_runs(instance)
            runs.fail_stuck_runs(instance, datetime.now(UTC))
            is_idle = is_idle and runs.is_idle(instance)
            if is_idle and (should_end() or has_future_ticks(instance)):
                return
            is_failing = any(problem.site is None for problem in _run_failures(home))
            if retries.is_due(is_failing, is_idle and not runs.is_one_queued(instance)):
                reset_sensors(instance)


def _record_failures(
    home: Home, instance: dg.DagsterInstance, launcher: ProcessRunLauncher
) -> None:
    history = history_of(instance)
    if history and history.obstacle:
        obstacle = history.obstacle
        history.obstacle = None
        is_listed = run_failure(obstacle).message in [x.message for x in _run_failures(home)]
        # While a run is going, its own end will tell.
        if not (is_listed or launcher.watched_run_ids or launcher.failures):
            record_failed_run(home, obstacle)
    while launcher.failures:
        failure = launcher.failures.popleft()
        if not (failure.is_of_a_step and _run_failures(home)):
            record_failed_run(home, failure.cause)


def _run_failures(home: Home) -> list[Problem]:
    return [problem for problem in current_problems(home) if problem.code == "run_failing"]


def main() -> int:
    """Returns the exit status."""
    try:
        home = Home.load(Path(os.environ["FUSION_HOME"]))
    # The settings have only just changed. The keeper names what is wrong with them.
    except FusionError:
        return 0
    try:
        with daemon_heartbeat(home).beating():
            return run_daemon(home, GIVES_WAY_FLAG in sys.argv)
    # The owner gets one line, whatever it is.
    except Exception as error:  # noqa: BLE001
        record_failed_run(home, f"No run can start: {cause_of(error)}")
        return RECORDED_STATUS


if __name__ == "__main__":
    end_with_parent()
    log_warnings()
    log_without_tracebacks()
    # Dagster turns SIGTERM into this exception too.
    with suppress(KeyboardInterrupt):
        sys.exit(main())
