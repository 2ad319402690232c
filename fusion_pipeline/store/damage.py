"""A damaged database or write-ahead log: telling it from other failures, and setting it aside.

A database is renamed, and no new one is made while it lies there, so the owner chooses between a
backup and a new start. A log holds only the last write of a run that was killed. The next run makes
that write again, so a damaged log is kept aside and stops nothing.
"""

import errno
import glob
import logging
import os
import shlex
import shutil
from itertools import count
from pathlib import Path

import duckdb

from fusion_pipeline.store.archive import kept_manifests
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

SUFFIX = ".damaged"
# DuckDB raises the same classes for damage as for a full disk, so its words have to tell.
SIGNS_OF_DAMAGE = (
    "Corrupt database file",
    "not a valid DuckDB database file",
    "Could not read enough bytes",
    os.strerror(errno.EISDIR),
)
SIGNS_OF_A_FAILED_REPLAY = ("replaying WAL", "This WAL was created")
SIGNS_OF_NO_ACCESS = ("Cannot open file", "Could not write", os.strerror(errno.EIO))


class DamageError(FusionError):
    """A database file is not as DuckDB wrote it."""


def shows_damage(error: duckdb.Error) -> bool:
    """Whether DuckDB has found a file that is not as it wrote it."""
    return any(sign in str(error) for sign in SIGNS_OF_DAMAGE)


def shows_damaged_wal(error: duckdb.Error, database: Path) -> bool:
    """Whether the database could not be attached because of what its log holds."""
    if wal_of(database).is_dir():
        return True
    message = str(error)
    if isinstance(error, duckdb.OutOfMemoryException):
        return False
    if any(sign in message for sign in SIGNS_OF_NO_ACCESS):
        return False
    return wal_of(database).exists() and any(sign in message for sign in SIGNS_OF_A_FAILED_REPLAY)


def wal_of(database: Path) -> Path:
    """Where DuckDB keeps the database's write-ahead log."""
    return Path(f"{database}.wal")


def free_path(wanted: Path) -> Path:
    """The path itself or, if something is there, the first with a number that is free."""
    path = wanted
    numbers = count(2)
    while os.path.lexists(path):
        path = Path(f"{wanted}-{next(numbers)}")
    return path


def keep_wal_aside(database: Path, is_in_use: bool) -> None:
    """Moves a damaged log away. One that DuckDB has partly taken over is copied."""
    wal = wal_of(database)
    aside = free_path(Path(f"{wal}{SUFFIX}"))
    try:
        if is_in_use:
            shutil.copyfile(wal, aside)
        else:
            wal.rename(aside)
    except FileNotFoundError:
        # Another process has just done the same.
        return
    except OSError as error:
        raise FusionError(f"{wal}: is damaged, and cannot be set aside: {error.strerror}") from None
    log.warning(
        "%s is damaged or unfinished, and is kept as %s. The database goes on without that "
        "write, and `fusion run` makes it again.",
        wal,
        aside.name,
    )


def set_aside(database: Path) -> None:
    """Renames a damaged database, together with its log."""
    aside = free_path(Path(f"{database}{SUFFIX}"))
    try:
        database.rename(aside)
        if wal_of(database).exists():
            wal_of(database).rename(free_path(wal_of(aside)))
    except FileNotFoundError:
        # Another process has just done the same.
        return
    except OSError as error:
        state = f"cannot be set aside: {error.strerror}"
        raise FusionError(_advice(database, state, database)) from None


def files_set_aside(database: Path) -> list[Path]:
    """The damaged databases that lie beside this path, and their logs."""
    return sorted(database.parent.glob(f"{glob.escape(database.name)}{SUFFIX}*"))


def refuse_if_set_aside(database: Path) -> None:
    """Raises FusionError if an empty database would take the place of a damaged one."""
    for aside in reversed(files_set_aside(database)):
        if ".wal" not in aside.suffix:
            raise FusionError(_advice(database, f"is kept as {aside.name}", aside)) from None


def restore_command(backup: Path | str, home_path: Path) -> str:
    """What to type, for a message."""
    return f"`fusion restore {shlex.quote(str(backup))} --home {shlex.quote(str(home_path))}`"


def _advice(database: Path, state: str, damaged: Path) -> str:
    home_path = database.parent
    newest = next(iter(kept_manifests(home_path)), "FILE")
    return (
        f"{database}: is damaged, and {state}. Restore your newest backup with "
        f"{restore_command(newest, home_path)}. Without a backup, move {damaged.name} out of the "
        "home: the next run then starts anew, without the forecasts issued so far."
    )
