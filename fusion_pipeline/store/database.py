"""A home's database: reads, transactions, upgrades, copies, and the write lock between runs."""

import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd

from fusion_pipeline.store import damage, schema
from fusion_pipeline.store.archive import kept_manifests
from fusion_pipeline.store.connection import (
    Contents,
    Link,
    check_file,
    connected,
    copy_database,
    in_memory,
    is_damaged,
    one_at_a_time,
    read_contents,
    stored_version,
)
from fusion_pipeline.store.damage import DamageError
from fusion_pipeline.store.locks import file_lock
from fusion_pipeline.store.migrations import migrate
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

# By its file, or else by the scratch database. Only the holder of `one_at_a_time` looks here.
_links: dict[object, Link] = {}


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
            with _never_written().reading() as empty:
                yield empty
            return
        with self._linked(read_only=True) as link:
            if self.path:
                self._bring_up_to_date(link)
            yield Session(link.connection)

    @contextmanager
    def reading_unchanged(self) -> Iterator[Session]:
        """Like `reading`, but an older database is upgraded only in a temporary copy.

        The home may be read-only, or still be run by the older Fusion.
        """
        if not (self.path and self.path.exists()):
            with self.reading() as session:
                yield session
            return
        with TemporaryDirectory(prefix="fusion-") as folder:
            copy = Path(folder, self.path.name)
            with self._linked(read_only=True) as link:
                version = self._version(link.connection)
                if version == schema.VERSION:
                    yield Session(link.connection)
                    return
                copy_database(link.connection, copy)
            with connected(copy, read_only=False) as link:
                session = Session(link.connection)
                migrate(session, version)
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

    def copy_to(self, copy: Path) -> Contents:
        """Writes all tables into a new file, without upgrading them, and reads that back."""
        # A run waits an hour for the write lock, but only seconds for the file.
        with self.write_lock(), self._linked(read_only=True) as link:
            self._version(link.connection)
            contents = read_contents(link.connection)
            copy_database(link.connection, copy)
        if check_file(copy) != contents:
            raise FusionError(f"{copy}: is not as it was written; the disk may be full or failing")
        return contents

    def first_issue_us(self) -> int | None:
        """When the first forecast was issued, in Unix microseconds. None if none was.

        It goes by the order of the runs, since a clock that is behind can give an earlier time.
        """
        query = (
            "SELECT epoch_us(issued_at) FROM issued_forecasts "
            "ORDER BY run_number NULLS FIRST, issued_at LIMIT 1"
        )
        with self.reading() as session:
            rows = session.execute(query).fetchall()
        return rows[0][0] if rows else None

    def has_issue(self, issued_at_us: int) -> bool:
        """Whether a forecast was issued at this time, in Unix microseconds."""
        query = "SELECT 1 FROM issued_forecasts WHERE epoch_us(issued_at) = ? LIMIT 1"
        with self.reading() as session:
            return bool(session.execute(query, [issued_at_us]).fetchall())

    @contextmanager
    def _linked(self, read_only: bool) -> Iterator[Link]:
        key = self.path.resolve() if self.path else self
        with one_at_a_time:
            if key in _links:
                link = _links[key]
                try:
                    if not read_only:
                        link.allow_writing()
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
    def _new_link(self, read_only: bool) -> Iterator[Link]:
        if self.path is None:
            with closing(self._memory.cursor()) as connection:
                yield Link(connection)
            return
        try:
            with connected(self.path, read_only) as link:
                yield link
        except FusionError as error:
            # A second look makes sure that the damage is in this file, and is still there.
            if isinstance(error, DamageError) and is_damaged(self.path):
                log.debug("%s", error)
                damage.set_aside(self.path)
            if not self.path.exists():
                damage.refuse_if_set_aside(self.path)
            raise

    @cached_property
    def _memory(self) -> duckdb.DuckDBPyConnection:
        """No other program can get at it, so its version need not be looked at again."""
        engine = in_memory()
        self._bring_up_to_date(Link(engine))
        return engine

    def _version(self, connection: duckdb.DuckDBPyConnection) -> int | None:
        """None for a database without a schema. One that is too new is refused."""
        version = stored_version(connection)
        if version and version > schema.VERSION:
            raise FusionError(
                f"{self.path}: has schema version {version}, and this Fusion knows version "
                f"{schema.VERSION}. Upgrade Fusion; the file was not changed."
            )
        if version is None and self.path:
            damage.refuse_if_set_aside(self.path)
        return version

    def _bring_up_to_date(self, link: Link) -> None:
        if link.is_up_to_date:
            return
        version = self._version(link.connection)
        if version != schema.VERSION and link.reopen_for_writing:
            link.allow_writing()
            # Another process may have upgraded it in between.
            version = self._version(link.connection)
        if version != schema.VERSION:
            if version and self.path:
                backup = self.path.with_name(f"{self.path.name}.v{version}.backup")
                log.warning("Upgrading %s; it is kept as it was in %s", self.path, backup.name)
                copy_database(link.connection, backup)
            with link.transaction():
                migrate(Session(link.connection), version)
        link.is_up_to_date = True

    def _create(self, path: Path) -> None:
        """The file is made beside its place and then moved, so that no crash leaves half of it."""
        draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
        try:
            with connected(draft, read_only=False) as link:
                self._bring_up_to_date(link)
            if not path.exists():
                draft.replace(path)
                _warn_of_backups(path)
        finally:
            draft.unlink(missing_ok=True)


@cache
def _never_written() -> Database:
    """It stands in for every file that is not there yet, since making one takes a while."""
    return Database(None)


def _warn_of_backups(path: Path) -> None:
    newest = next(iter(kept_manifests(path.parent)), None)
    if newest:
        command = damage.restore_command(newest, path.parent)
        log.warning("%s was missing, and starts anew. %s brings it back.", path, command)


def read_parquet(path: Path) -> pd.DataFrame:
    """All rows of a Parquet file, with its times in UTC. DuckDB spares us a further dependency."""
    with closing(in_memory()) as connection:
        return connection.read_parquet(str(path)).df()
