"""A home's database: transactions, its version, and turns between runs."""

import glob
import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path

import duckdb
import filelock

from fusion_pipeline.errors import FusionError
from fusion_pipeline.store import schema
from fusion_pipeline.store.connection import CATALOG, as_literal, connected, in_memory
from fusion_pipeline.store.migrations import migrate
from fusion_pipeline.store.session import Session

log = logging.getLogger(__name__)

TURN_WAIT_S = 3600.0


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

    def turn(self) -> AbstractContextManager[object]:
        """Keeps other runs from writing between this one's read and the write that rests on it."""
        return take_turns(Path(f"{self.path}.lock")) if self.path else nullcontext()

    def scratch_copy(self) -> "Database":
        """A database in memory with this one's inputs, and none of its results."""
        scratch = Database(None)
        with self.reading() as source, scratch.writing() as target:
            for table in schema.INPUT_TABLES:
                target.insert(table, source.read_all(table))
        return scratch

    def _connection(self, read_only: bool) -> AbstractContextManager[duckdb.DuckDBPyConnection]:
        if self.path:
            return connected(self.path, read_only)
        return closing(self._memory.cursor())

    @cached_property
    def _memory(self) -> duckdb.DuckDBPyConnection:
        """No other program can get at it, so its version need not be looked at again."""
        engine = in_memory()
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
            with connected(draft, read_only=False) as connection:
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
    connection.execute(f"ATTACH {as_literal(draft)} AS backup (TYPE duckdb)")
    connection.execute(f"COPY FROM DATABASE {CATALOG} TO backup")
    connection.execute("DETACH backup")
    draft.replace(backup)


@contextmanager
def take_turns(path: Path) -> Iterator[None]:
    """Holds a lock file, which the system frees when its process dies."""
    lock = filelock.FileLock(path)
    try:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            log.info("Waiting for another run in this home")
            lock.acquire(timeout=TURN_WAIT_S)
    except filelock.Timeout:
        raise FusionError(f"{path}: another run has held it for {TURN_WAIT_S:g} s") from None
    except OSError as error:
        raise FusionError(f"{path.parent}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
