"""Dagster's daemon, as threads of this process.

`dagster-daemon run` loads the definitions in a code server, and starts another beside it every
minute, which takes seconds of CPU and twice the memory. Here they are loaded once, in the process.
"""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dagster as dg
from dagster._core.remote_origin import InProcessCodeLocationOrigin
from dagster._core.scheduler.instigation import SensorInstigatorData
from dagster._core.types.loadable_target_origin import LoadableTargetOrigin
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import InProcessWorkspaceLoadTarget
from dagster._daemon.controller import DagsterDaemonController, create_daemons_from_instance
from dagster._utils.log import configure_loggers

from fusion_pipeline.dagster_adapter import history


@contextmanager
def running_daemon(instance: dg.DagsterInstance, module_name: str) -> Iterator[Callable[[], None]]:
    """Runs the schedules, sensors and queue of the definitions in that module.

    Gives a function that raises if one of the threads has died. Exits if the module does not load.
    """
    module = LoadableTargetOrigin(executable_path=sys.executable, module_name=module_name)
    location = InProcessCodeLocationOrigin(module, location_name=module_name)
    with WorkspaceProcessContext(instance, InProcessWorkspaceLoadTarget(location)) as workspace:
        if workspace.has_code_location_error(module_name):
            # Dagster has just shown the cause.
            sys.exit(1)
        with DagsterDaemonController(workspace, create_daemons_from_instance(instance)) as threads:
            yield threads.check_daemon_threads


def log_warnings() -> None:
    """Has Dagster's loggers write warnings and errors, in its own format."""
    configure_loggers(log_level="WARNING")
    # Each thread would repeat a HistoryError every few seconds. The daemon names it once.
    for handler in logging.getLogger("dagster").handlers:
        handler.addFilter(lambda record: history.SUBJECT not in record.getMessage())


def reset_sensors(instance: dg.DagsterInstance) -> None:
    """Makes the inbox look new, so that a run makes up for a stop or follows new settings."""
    for state in instance.all_instigator_state():
        seen = state.instigator_data
        if isinstance(seen, SensorInstigatorData):
            unseen = SensorInstigatorData(
                min_interval=seen.min_interval, sensor_type=seen.sensor_type
            )
            instance.update_instigator_state(state.with_data(unseen))
