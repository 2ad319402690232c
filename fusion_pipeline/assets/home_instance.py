"""The class of a home's Dagster instance, which dagster.yaml names.

It changes only Dagster's default storage, so one that the owner has chosen stays. Unlike a storage
that is named there itself, it needs no path, and so a home can be moved.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.instance import InstanceRef
from dagster._core.instance.config import dagster_instance_config
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage
from dagster._serdes import ConfigurableClassData
from dagster_shared.record import copy

from fusion_pipeline.assets import event_log

log = logging.getLogger(__name__)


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
    """Homes name it by its module and name, so both must stay."""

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
    _, named_class = dagster_instance_config(str(folder))
    if named_class is None:
        overrides["instance_class"] = {"module": __name__, "class": HomeInstance.__name__}
    return InstanceRef.from_dir(str(folder), overrides=overrides)
