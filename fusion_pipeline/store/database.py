"""A home's database: connections, transactions, upgrades, copies, and the write lock between runs.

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
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import duckdb
import filelock
import pandas as pd

from fusion_pipeline.store import damage, schema
from fusion_pipeline.store.archive import kept_manifests
from fusion_pipeline.store.damage import DamageError
from fusion_pipeline.store.migrations import migrate
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.text import printable

log = logging.getLogger(__name__)

CONNECTION_WAIT_S = 30.0
LOCK_WAIT_S = 3600.0
# Beyond this much memory, DuckDB spills to disk.
MEMORY_LIMIT = "1GB"
# In DuckDB's file, blocks follow three headers.
HEADER_BYTES = 3 * 4096
# Such as a full disk. DuckDB's other errors are mistakes in the SQL.
_OUTSIDE_FAILURES = (duckdb.OperationalError, duckdb.FatalException)

# A thread holds it from its outermost read or write to the end of that.
_one_at_a_time = threading.RLock()


class _TakenError(FusionError):
    """Another program has the file open."""


def _in_memory() -> duckdb.DuckDBPyConnection:
    """A new engine with an empty database, which keeps time in UTC."""
    engine = duckdb.connect()
    engine.execute("SET GLOBAL TimeZone = 'UTC'")
    return engine


@dataclass
class _Link:
    """An open database, which all reads and writes within the outermost one share.

    A `failure` is one that spoils the whole, even if the code in between has caught it.
    """

    connection: duckdb.DuckDBPyConnection
    # None if it may write already.
    reopen_for_writing: Callable[[], None] | None = None
    is_up_to_date: bool = False
    is_in_transaction: bool = False
    failure: BaseException | None = None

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


# By its file, or else by the scratch database. Only the holder of `_one_at_a_time` looks here.
_links: dict[object, _Link] = {}


@contextmanager
def _connected(path: Path, read_only: bool) -> Iterator[_Link]:
    """A connection to the file. Raises DamageError if DuckDB meets damage."""
    with _one_at_a_time:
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
                    yield _Link(connection, reopen_for_writing if read_only else None)
            except duckdb.Error as error:
                if damage.shows_damage(error):
                    # Detaching would write the log into the damaged file.
                    engine.execute("PRAGMA disable_checkpoint_on_shutdown")
                raise
            finally:
                engine.execute(f"DETACH DATABASE IF EXISTS {catalog}")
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


def _attach(engine: duckdb.DuckDBPyConnection, path: Path, catalog: str, read_only: bool) -> None:
    deadline = time.monotonic() + CONNECTION_WAIT_S
    options = "TYPE duckdb, READ_ONLY" if read_only else "TYPE duckdb"
    while True:
        try:
            engine.execute(f"ATTACH {_as_literal(path)} AS {catalog} ({options})")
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
            _contents(connection)
    if wal_bytes and not is_replayed and not read_only:
        damage.keep_wal_aside(path, is_in_use=True)


class Contents(NamedTuple):
    """What a file holds: its schema's version, its first issue, and a digest of each table."""

    version: int | None
    first_issue_us: int | None
    digests: dict[str, object]


def check_file(path: Path) -> Contents:
    """Reads every value in a file, without upgrading it. Raises DamageError if it is damaged."""
    with _connected(path, read_only=True) as link:
        return _contents(link.connection)


def _contents(connection: duckdb.DuckDBPyConnection) -> Contents:
    tables = connection.execute(
        "SELECT schema_name, table_name FROM duckdb_tables() "
        "WHERE database_name = current_database()"
    ).fetchall()
    digests: dict[str, object] = {}
    for names in tables:
        table = ".".join('"' + name.replace('"', '""') + '"' for name in names)
        query = f"SELECT count(*), sum(hash(*COLUMNS(*))) FROM {table}"
        digests[table] = connection.execute(query).fetchall()
    version = _stored_version(connection)
    if version is None:
        return Contents(None, None, digests)
    query = "SELECT epoch_us(min(issued_at)) FROM issued_forecasts"
    [(first_issue_us,)] = connection.execute(query).fetchall()
    return Contents(version, first_issue_us, digests)


def _stored_version(connection: duckdb.DuckDBPyConnection) -> int | None:
    """None for a database without a schema."""
    try:
        [(version,)] = connection.execute("SELECT max(version) FROM schema_version").fetchall()
    except duckdb.CatalogException:
        return None
    return version


class Database:
    """A DuckDB file or, without a path, a scratch database in memory.

    Reads and writes may lie within each other in any way, also those of two objects for one file.
    They then share a connection, which spares them the opening of the file.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path

    @property
    def cache(self) -> Path | None:
        """The folder for fitted models. A scratch database has none."""
        return self.path.with_name("cache") if self.path else None

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction: all of it is stored, or none."""
        if self.path and not self.path.exists():
            self._create(self.path)
        with self._linked(read_only=False) as link:
            if self.path:
                self._bring_up_to_date(link)
            with link.transaction():
                yield Session(link.connection)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        """A session for reading. A database that was never written reads as empty.

        That creates no file. An older database is upgraded first.
        """
        if self.path and not self.path.exists():
            damage.refuse_if_set_aside(self.path)
            with Database(None).reading() as empty:
                yield empty
            return
        with self._linked(read_only=True) as link:
            if self.path:
                self._bring_up_to_date(link)
            yield Session(link.connection)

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

    def copy_to(self, copy: Path) -> Contents:
        """Writes all tables into a new file, without upgrading them, and reads that back."""
        # A run waits an hour for the write lock, but only seconds for the file.
        with self.write_lock(), self._linked(read_only=True) as link:
            self._version(link.connection)
            contents = _contents(link.connection)
            _copy(link.connection, copy)
        if check_file(copy) != contents:
            raise FusionError(f"{copy}: is not as it was written; the disk may be full or failing")
        return contents

    def has_issue(self, issued_at_us: int) -> bool:
        """Whether a forecast was issued at this time, in Unix microseconds."""
        query = "SELECT 1 FROM issued_forecasts WHERE epoch_us(issued_at) = ? LIMIT 1"
        with self.reading() as session:
            return bool(session.execute(query, [issued_at_us]).fetchall())

    @contextmanager
    def _linked(self, read_only: bool) -> Iterator[_Link]:
        key = self.path.resolve() if self.path else self
        with _one_at_a_time:
            if key in _links:
                link = _links[key]
                try:
                    if not read_only:
                        _allow_writing(link)
                    yield link
                except duckdb.Error as error:
                    if damage.shows_damage(error):
                        link.failure = error
                    raise
                return
            with self._new_link(read_only) as link:
                _links[key] = link
                try:
                    yield link
                finally:
                    del _links[key]
                if link.failure:
                    raise link.failure

    @contextmanager
    def _new_link(self, read_only: bool) -> Iterator[_Link]:
        if self.path is None:
            with closing(self._memory.cursor()) as connection:
                yield _Link(connection)
            return
        try:
            with _connected(self.path, read_only) as link:
                yield link
        except FusionError as error:
            # A second look makes sure that the damage is in this file, and is still there.
            if isinstance(error, DamageError) and _is_damaged(self.path):
                log.debug("%s", error)
                damage.set_aside(self.path)
            if not self.path.exists():
                damage.refuse_if_set_aside(self.path)
            raise

    @cached_property
    def _memory(self) -> duckdb.DuckDBPyConnection:
        """No other program can get at it, so its version need not be looked at again."""
        engine = _in_memory()
        self._bring_up_to_date(_Link(engine))
        return engine

    def _version(self, connection: duckdb.DuckDBPyConnection) -> int | None:
        """None for a database without a schema. One that is too new is refused."""
        version = _stored_version(connection)
        if version and version > schema.VERSION:
            raise FusionError(
                f"{self.path}: has schema version {version}, and this Fusion knows version "
                f"{schema.VERSION}. Upgrade Fusion; the file was not changed."
            )
        if version is None and self.path:
            damage.refuse_if_set_aside(self.path)
        return version

    def _bring_up_to_date(self, link: _Link) -> None:
        if link.is_up_to_date:
            return
        version = self._version(link.connection)
        if version != schema.VERSION and link.reopen_for_writing:
            _allow_writing(link)
            # Another process may have upgraded it in between.
            version = self._version(link.connection)
        if version != schema.VERSION:
            if version and self.path:
                backup = self.path.with_name(f"{self.path.name}.v{version}.backup")
                log.warning("Upgrading %s; it is kept as it was in %s", self.path, backup.name)
                _copy(link.connection, backup)
            with link.transaction():
                migrate(Session(link.connection), version)
        link.is_up_to_date = True

    def _create(self, path: Path) -> None:
        """The file is made beside its place and then moved, so that no crash leaves half of it."""
        draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
        try:
            with _connected(draft, read_only=False) as link:
                self._bring_up_to_date(link)
            if not path.exists():
                draft.replace(path)
                _warn_of_backups(path)
        finally:
            draft.unlink(missing_ok=True)


def wait_until_free(path: Path) -> None:
    """Raises FusionError if another program keeps the file open for writing. It may be damaged."""
    try:
        with _connected(path, read_only=True):
            pass
    except _TakenError:
        raise
    except FusionError as error:
        log.debug("%s", error)


def _is_damaged(path: Path) -> bool:
    try:
        if path.exists():
            check_file(path)
    except DamageError:
        return True
    return False


def _allow_writing(link: _Link) -> None:
    if link.reopen_for_writing:
        link.reopen_for_writing()
        link.reopen_for_writing = None


def _warn_of_backups(path: Path) -> None:
    newest = next(iter(kept_manifests(path.parent)), None)
    if newest:
        command = damage.restore_command(newest, path.parent)
        log.warning("%s was missing, and starts anew. %s brings it back.", path, command)


def _copy(connection: duckdb.DuckDBPyConnection, copy: Path) -> None:
    """DuckDB copies it, since opening the file a second time would drop this process's lock."""
    draft = copy.with_suffix(".tmp")
    for leftover in draft.parent.glob(f"{glob.escape(draft.name)}*"):
        leftover.unlink()
    [(catalog,)] = connection.execute("SELECT current_database()").fetchall()
    connection.execute(f"ATTACH {_as_literal(draft)} AS backup (TYPE duckdb)")
    connection.execute(f"COPY FROM DATABASE {catalog} TO backup")
    connection.execute("DETACH backup")
    draft.replace(copy)


@cache
def _lock_of(path: Path) -> filelock.BaseFileLock:
    """A thread may take one lock object again, but would wait for itself on a second one."""
    return filelock.FileLock(path)


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Holds a lock file, which the system frees when its process dies."""
    lock = _lock_of(path.resolve())
    try:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            log.info("Waiting for another run in this home")
            lock.acquire(timeout=LOCK_WAIT_S)
    except filelock.Timeout:
        raise FusionError(f"{path}: another run has held it for {LOCK_WAIT_S:g} s") from None
    except OSError as error:
        raise FusionError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def read_parquet(path: Path) -> pd.DataFrame:
    """All rows of a Parquet file, with its times in UTC. DuckDB spares us a further dependency."""
    with closing(_in_memory()) as connection:
        return connection.read_parquet(str(path)).df()
