"""Opens a DuckDB file, checks that it is whole, and copies it.

DuckDB lets one process at a time into a file that is being written, so nothing holds a connection
while it computes, and whoever finds the file taken waits a while. Starting DuckDB takes ten times
as long as attaching a file, so one engine serves all connections of a process.
"""

import glob
import logging
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import duckdb

from fusion_pipeline.store import damage
from fusion_pipeline.store.damage import DamageError
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.text import printable

log = logging.getLogger(__name__)

CONNECTION_WAIT_S = 30.0
# Beyond this much memory, DuckDB spills to disk.
MEMORY_LIMIT = "1GB"
# In DuckDB's file, blocks follow three headers.
HEADER_BYTES = 3 * 4096
# Such as a full disk. DuckDB's other errors are mistakes in the SQL.
_OUTSIDE_FAILURES = (duckdb.OperationalError, duckdb.FatalException)

# A thread holds it from its outermost read or write to the end of that.
one_at_a_time = threading.RLock()


class _TakenError(FusionError):
    """Another program has the file open."""


def in_memory() -> duckdb.DuckDBPyConnection:
    """A new engine with an empty database, which keeps time in UTC."""
    engine = duckdb.connect()
    engine.execute("SET GLOBAL TimeZone = 'UTC'")
    return engine


@dataclass
class Link:
    """An open database, which all reads and writes within the outermost one share.

    A `failure` is one that spoils the whole, even if the code in between has caught it.
    """

    connection: duckdb.DuckDBPyConnection
    # None if it may write already.
    reopen_for_writing: Callable[[], None] | None = None
    is_up_to_date: bool = False
    is_in_transaction: bool = False
    failure: BaseException | None = None

    def allow_writing(self) -> None:
        """Opens the file anew if it was opened only for reading."""
        if self.reopen_for_writing:
            self.reopen_for_writing()
            self.reopen_for_writing = None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One within another is part of that, and undoes it if it fails."""
        if self.is_in_transaction:
            try:
                yield
            except BaseException as error:
                self.failure = error
                raise
            return
        self.connection.begin()
        self.is_in_transaction = True
        try:
            yield
            if self.failure:
                raise self.failure
            self.connection.commit()
        except BaseException:
            # A commit that fails has rolled back already.
            with suppress(duckdb.Error):
                self.connection.rollback()
            raise
        finally:
            self.is_in_transaction = False


@contextmanager
def connected(path: Path, read_only: bool) -> Iterator[Link]:
    """A connection to the file. Raises DamageError if DuckDB meets damage."""
    with one_at_a_time:
        engine = _engine()
        catalog = f"home_{uuid.uuid4().hex}"

        def reopen_for_writing() -> None:
            # A result that was not fetched to its end would keep the file open.
            connection.execute("SELECT 1").fetchall()
            engine.execute(f"DETACH {catalog}")
            _attach(engine, path, catalog, read_only=False)

        try:
            try:
                _attach(engine, path, catalog, read_only)
                with closing(engine.cursor()) as connection:
                    connection.execute(f"USE {catalog}")
                    yield Link(connection, reopen_for_writing if read_only else None)
            except duckdb.Error as error:
                if damage.shows_damage(error):
                    # Detaching would write the log into the damaged file.
                    engine.execute("PRAGMA disable_checkpoint_on_shutdown")
                raise
            finally:
                engine.execute(f"DETACH DATABASE IF EXISTS {catalog}")
        except RuntimeError as error:
            # DuckDB turns Ctrl-C and a stop into this, which must not pass for a failure.
            if str(error) == "Query interrupted":
                raise KeyboardInterrupt from None
            raise
        except duckdb.Error as error:
            is_damage = damage.shows_damage(error)
            if not (is_damage or isinstance(error, _OUTSIDE_FAILURES)):
                raise
            # A failed write can leave the engine unusable.
            _engine.cache_clear()
            engine.close()
            kind = DamageError if is_damage else FusionError
            # What DuckDB says before the cause reads as if the file were lost.
            cause = str(error).rpartition("Original error: ")[2]
            raise kind(f"{path}: {printable(cause)}") from None


def as_literal(path: Path) -> str:
    """The path as an SQL string, since ATTACH and COPY take no parameters."""
    return "'" + str(path).replace("'", "''") + "'"


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    engine = in_memory()
    spill = Path(tempfile.gettempdir(), f"fusion-{uuid.uuid4().hex}")
    engine.execute(f"SET memory_limit = '{MEMORY_LIMIT}'")
    engine.execute(f"SET temp_directory = {as_literal(spill)}")
    return engine


def _attach(engine: duckdb.DuckDBPyConnection, path: Path, catalog: str, read_only: bool) -> None:
    deadline = time.monotonic() + CONNECTION_WAIT_S
    options = "TYPE duckdb, READ_ONLY" if read_only else "TYPE duckdb"
    while True:
        try:
            engine.execute(f"ATTACH {as_literal(path)} AS {catalog} ({options})")
            break
        except duckdb.Error as error:
            is_taken = "set lock" in str(error) or "already open" in str(error)
            if is_taken and time.monotonic() > deadline:
                raise _TakenError(
                    f"{path}: another program has kept it open for {CONNECTION_WAIT_S:g} s. "
                    f"Close that and try again. {error}"
                ) from None
            if is_taken:
                time.sleep(0.1)
            elif damage.shows_damaged_wal(error, path):
                damage.keep_wal_aside(path, is_in_use=False)
            else:
                raise
    _check_lengths(engine, path, catalog, read_only)


def _check_lengths(
    engine: duckdb.DuckDBPyConnection, path: Path, catalog: str, read_only: bool
) -> None:
    """DuckDB would write into a file that is cut short, and over a log that it cannot replay."""
    wal = damage.wal_of(path)
    wal_bytes = wal.stat().st_size if wal.exists() else 0
    # DuckDB gives the length of the log's replayed part only as text, such as "1.1 KiB".
    [(used_blocks, total_blocks, block_bytes, is_replayed)] = engine.execute(
        f"""
        SELECT used_blocks, total_blocks, block_size, wal_size = format_bytes({wal_bytes})
        FROM pragma_database_size() WHERE database_name = '{catalog}'
        """
    ).fetchall()
    blocks, rest_bytes = divmod(path.stat().st_size - HEADER_BYTES, block_bytes)
    # A sound file often lacks free blocks at its end, but hardly ever a part of one.
    if blocks < (total_blocks if rest_bytes else used_blocks):
        with closing(engine.cursor()) as connection:
            connection.execute(f"USE {catalog}")
            # This raises if anything is missing.
            read_contents(connection)
    if wal_bytes and not is_replayed and not read_only:
        damage.keep_wal_aside(path, is_in_use=True)


class Contents(NamedTuple):
    """What a file holds: its schema's version, its first issue, and a digest of each table."""

    version: int | None
    first_issue_us: int | None
    digests: dict[str, object]


def check_file(path: Path) -> Contents:
    """Reads every value in a file, without upgrading it. Raises DamageError if it is damaged."""
    with connected(path, read_only=True) as link:
        return read_contents(link.connection)


def read_contents(connection: duckdb.DuckDBPyConnection) -> Contents:
    """Reads every value of the connection's database."""
    tables = connection.execute(
        "SELECT schema_name, table_name FROM duckdb_tables() "
        "WHERE database_name = current_database()"
    ).fetchall()
    digests: dict[str, object] = {}
    for names in tables:
        table = ".".join('"' + name.replace('"', '""') + '"' for name in names)
        query = f"SELECT count(*), sum(hash(*COLUMNS(*))) FROM {table}"
        digests[table] = connection.execute(query).fetchall()
    version = stored_version(connection)
    if version is None:
        return Contents(None, None, digests)
    query = "SELECT epoch_us(min(issued_at)) FROM issued_forecasts"
    [(first_issue_us,)] = connection.execute(query).fetchall()
    return Contents(version, first_issue_us, digests)


def stored_version(connection: duckdb.DuckDBPyConnection) -> int | None:
    """None for a database without a schema."""
    try:
        [(version,)] = connection.execute("SELECT max(version) FROM schema_version").fetchall()
    except duckdb.CatalogException:
        return None
    return version


def wait_until_free(path: Path) -> None:
    """Raises FusionError if another program keeps the file open for writing. It may be damaged."""
    try:
        with connected(path, read_only=True):
            pass
    except _TakenError:
        raise
    except FusionError as error:
        log.debug("%s", error)


def is_damaged(path: Path) -> bool:
    """Whether the file is there, and cannot be read through."""
    try:
        if path.exists():
            check_file(path)
    except DamageError:
        return True
    return False


def copy_database(connection: duckdb.DuckDBPyConnection, copy: Path) -> None:
    """DuckDB copies it, since opening the file a second time would drop this process's lock."""
    draft = copy.with_suffix(".tmp")
    for leftover in draft.parent.glob(f"{glob.escape(draft.name)}*"):
        leftover.unlink()
    [(catalog,)] = connection.execute("SELECT current_database()").fetchall()
    connection.execute(f"ATTACH {as_literal(draft)} AS backup (TYPE duckdb)")
    connection.execute(f"COPY FROM DATABASE {catalog} TO backup")
    connection.execute("DETACH backup")
    draft.replace(copy)
