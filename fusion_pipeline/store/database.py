"""A home's database: connections, transactions, upgrades, and the write lock between runs.

DuckDB lets one process at a time into a file that is being written, so nothing holds a connection
while it computes, and whoever finds the file taken waits a while. Starting DuckDB takes ten times
as long as attaching a file, so one engine serves all connections of a process.
"""

import glob
import logging
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import cache, cached_property
from pathlib import Path

import duckdb
import filelock
import pandas as pd

from fusion_pipeline.store import schema
from fusion_pipeline.store.migrations import migrate
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

CONNECTION_WAIT_S = 30.0
LOCK_WAIT_S = 3600.0
# Beyond this much memory, DuckDB spills to disk.
MEMORY_LIMIT = "1GB"
CATALOG = "home"

_one_at_a_time = threading.Lock()


def _in_memory() -> duckdb.DuckDBPyConnection:
    """A new engine with an empty database, which keeps time in UTC."""
    engine = duckdb.connect()
    engine.execute("SET GLOBAL TimeZone = 'UTC'")
    return engine


@contextmanager
def _connected(path: Path, read_only: bool) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection to the file. What was not committed by the end is rolled back."""
    with _one_at_a_time:
        engine = _engine()
        try:
            _attach(engine, path, read_only)
            try:
                with closing(engine.cursor()) as connection:
                    connection.execute(f"USE {CATALOG}")
                    yield connection
            finally:
                engine.execute(f"DETACH {CATALOG}")
        except (duckdb.OperationalError, duckdb.FatalException) as error:
            # A failed write can leave the engine unusable.
            _engine.cache_clear()
            engine.close()
            raise FusionError(f"{path}: {error}") from None


def _as_literal(path: Path) -> str:
    """The path as an SQL string, since ATTACH takes no parameters."""
    return "'" + str(path).replace("'", "''") + "'"


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    engine = _in_memory()
    spill = Path(tempfile.gettempdir(), f"fusion-{uuid.uuid4().hex}")
    engine.execute(f"SET memory_limit = '{MEMORY_LIMIT}'")
    engine.execute(f"SET temp_directory = {_as_literal(spill)}")
    return engine


def _attach(engine: duckdb.DuckDBPyConnection, path: Path, read_only: bool) -> None:
    deadline = time.monotonic() + CONNECTION_WAIT_S
    options = "TYPE duckdb, READ_ONLY" if read_only else "TYPE duckdb"
    while True:
        try:
            engine.execute(f"ATTACH {_as_literal(path)} AS {CATALOG} ({options})")
            return
        except duckdb.IOException as error:
            is_taken = "set lock" in str(error) or "already open" in str(error)
            if not is_taken:
                raise
            if time.monotonic() > deadline:
                raise FusionError(
                    f"{path}: another program has kept it open for {CONNECTION_WAIT_S:g} s. "
                    f"Close that and try again. {error}"
                ) from None
            time.sleep(0.1)


class Database:
    """A DuckDB file or, without a path, a scratch database in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._open_session: Session | None = None

    @property
    def cache(self) -> Path | None:
        """The folder for fitted models. A scratch database has none."""
        return self.path.with_name("cache") if self.path else None

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction: all of it is stored, or none."""
        if self.path and not self.path.exists():
            self._create(self.path)
        with self._connection(read_only=False) as connection:
            if self.path:
                self._bring_up_to_date(connection)
            connection.begin()
            yield Session(connection)
            connection.commit()

    @contextmanager
    def reading(self) -> Iterator[Session]:
        """A session for reading. A database that was never written reads as empty.

        That creates no file. An older database is upgraded first. Reads within another one
        share its session, which spares them the opening of the file.
        """
        if self._open_session:
            yield self._open_session
            return
        with self._new_reading() as session:
            self._open_session = session
            try:
                yield session
            finally:
                self._open_session = None

    @contextmanager
    def _new_reading(self) -> Iterator[Session]:
        if self.path and not self.path.exists():
            with Database(None).writing() as empty:
                yield empty
            return
        with self._connection(read_only=True) as connection:
            if not self.path or self._version(connection) == schema.VERSION:
                yield Session(connection)
                return
        with self.writing() as session:
            yield session

    def write_lock(self) -> AbstractContextManager[object]:
        """Keeps other runs from writing between this one's read and the write that rests on it."""
        return file_lock(Path(f"{self.path}.lock")) if self.path else nullcontext()

    def scratch_copy(self) -> "Database":
        """A database in memory with this one's inputs, and none of its results."""
        scratch = Database(None)
        with self.reading() as source, scratch.writing() as target:
            for table in schema.INPUT_TABLES:
                target.insert(table, source.read_all(table))
        return scratch

    def _connection(self, read_only: bool) -> AbstractContextManager[duckdb.DuckDBPyConnection]:
        if self.path:
            return _connected(self.path, read_only)
        return closing(self._memory.cursor())

    @cached_property
    def _memory(self) -> duckdb.DuckDBPyConnection:
        """No other program can get at it, so its version need not be looked at again."""
        engine = _in_memory()
        self._bring_up_to_date(engine)
        return engine

    def _version(self, connection: duckdb.DuckDBPyConnection) -> int | None:
        """None for a database without a schema."""
        try:
            [(version,)] = connection.execute("SELECT max(version) FROM schema_version").fetchall()
        except duckdb.CatalogException:
            return None
        if version > schema.VERSION:
            raise FusionError(
                f"{self.path}: has schema version {version}, and this Fusion knows version "
                f"{schema.VERSION}. Upgrade Fusion; the file was not changed."
            )
        return version

    def _bring_up_to_date(self, connection: duckdb.DuckDBPyConnection) -> None:
        version = self._version(connection)
        if version == schema.VERSION:
            return
        if version and self.path:
            backup = self.path.with_name(f"{self.path.name}.v{version}.backup")
            log.warning("Upgrading %s; it is kept as it was in %s", self.path, backup.name)
            _back_up(connection, backup)
        connection.begin()
        migrate(Session(connection), version)
        connection.commit()

    def _create(self, path: Path) -> None:
        """The file is made beside its place and then moved, so that no crash leaves half of it."""
        draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
        try:
            with _connected(draft, read_only=False) as connection:
                self._bring_up_to_date(connection)
            if not path.exists():
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _back_up(connection: duckdb.DuckDBPyConnection, backup: Path) -> None:
    """DuckDB copies it, since opening the file a second time would drop this process's lock."""
    draft = backup.with_suffix(".tmp")
    for leftover in draft.parent.glob(f"{glob.escape(draft.name)}*"):
        leftover.unlink()
    connection.execute(f"ATTACH {_as_literal(draft)} AS backup (TYPE duckdb)")
    connection.execute(f"COPY FROM DATABASE {CATALOG} TO backup")
    connection.execute("DETACH backup")
    draft.replace(backup)


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Holds a lock file, which the system frees when its process dies."""
    lock = filelock.FileLock(path)
    try:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            log.info("Waiting for another run in this home")
            lock.acquire(timeout=LOCK_WAIT_S)
    except filelock.Timeout:
        raise FusionError(f"{path}: another run has held it for {LOCK_WAIT_S:g} s") from None
    except OSError as error:
        raise FusionError(f"{path.parent}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def read_parquet(path: Path) -> pd.DataFrame:
    """All rows of a Parquet file, with its times in UTC. DuckDB spares us a further dependency."""
    with closing(_in_memory()) as connection:
        return connection.read_parquet(str(path)).df()
