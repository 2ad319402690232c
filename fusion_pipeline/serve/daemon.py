"""The process that runs Dagster's daemon. `keeper` starts it, and again whenever it ends.

`dagster-daemon run` loads the definitions in a code server, and starts another beside it every
minute, which takes seconds of CPU and twice the memory. This process loads them itself, once. When
they should be loaded anew, it waits until no run is going, and ends.

Runs that died before they began, or while they were cancelled. They would block the queue.
"""

import os
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
from dagster._core.remote_origin import InProcessCodeLocationOrigin
from dagster._core.scheduler.instigation import SensorInstigatorData
from dagster._core.types.loadable_target_origin import LoadableTargetOrigin
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import InProcessWorkspaceLoadTarget
from dagster._daemon.controller import DagsterDaemonController, create_daemons_from_instance
from dagster._utils.log import configure_loggers

from fusion_pipeline.assets.failures import fail_dead_runs
from fusion_pipeline.config import Home
from fusion_pipeline.serve.keeper import (
    DEFINITIONS_MODULE,
    GIVES_WAY_FLAG,
    end_with_parent,
    instance_folder,
    is_served,
)
from fusion_pipeline.serve.pruning import try_to_prune
from fusion_pipeline.serve.run_launcher import with_process_launcher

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


LOOKS_EVERY_S = 2
# A daily restart prunes the records, and gives back whatever memory has gathered.
LIFETIME_S = 24 * 3600


def run_daemon(home: Home, gives_way: bool) -> None:
    """Returns when it should be started anew. Raises if one of Dagster's threads has died."""
    settings = _settings_state(home)
    ends_at_s = time.monotonic() + LIFETIME_S

    def should_end() -> bool:
        if gives_way and is_served(home):
            return True
        return _settings_state(home) != settings or time.monotonic() > ends_at_s

    with dg.DagsterInstance.from_ref(with_process_launcher(instance_folder(home))) as instance:
        fail_abandoned_runs(instance)
        try_to_prune(instance)
        _reset_sensors(instance)
        with (
            _loaded_workspace(instance) as workspace,
            DagsterDaemonController(workspace, create_daemons_from_instance(instance)) as daemons,
        ):
            while not (should_end() and is_idle(instance)):
                time.sleep(LOOKS_EVERY_S)
                daemons.check_daemon_threads()
                fail_dead_runs(instance)
                fail_stuck_runs(instance, datetime.now(UTC))


def _loaded_workspace(instance: dg.DagsterInstance) -> WorkspaceProcessContext:
    """The definitions, loaded into this process. Exits if they cannot be."""
    module = LoadableTargetOrigin(executable_path=sys.executable, module_name=DEFINITIONS_MODULE)
    location = InProcessCodeLocationOrigin(module, location_name=DEFINITIONS_MODULE)
    workspace = WorkspaceProcessContext(instance, InProcessWorkspaceLoadTarget(location))
    if workspace.has_code_location_error(DEFINITIONS_MODULE):
        # Dagster has just shown the cause.
        sys.exit(1)
    return workspace


def _settings_state(home: Home) -> dict[str, bytes]:
    """The content of those files of settings that can be read."""
    state = {}
    for name in filter(None, ["fusion.toml", home.config.sites_file]):
        with suppress(OSError):
            state[name] = (home.path / name).read_bytes()
    return state


def _reset_sensors(instance: dg.DagsterInstance) -> None:
    """Makes the inbox look new, so that a run makes up for a stop or follows new settings."""
    for state in instance.all_instigator_state():
        seen = state.instigator_data
        if isinstance(seen, SensorInstigatorData):
            unseen = SensorInstigatorData(
                min_interval=seen.min_interval, sensor_type=seen.sensor_type
            )
            instance.update_instigator_state(state.with_data(unseen))


if __name__ == "__main__":
    end_with_parent()
    configure_loggers(log_level="WARNING")
    # Dagster turns SIGTERM into this exception too.
    with suppress(KeyboardInterrupt):
        run_daemon(Home.load(Path(os.environ["FUSION_HOME"])), GIVES_WAY_FLAG in sys.argv)
