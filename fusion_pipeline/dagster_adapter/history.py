"""Dagster's history in a home's own SQLite files: notices damage, and sets it aside.

Reading all files would slow each run, so damage is noticed where it is met. Whichever process meets
it leaves a mark, and the next one to open the history starts it anew.
"""

import inspect
import logging
import os
import shutil
import sqlite3
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any

import dagster as dg

from fusion_pipeline.store.locks import file_lock
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

# Each HistoryError says this.
SUBJECT = "Dagster's history"
# Dagster chooses these names.
FOLDERS = ("schedules", "history")
LASTING_FILES = ("schedules/schedules.db", "history/runs.db", "history/runs/index.db")
SQLITE_ENDINGS = (".db", ".db-wal", ".db-shm", ".db-journal")
# With these codes the machine is in the way, and the files may well be sound.
OBSTACLE_CODES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}
QUERY_ERRORS = (sqlite3.IntegrityError, sqlite3.ProgrammingError)
# A flipped byte within a value or a name passes SQLite, and fails in the code that reads it.
DECODING_MODULES = (
    "alembic",
    "dagster_shared.serdes",
    "enum",
    "sqlalchemy.engine.reflection",
    "sqlalchemy.engine.result",
)


class HistoryError(FusionError):
    """The history is damaged, or cannot be written."""


class History:
    """The files in one instance's folder.

    Attributes:
        obstacle: The last failure that was no damage, such as a full disk. Its reader may clear it.
    """

    def __init__(self, folder: Path) -> None:
        self.obstacle: str | None = None
        self._folder = folder
        self._mark = folder / "history" / "damage-was-met"
        self._opened_inode: int | None = None
        self._unlogged_run_ids: set[str] = set()

    def prepare(self, create_in: Callable[[str], object]) -> None:
        """Sets a damaged history aside, and has a missing one made."""
        if self._is_damaged() or self._inode() is None:
            with file_lock(self._folder / "history.lock"), self.guard():
                # Another process may have seen to it in the meantime.
                if self._is_damaged() or self._inode() is None:
                    self._start_anew(create_in)
        self._opened_inode = self._inode()

    def is_lost(self) -> bool:
        """Whether it is damaged, or was replaced since `prepare`. It must then be opened again."""
        return self._is_damaged() or self._inode() != self._opened_inode

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turns a failure of the files into a HistoryError, and marks them if it is damage."""
        inode = self._inode()
        try:
            yield
        except HistoryError:
            raise
        except Exception as error:
            if obstacle := _obstacle(error):
                message = f"{self._folder}: {SUBJECT} cannot be written: {obstacle}"
                self.obstacle = message
                raise HistoryError(message) from None
            if not _shows_damage(error):
                raise
            if self._inode() == inode:
                with suppress(OSError):
                    self._mark.touch()
            raise HistoryError(f"{self._folder}: {SUBJECT} is damaged") from None

    def watch_over(self, storage: Any) -> None:
        """Guards each public method. Further up, Dagster would swallow or wrap what they raise."""
        storage.history = self
        for name, _ in inspect.getmembers(type(storage), inspect.isfunction):
            if not name.startswith("_"):
                setattr(storage, name, self.guard()(getattr(storage, name)))

    def sparing_the_run(self, store_event: Callable[[Any], None]) -> Callable[[Any], None]:
        """The same, but a run whose log cannot be written goes on without one."""

        @wraps(store_event)
        def store(event: dg.EventLogEntry) -> None:
            if event.run_id in self._unlogged_run_ids:
                return
            try:
                store_event(event)
            except HistoryError as error:
                self._unlogged_run_ids.add(event.run_id)
                if not self.is_lost():
                    log.warning("%s. The run goes on without its log.", error)

        return store

    def _inode(self) -> int | None:
        return inode_of(self._folder / "history")

    def _is_damaged(self) -> bool:
        """As far as that shows without opening a file."""
        with suppress(OSError):
            if self._mark.exists():
                return True
        for name in LASTING_FILES:
            path = self._folder / name
            try:
                with os.scandir(path.parent) as entries:
                    if any(x.name.endswith(SQLITE_ENDINGS) and x.is_dir() for x in entries):
                        return True
                # SQLite would take an emptied file for a new one, which the others do not fit.
                if path.stat().st_size == 0:
                    return True
            except NotADirectoryError:
                return True
            except OSError:
                continue
        return False

    def _start_anew(self, create_in: Callable[[str], object]) -> None:
        """The new files are made beside their place, so that no process finds them half made."""
        draft = self._folder / ".new"
        _remove(draft)
        create_in(str(draft))
        if self._is_damaged():
            self._set_aside()
        for name in FOLDERS:
            if not (self._folder / name).exists():
                (draft / name).rename(self._folder / name)
        _remove(draft)

    def _set_aside(self) -> None:
        """Only the last damaged history is kept."""
        aside = self._folder / "damaged"
        _remove(aside)
        aside.mkdir()
        for name in FOLDERS:
            with suppress(FileNotFoundError):
                (self._folder / name).rename(aside / name)
        log.warning(
            "Dagster's history was damaged, and starts anew. No forecast is lost. "
            "The damaged files are in %s, and may be deleted.",
            aside,
        )


def inode_of(path: Path) -> int | None:
    """It tells a file or a folder from another that has taken its place."""
    with suppress(OSError):
        return path.stat().st_ino
    return None


def _obstacle(error: BaseException) -> str | None:
    """What is in the way, in the words of SQLite or the system, if that is the error's cause."""
    for cause in _causes(error):
        if isinstance(cause, OSError):
            return cause.strerror
        code = getattr(cause, "sqlite_errorcode", sqlite3.SQLITE_OK)
        # The lowest byte is the primary code. A short read means a file that was cut while open.
        if code % 256 in OBSTACLE_CODES and code != sqlite3.SQLITE_IOERR_SHORT_READ:
            return str(cause)
    return None


def _shows_damage(error: BaseException) -> bool:
    for cause in _causes(error):
        if isinstance(cause, sqlite3.DatabaseError):
            # Two processes may add one record at once, and a query may exceed SQLite's limits.
            is_of_the_query = isinstance(cause, QUERY_ERRORS) or "too " in str(cause)
            return not is_of_the_query
        if isinstance(cause, UnicodeDecodeError):
            return True
        for frame, _ in traceback.walk_tb(cause.__traceback__):
            if frame.f_globals.get("__name__", "").startswith(DECODING_MODULES):
                return True
    return False


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
