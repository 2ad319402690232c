"""Short connections to a database file.

DuckDB lets one process at a time into a file that is being written, so nothing holds a connection
while it computes, and whoever finds the file taken waits a while. Starting DuckDB takes ten times
as long as attaching a file, so one engine serves all connections of a process.
"""

import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import duckdb

from fusion_pipeline.errors import FusionError

CONNECTION_WAIT_S = 30.0
# Beyond this much memory, DuckDB spills to disk.
MEMORY_LIMIT = "1GB"
CATALOG = "home"

_one_at_a_time = threading.Lock()


def in_memory() -> duckdb.DuckDBPyConnection:
    """A new engine with an empty database, which keeps time in UTC."""
    engine = duckdb.connect()
    engine.execute("SET GLOBAL TimeZone = 'UTC'")
    return engine


@contextmanager
def connected(path: Path, read_only: bool) -> Iterator[duckdb.DuckDBPyConnection]:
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


def as_literal(path: Path) -> str:
    """The path as an SQL string, since ATTACH takes no parameters."""
    return "'" + str(path).replace("'", "''") + "'"


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    engine = in_memory()
    spill = Path(tempfile.gettempdir(), f"fusion-{uuid.uuid4().hex}")
    engine.execute(f"SET memory_limit = '{MEMORY_LIMIT}'")
    engine.execute(f"SET temp_directory = {as_literal(spill)}")
    return engine


def _attach(engine: duckdb.DuckDBPyConnection, path: Path, read_only: bool) -> None:
    deadline = time.monotonic() + CONNECTION_WAIT_S
    options = "TYPE duckdb, READ_ONLY" if read_only else "TYPE duckdb"
    while True:
        try:
            engine.execute(f"ATTACH {as_literal(path)} AS {CATALOG} ({options})")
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
