"""A home's Dagster instance: its storage, and how it is opened.

HomeInstance changes only Dagster's default storage, so one that the owner has chosen stays. Unlike
a storage that dagster.yaml names itself, it needs no path, and so a home can be moved.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.instance import InstanceRef
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage
from dagster._serdes import ConfigurableClassData
from dagster_shared.record import copy

from fusion_pipeline.dagster_adapter import event_log
from fusion_pipeline.dagster_adapter.history import History, HistoryError
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.logs import without_traceback
from fusion_pipeline.util.text import printable

log = logging.getLogger(__name__)

LAUNCHER = {"module": "fusion_pipeline.dagster_adapter.launcher", "class": "ProcessRunLauncher"}
# `fusion ui` serves the home's exports at this path.
EXPORTS_URL_PATH = "/exports"


class HomeStorage(DagsterSqliteStorage):
    """Dagster's SQLite storage, guarded against damage, and with the quick event log."""

    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        self.history = History(Path(base_dir))
        try:
            self._open(base_dir, inst_data)
        except HistoryError:
            if not self.history.is_lost():
                raise
            self._open(base_dir, inst_data)
        for storage in (self.run_storage, self.event_log_storage, self.schedule_storage):
            self.history.watch_over(storage)
        events: Any = self.event_log_storage
        events.store_event = self.history.sparing_the_run(events.store_event)

    def _open(self, base_dir: str, inst_data: ConfigurableClassData | None) -> None:
        self.history.prepare(create_in=DagsterSqliteStorage)
        with self.history.guard():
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


def instance_ref(folder: Path, **overrides: object) -> InstanceRef:
    """The instance in this folder. It is a HomeInstance unless dagster.yaml names another class."""
    if InstanceRef.from_dir(str(folder)).custom_instance_class_data is None:
        overrides["instance_class"] = {"module": __name__, "class": HomeInstance.__name__}
    return InstanceRef.from_dir(str(folder), overrides=overrides)


def with_process_launcher(instance_folder: Path) -> InstanceRef:
    """The instance in this folder, with ProcessRunLauncher whatever its dagster.yaml says."""
    return instance_ref(instance_folder, run_launcher=LAUNCHER)


def open_instance(folder: Path, launches_runs: bool = False) -> dg.DagsterInstance:
    """Raises FusionError if it cannot be opened."""
    try:
        ref = with_process_launcher(folder) if launches_runs else instance_ref(folder)
        return dg.DagsterInstance.from_ref(ref)
    except FusionError:
        raise
    # Each storage has errors of its own, from a variable that is not set to a server that is down.
    except Exception as error:  # noqa: BLE001
        faults = error.errors if isinstance(error, dg.DagsterInvalidConfigError) else []
        cause = printable(without_traceback(faults[0].message if faults else str(error)))
        raise FusionError(f"{folder / 'dagster.yaml'}: Dagster cannot start: {cause}") from None


def history_of(instance: dg.DagsterInstance) -> History | None:
    """None if the owner has chosen a storage, and so looks after it."""
    return getattr(instance.run_storage, "history", None)


def is_history_lost(instance: dg.DagsterInstance) -> bool:
    """Whether it is damaged or was set aside. Opening the instance again gives a sound one."""
    history = history_of(instance)
    return history is not None and history.is_lost()
