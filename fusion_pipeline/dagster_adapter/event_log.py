"""Dagster's SQLite event log, written faster and in the same format, and pruned.

The stock class makes an engine for each statement, and a transaction for each event. QuickEventLog
leans on its inner methods, so it is used only where `is_as_expected`. Dagster's own way to delete a
run also forgets which partitions it made, so `remove_events` works on the tables.
"""

import inspect
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sql
from dagster._core.definitions.data_version import DATA_VERSION_TAG
from dagster._core.instance.utils import RUNLESS_RUN_ID
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as CheckResults
from dagster._core.storage.event_log.schema import AssetEventTagsTable as EventTags
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as Events

from fusion_pipeline.dagster_adapter.history import inode_of

# The inner methods that are called or replaced here, with their parameters after `self`.
INNER_METHODS = {
    "_connect": ["shard"],
    "_initdb": ["engine", "for_index_shard"],
    "_event_to_row": ["event"],
    "_store_asset_event": ["conn", "event", "event_id"],
    "_store_asset_event_tags": ["conn", "events", "event_ids"],
}
PARTITION_EVENTS = (
    dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED,
    dg.DagsterEventType.ASSET_MATERIALIZATION,
)
MATERIALIZED = dg.DagsterEventType.ASSET_MATERIALIZATION.value
PLANNED = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED.value
# This bounds both memory and the time for which other processes cannot write.
MAX_HELD_EVENTS = 1000
# The index, and the file of one run.
MAX_OPEN_FILES = 2
BUSY_WAIT_S = 30


def is_as_expected() -> bool:
    """Whether the installed Dagster has all of INNER_METHODS."""
    for name, parameters in INNER_METHODS.items():
        method = getattr(SqliteEventLogStorage, name, None)
        if method is None or list(inspect.signature(method).parameters)[1:] != parameters:
            return False
    return True


class QuickEventLog(SqliteEventLogStorage):
    """Keeps its files open, and writes a step's events about partitions in one transaction.

    Those are held back until the next other event or read. A step's end is such an event.
    """

    def __init__(self, base_dir: str) -> None:
        self._engines: dict[str, tuple[sql.Engine, int | None]] = {}
        self._held: list[dg.EventLogEntry] = []
        self._known_tables: set[str] = set()
        self._lock = threading.RLock()
        super().__init__(base_dir)

    def store_event(self, event: dg.EventLogEntry) -> None:
        with self._lock:
            if not _is_about_a_partition_in_a_step(event):
                super().store_event(event)
                self._wake_watchers(event.run_id)
                return
            self._held.append(event)
            if len(self._held) >= MAX_HELD_EVENTS:
                self._write_held()

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._known_tables and super().has_table(table_name):
            self._known_tables.add(table_name)
        return table_name in self._known_tables

    def dispose(self) -> None:
        super().dispose()
        with self._lock:
            self._write_held()
            while self._engines:
                _, (engine, _) = self._engines.popitem()
                engine.dispose()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sql.Connection]:
        with self._lock:
            self._write_held()
            with self._engine(shard).begin() as connection:
                yield connection

    def _engine(self, shard: str) -> sql.Engine:
        """The engines are kept in the order of their last use."""
        path = Path(self.path_for_shard(shard))
        engine, opened_inode = self._engines.pop(shard, (None, None))
        if engine and inode_of(path) != opened_inode:
            # The file was pruned, wiped or set aside.
            engine.dispose()
            engine = None
        if engine is None:
            url = self.conn_string_for_shard(shard)
            engine = sql.create_engine(url, connect_args={"timeout": BUSY_WAIT_S})
            sql.event.listen(engine, "connect", _sync_less_often)
            self._initdb(engine)
        self._engines[shard] = engine, inode_of(path)
        if len(self._engines) > MAX_OPEN_FILES:
            oldest, _ = self._engines.pop(next(iter(self._engines)))
            oldest.dispose()
        return engine

    def _write_held(self) -> None:
        held = self._held
        self._held = []
        for run_id, of_run in groupby(held, lambda event: event.run_id):
            self._write(run_id, list(of_run))

    def _write(self, run_id: str, events: list[dg.EventLogEntry]) -> None:
        rows = [self._event_to_row(event) for event in events]
        with self.run_connection(run_id) as connection:
            connection.execute(Events.insert(), rows)
        with self.index_connection() as connection:
            insert = Events.insert()
            event_ids = [connection.execute(insert, row).lastrowid for row in rows]
            self._store_asset_event_tags(connection, events, event_ids)
            # An asset's row tells only of its last event of each type.
            kinds = [(row["asset_key"], row["dagster_event_type"]) for row in rows]
            last_positions = {kind: position for position, kind in enumerate(kinds)}
            for position in sorted(last_positions.values()):
                self._store_asset_event(connection, events[position], event_ids[position])

    def _wake_watchers(self, run_id: str) -> None:
        """The UI follows a run by its file's time, which the write-ahead log does not change."""
        os.utime(self.path_for_shard(run_id))


def _is_about_a_partition_in_a_step(event: dg.EventLogEntry) -> bool:
    if event.dagster_event_type not in PARTITION_EVENTS:
        return False
    details = event.get_dagster_event()
    return bool(details.step_key and details.partition)


def _sync_less_often(connection: sqlite3.Connection, record: Any) -> None:
    """A power cut may then lose the last events, but it cannot damage the file."""
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = NORMAL")


def remove_events(instance: dg.DagsterInstance, old_ids: set[str]) -> set[str]:
    """Removes these runs' events, but for those that give a partition its status or its numbers.

    Returns the runs that have no event left.
    """
    storage = instance.event_log_storage
    # An owner may have moved the records to a database server, and then looks after them.
    if not isinstance(storage, SqliteEventLogStorage):
        return set()
    # Nothing is looked at until one more run has grown old, and so still has its log.
    with_log = old_ids.intersection(storage.get_all_run_ids())
    if not with_log:
        return set()

    failed_ids = instance.get_run_ids(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))
    with storage.index_connection() as connection:
        connection.execute(CheckResults.delete().where(CheckResults.c.run_id.in_(with_log)))
        holding_ids = _remove_superseded_events(connection, old_ids, set(failed_ids))
    # Nothing reads the log of the events that belong to no run.
    for run_id in {*with_log, RUNLESS_RUN_ID}:
        for suffix in ("-wal", "-shm", ""):
            Path(storage.path_for_shard(run_id) + suffix).unlink(missing_ok=True)
    return old_ids - holding_ids


def _remove_superseded_events(
    connection: sql.Connection, old_ids: set[str], failed_ids: set[str]
) -> set[str]:
    """Removes the old runs' events that no partition needs. Returns the runs that have any left.

    Its numbers are in its last materialization. It shows as failed while a failed run's plan for
    it is newer than that. An asset downstream counts as synced by the event that it had read, so
    the first one with the present data version stays too.
    """
    last_materialized_ids = _last_ids(connection, [MATERIALIZED])
    last_planned_ids = _last_ids(connection, [MATERIALIZED, PLANNED])
    needed_ids = last_materialized_ids | _first_ids_of_versions(connection, last_materialized_ids)
    holding_ids = set()
    superseded = []
    events = connection.execute(sql.select(Events.c.id, Events.c.run_id, Events.c.step_key)).all()
    for event_id, run_id, step_key in events:
        shows_a_failure = event_id in last_planned_ids and run_id in failed_ids
        is_reported_by_a_step = run_id == RUNLESS_RUN_ID and step_key
        if event_id in needed_ids or shows_a_failure:
            holding_ids.add(run_id)
        elif run_id in old_ids or is_reported_by_a_step:
            superseded.append({"superseded": event_id})
    if superseded:
        for column in (EventTags.c.event_id, Events.c.id):
            delete = sql.delete(column.table).where(column == sql.bindparam("superseded"))
            connection.execute(delete, superseded)
    return holding_ids


def _last_ids(connection: sql.Connection, event_types: list[str]) -> set[int]:
    """Of each asset and partition, the id of the last event of these types."""
    last_ids = (
        sql.select(sql.func.max(Events.c.id))
        .where(Events.c.asset_key.is_not(None), Events.c.dagster_event_type.in_(event_types))
        .group_by(Events.c.asset_key, Events.c.partition)
    )
    return set(connection.scalars(last_ids))


def _first_ids_of_versions(connection: sql.Connection, last_ids: set[int]) -> set[int]:
    """For each of these events, the id of its partition's first one with the same data version."""
    spans = (
        sql.select(sql.func.min(Events.c.id), sql.func.max(Events.c.id))
        .join_from(Events, EventTags, EventTags.c.event_id == Events.c.id)
        .where(EventTags.c.key == DATA_VERSION_TAG, Events.c.partition.is_not(None))
        .group_by(Events.c.asset_key, Events.c.partition, EventTags.c.value)
    )
    return {first for first, last in connection.execute(spans) if last in last_ids}
