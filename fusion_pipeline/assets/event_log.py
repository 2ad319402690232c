"""Dagster's SQLite event log, written faster and in the same format.

The stock class makes an engine for each statement, and a transaction for each event. This one
leans on its inner methods, so it is used only where `is_as_expected`.
"""

import inspect
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import dagster as dg
import sqlalchemy as sql
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as Events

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
        self._engines: dict[str, sql.Engine] = {}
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
                self._engines.popitem()[1].dispose()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sql.Connection]:
        with self._lock:
            self._write_held()
            with self._engine(shard).begin() as connection:
                yield connection

    def _engine(self, shard: str) -> sql.Engine:
        """The engines are kept in the order of their last use."""
        engine = self._engines.pop(shard, None)
        if engine and not os.access(self.path_for_shard(shard), os.F_OK):
            # The file was pruned or wiped.
            engine.dispose()
            engine = None
        if engine is None:
            url = self.conn_string_for_shard(shard)
            engine = sql.create_engine(url, connect_args={"timeout": BUSY_WAIT_S})
            sql.event.listen(engine, "connect", _sync_less_often)
            self._initdb(engine)
        self._engines[shard] = engine
        if len(self._engines) > MAX_OPEN_FILES:
            self._engines.pop(next(iter(self._engines))).dispose()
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
