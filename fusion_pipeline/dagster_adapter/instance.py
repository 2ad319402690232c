"""A home's Dagster instance: its storage, and the launcher of its queued runs.

HomeInstance changes only Dagster's default storage, so one that the owner has chosen stays. Unlike
a storage that dagster.yaml names itself, it needs no path, and so a home can be moved.
"""

import logging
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
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage
from dagster._grpc.types import ExecuteRunArgs
from dagster._serdes import ConfigurableClass, ConfigurableClassData
from dagster_shared.record import copy

from fusion_pipeline.dagster_adapter import event_log

log = logging.getLogger(__name__)

# The UI does not show tags that begin with ".dagster/".
PID_TAG = ".dagster/fusion_pid"
RUN_MODULE = "fusion_pipeline.dagster_adapter.run_process"


class HomeStorage(DagsterSqliteStorage):
    """Dagster's SQLite storage, with the quick event log where that can work."""

    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        super().__init__(base_dir, inst_data)
        stock = getattr(self, "_event_log_storage", None)
        if isinstance(stock, SqliteEventLogStorage) and event_log.is_as_expected():
            folder = Path(stock.path_for_shard("index")).parent
            self._event_log_storage = event_log.QuickEventLog(str(folder))
        else:
            log.warning("Long runs are slow with Dagster %s, which is untested", dg.__version__)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "HomeStorage":
        return cls(config_value["base_dir"], inst_data)


class HomeInstance(dg.DagsterInstance):
    """Homes name it in their dagster.yaml, by way of `assets/home_instance.py`."""

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Mapping[str, ConfigurableClassData | None]:
        defaults = InstanceRef.config_defaults(base_dir)
        stock = defaults["storage"]
        assert stock is not None
        storage = ConfigurableClassData(__name__, HomeStorage.__name__, stock.config_yaml)
        return {**defaults, "storage": storage}

    def report_dagster_event(self, dagster_event: Any, *arguments: Any, **options: Any) -> None:
        """Plans each check once. Dagster plans it for every day, though it has one result a run."""
        planned = dagster_event.event_specific_data
        if hasattr(planned, "check_name") and getattr(planned, "partitions_subset", None):
            once = copy(planned, partitions_subset=None)
            dagster_event = dagster_event._replace(event_specific_data=once)
        super().report_dagster_event(dagster_event, *arguments, **options)


class ProcessRunLauncher(RunLauncher, ConfigurableClass):
    """Starts each queued run as a process. Dagster's own launcher needs a code server for that.

    The daemon launches runs with it, and the UI terminates them.
    """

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


def instance_ref(folder: Path, **overrides: object) -> InstanceRef:
    """The instance in this folder. It is a HomeInstance unless dagster.yaml names another class."""
    if InstanceRef.from_dir(str(folder)).custom_instance_class_data is None:
        overrides["instance_class"] = {"module": __name__, "class": HomeInstance.__name__}
    return InstanceRef.from_dir(str(folder), overrides=overrides)


def with_process_launcher(instance_folder: Path) -> InstanceRef:
    """The instance in this folder, with ProcessRunLauncher whatever its dagster.yaml says."""
    launcher = {"module": __name__, "class": ProcessRunLauncher.__name__}
    return instance_ref(instance_folder, run_launcher=launcher)
