"""Starts each queued run as a process, ends it if it hangs, and tells why it failed.

Dagster's own launcher needs a code server, and its monitoring knows only a fixed deadline.
"""

import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import dagster as dg
import psutil
from dagster._core.launcher import LaunchRunContext, RunLauncher
from dagster._grpc.types import ExecuteRunArgs
from dagster._serdes import ConfigurableClass, ConfigurableClassData

from fusion_pipeline.dagster_adapter import runs
from fusion_pipeline.dagster_adapter.history import HistoryError
from fusion_pipeline.dagster_adapter.runs import PID_TAG, Status
from fusion_pipeline.util.heartbeat import Heartbeat, Watchdog, kill_with_children

RUN_MODULE = "fusion_pipeline.dagster_adapter.run_process"
HEARTBEAT_PREFIX = "run-"
LOOKS_EVERY_S = 2


class Failure(NamedTuple):
    """Why a run failed. If that was within a step, the step may have recorded it."""

    cause: str
    is_of_a_step: bool = False


class ProcessRunLauncher(RunLauncher, ConfigurableClass):
    """The daemon launches runs with it, and the UI terminates them.

    Attributes:
        failures: Those of the runs that it has launched, for the daemon to take.
        watched_run_ids: The runs that it has launched, and not yet seen out.
    """

    def __init__(self, inst_data: ConfigurableClassData | None = None) -> None:
        super().__init__()
        self._inst_data = inst_data
        self.failures: deque[Failure] = deque()
        self.watched_run_ids: set[str] = set()

    @property
    def inst_data(self) -> ConfigurableClassData | None:
        return self._inst_data

    @classmethod
    def config_type(cls) -> dict[str, Any]:
        return {}

    @classmethod
    def from_config_value(
        cls, inst_data: ConfigurableClassData, config_value: Mapping[str, Any]
    ) -> Self:
        return cls(inst_data)

    def launch_run(self, context: LaunchRunContext) -> None:
        run_id = context.dagster_run.run_id
        assert context.job_code_origin is not None
        arguments = ExecuteRunArgs(context.job_code_origin, run_id, self._instance.get_ref())
        self.start(run_id, ["-m", RUN_MODULE, "api", "execute_run", dg.serialize_value(arguments)])

    def start(self, run_id: str, python_arguments: list[str]) -> None:
        """Starts the run's process. Its last argument is the folder of its heartbeat."""
        heartbeat = Heartbeat.named(HEARTBEAT_PREFIX + run_id, Path(self._instance.root_directory))
        command = [sys.executable, *python_arguments, str(heartbeat.folder)]
        try:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        except OSError as error:
            self.failures.append(Failure(f"A run's process could not start: {error.strerror}"))
            raise
        self.watched_run_ids.add(run_id)
        threading.Thread(target=self._watch, args=(process, run_id, heartbeat), daemon=True).start()
        self._instance.add_run_tags(run_id, {PID_TAG: str(process.pid)})

    def terminate(self, run_id: str) -> bool:
        run = self._instance.get_run_by_id(run_id)
        if run is None or run.is_finished:
            return False
        with suppress(psutil.Error):
            if process := runs.launched_process(run):
                self._instance.report_run_canceling(run)
                process.terminate()
                return True
        return False

    def _watch(self, process: subprocess.Popen[bytes], run_id: str, heartbeat: Heartbeat) -> None:
        """The history is not used until the process is gone, since it may hold a lock there."""
        death = _wait_or_end(process, heartbeat)
        heartbeat.remove()
        try:
            self._see_out(run_id, death)
        except HistoryError as error:
            self.failures.append(Failure(death or str(error)))
        finally:
            self.watched_run_ids.discard(run_id)

    def _see_out(self, run_id: str, death: str | None) -> None:
        """Ends the run's record if its process could not, and notes a failure."""
        run = self._instance.get_run_by_id(run_id)
        if run is None or run.status in (Status.SUCCESS, Status.CANCELED):
            return
        if run.status is Status.CANCELING:
            self._instance.report_run_canceled(run)
        elif death or not run.is_finished:
            cause = death or "A run's process ended before its work was done"
            runs.fail_from_outside(self._instance, run, cause)
            self.failures.append(Failure(cause))
        else:
            entries = self._instance.all_logs(run_id, runs.EVENTS_WITH_ERRORS)
            events = [entry.get_dagster_event() for entry in entries]
            is_of_a_step = any(event.is_step_failure for event in events)
            self.failures.append(Failure(runs.first_error(events), is_of_a_step))


def _wait_or_end(process: subprocess.Popen[bytes], heartbeat: Heartbeat) -> str | None:
    """Returns once the process is gone: how it died, or None if it ended in good order."""
    watchdog = Watchdog(heartbeat, process.pid)
    while process.poll() is None:
        if hang := watchdog.look():
            kill_with_children(process.pid)
            with suppress(subprocess.TimeoutExpired):
                process.wait(LOOKS_EVERY_S)
            return f"A run {hang}, and was ended"
        with suppress(subprocess.TimeoutExpired):
            process.wait(LOOKS_EVERY_S)
    if process.returncode == 0:
        return None
    if process.returncode == -signal.SIGKILL:
        return "A run's process was killed, as happens when memory runs out"
    with suppress(OSError):
        if last_words := heartbeat.last_words_file.read_text(errors="replace"):
            return last_words
    return f"A run's process ended with status {process.returncode}"


def remove_old_heartbeats(instance_folder: Path) -> None:
    """For a new daemon: removes those of the runs that the last one took with it."""
    for heartbeat in Heartbeat.all_named(HEARTBEAT_PREFIX, instance_folder):
        heartbeat.remove()
