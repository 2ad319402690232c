"""Short connections to the database.

DuckDB lets one process at a time into a file that is being written, so nothing holds a connection
while it computes, and whoever finds the file taken waits a while.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path

import duckdb
import filelock

from fusion_pipeline.errors import FusionError
from fusion_pipeline.store import schema
from fusion_pipeline.store.session import Session

log = logging.getLogger(__name__)

CONNECTION_WAIT_S = 30.0
TURN_WAIT_S = 3600.0


class Database:
    """A DuckDB file or, without a path, a scratch database in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._memory = None if path else duckdb.connect()

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction: all of it is stored, or none."""
        with self._connection(read_only=False) as connection:
            is_new = not self._has_schema(connection)
            connection.begin()
            if is_new:
                _create_schema(connection)
            yield Session(connection)
            connection.commit()

    @contextmanager
    def reading(self) -> Iterator[Session]:
        """A database that was never written reads as empty, and is not created."""
        if self.path is None or self.path.exists():
            with self._connection(read_only=self.path is not None) as connection:
                if self._has_schema(connection):
                    yield Session(connection)
                    return
        with Database(None).writing() as empty:
            yield empty

    def turn(self) -> AbstractContextManager[object]:
        """Keeps other runs from writing between this one's read and the write that rests on it."""
        return _turn(self.path) if self.path else nullcontext()

    def scratch_copy(self) -> "Database":
        """A database in memory with this one's inputs, and none of its results."""
        scratch = Database(None)
        with self.reading() as source, scratch.writing() as target:
            for table in schema.INPUT_TABLES:
                target.insert(table, source.read_all(table))
        return scratch

    @contextmanager
    def _connection(self, read_only: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        try:
            # Closing rolls back whatever was not committed.
            with closing(self._connect(read_only)) as connection:
                connection.execute("SET TimeZone = 'UTC'")
                yield connection
        except duckdb.OperationalError as error:
            raise FusionError(f"{self.path}: {error}") from None

    def _connect(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        if self._memory:
            return self._memory.cursor()
        deadline = time.monotonic() + CONNECTION_WAIT_S
        while True:
            try:
                return duckdb.connect(str(self.path), read_only=read_only)
            except duckdb.IOException as error:
                if not any(sign in str(error) for sign in ("set lock", "already open")):
                    raise
                if time.monotonic() > deadline:
                    raise FusionError(
                        f"{self.path}: another program has kept it open for "
                        f"{CONNECTION_WAIT_S:g} s. Close that and try again. {error}"
                    ) from None
                time.sleep(0.1)

    def _has_schema(self, connection: duckdb.DuckDBPyConnection) -> bool:
        try:
            [(version,)] = connection.execute("SELECT max(version) FROM schema_version").fetchall()
        except duckdb.CatalogException:
            return False
        if version != schema.VERSION:
            raise FusionError(
                f"{self.path}: has schema version {version}, and this Fusion knows version "
                f"{schema.VERSION}. Upgrade Fusion; the file was not changed."
            )
        return True


def _create_schema(connection: duckdb.DuckDBPyConnection) -> None:
    for table in schema.TABLES:
        columns = ", ".join(f'"{column.name}" {column.type}' for column in table.columns)
        connection.execute(f"CREATE TABLE {table.name} ({columns})")
    connection.execute(f"CREATE TABLE schema_version AS SELECT {schema.VERSION} AS version")


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(f"{path}.lock")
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
