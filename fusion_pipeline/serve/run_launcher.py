"""Starts each queued run as a process. Dagster's own launcher needs a code server for that."""

import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import dagster as dg
import psutil
from dagster._core.instance import InstanceRef
from dagster._core.launcher import LaunchRunContext, RunLauncher
from dagster._grpc.types import ExecuteRunArgs
from dagster._serdes import ConfigurableClass, ConfigurableClassData

from fusion_pipeline.assets.home_instance import instance_ref

# The UI does not show tags that begin with ".dagster/".
PID_TAG = ".dagster/fusion_pid"
RUN_MODULE = "fusion_pipeline.serve.run_process"


class ProcessRunLauncher(RunLauncher, ConfigurableClass):
    """The daemon launches runs with it, and the UI terminates them."""

    def __init__(self, inst_data: ConfigurableClassData | None = None) -> None:
        super().__init__()
        self._inst_data = inst_data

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
        process = subprocess.Popen(
            [sys.executable, "-m", RUN_MODULE, "api", "execute_run", dg.serialize_value(arguments)],
            stdin=subprocess.DEVNULL,
        )
        threading.Thread(target=self._see_out, args=(process, run_id), daemon=True).start()
        self._instance.add_run_tags(run_id, {PID_TAG: str(process.pid)})

    def terminate(self, run_id: str) -> bool:
        run = self._instance.get_run_by_id(run_id)
        if run is None or run.is_finished or PID_TAG not in run.tags:
            return False
        with suppress(psutil.Error):
            process = psutil.Process(int(run.tags[PID_TAG]))
            # After a restart, another process may have the same number.
            if any(run_id in argument for argument in process.cmdline()):
                self._instance.report_run_canceling(run)
                process.terminate()
                return True
        return False

    def _see_out(self, process: subprocess.Popen[bytes], run_id: str) -> None:
        """Waits for the process, and ends the run's record if the process could not."""
        status = process.wait()
        run = self._instance.get_run_by_id(run_id)
        if run is None or run.is_finished:
            return
        if run.status is dg.DagsterRunStatus.CANCELING:
            self._instance.report_run_canceled(run)
        else:
            self._instance.report_run_failed(run, f"Its process ended with status {status}.")


def with_process_launcher(instance_folder: Path) -> InstanceRef:
    """The instance in this folder, with ProcessRunLauncher whatever its dagster.yaml says."""
    launcher = {"module": __name__, "class": ProcessRunLauncher.__name__}
    return instance_ref(instance_folder, run_launcher=launcher)
