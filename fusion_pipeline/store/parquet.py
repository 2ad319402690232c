"""The Parquet copies of the public tables, which others read without opening the database.

A month of a table is one file, `tables/<table>/<YYYY-MM>.parquet`, so a day is never split. The
manifest lists each file with the digest of its rows, and only a file that differs is written anew.
Without a manifest, the copies do not count as current. It lies outside `tables/`, so that it can be
removed when that folder cannot be written.
"""

import json
import os
import shutil
import signal
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd
from pydantic import BaseModel, ValidationError

from fusion_pipeline.store.connection import as_literal, in_memory
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import PUBLIC_TABLES, month_digests, public_rows, sorted_rows
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session, trusted
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.text import write_atomically

FOLDER = "tables"
MANIFEST = ".tables.json"
_MONTH_FILES = "[0-9][0-9][0-9][0-9]-[0-9][0-9].parquet"
# Every table has this file without rows, so it always has its columns. It sorts first and stays as
# it is, which matters because DuckDB closes the first file between planning a query and running it.
EMPTY_MONTH = "0001-01"
# By judgement: DuckDB takes a few milliseconds for a month of one roof. A reader that takes longer
# has most likely made its second opening, and must not hold up the run.
READER_WAIT_S = 0.25

# The digest of a file's rows, its size in bytes, and its time of writing in nanoseconds.
FileState = tuple[str, int, int]


class Manifest(BaseModel):
    """The files by table and month. A change of `origin` may change the rows of every table."""

    origin: str = ""
    files: dict[str, dict[str, FileState]] = {}


def update_copies(
    home_path: Path, database: Database, names: Collection[str], sites: Sequence[str]
) -> None:
    """Brings the copies of these tables in line with the database. If it fails, none is current.

    Args:
        home_path: The folder of the home.
        database: The home's own.
        names: The tables that may have changed. All are compared if the origin has changed.
        sites: Those whose rows are copied.
    """
    try:
        with database.write_lock(), database.reading() as session:
            old = _read_manifest(home_path)
            new = Manifest(origin=_origin(session, sites), files=old.files)
            for name, view in PUBLIC_TABLES.items():
                if name in names or new.origin != old.origin:
                    folder = home_path / FOLDER / name
                    known = old.files.get(name, {})
                    new.files[name] = _update_table(session, view, sites, folder, known)
            if new != old:
                write_atomically(home_path / MANIFEST, new.model_dump_json())
    except Exception:
        with suppress(OSError):
            (home_path / MANIFEST).unlink()
        raise


def remove_copies(home_path: Path) -> None:
    """For a database that is about to be replaced. Files that Fusion did not write stay."""
    (home_path / MANIFEST).unlink(missing_ok=True)
    for name in PUBLIC_TABLES:
        for path in (home_path / FOLDER / name).glob(_MONTH_FILES):
            # The next run reports a folder that cannot be written.
            with suppress(OSError):
                path.unlink()


def read_copies(
    home_path: Path, view: Table, sites: Sequence[str], days: Days
) -> pd.DataFrame | None:
    """What `public_rows` gives, from the copies. None if they are not current, or are damaged."""
    months = sorted(_read_manifest(home_path).files.get(view.name, {}))
    if not months:
        return None
    first, last = days.first.isoformat()[:7], days.last.isoformat()[:7]
    wanted = [month for month in months if first <= month <= last or month == EMPTY_MONTH]
    folder = home_path / FOLDER / view.name
    try:
        # DuckDB opens a file twice, and would mix two versions if a run replaced it in between.
        with TemporaryDirectory(prefix="fusion-") as private, closing(in_memory()) as connection:
            paths = [shutil.copy(folder / f"{month}.parquet", private) for month in wanted]
            connection.read_parquet(paths).create_view("copies")
            return public_rows(Session(connection), view, sites, days, relation="copies")
    except (OSError, duckdb.Error):
        return None


def _read_manifest(home_path: Path) -> Manifest:
    try:
        return Manifest.model_validate_json((home_path / MANIFEST).read_bytes())
    except (OSError, ValidationError):
        return Manifest()


def _origin(session: Session, sites: Sequence[str]) -> str:
    """The sites, the runs that are set aside, and the first issue, by which a database is known."""
    [of_database] = session.execute(
        """
        SELECT (SELECT list(run_number ORDER BY run_number) FROM runs WHERE NOT is_trusted),
            (SELECT epoch_us(min(issued_at)) FROM issued_forecasts)
        """
    ).fetchall()
    return json.dumps([sites, *of_database])


def _update_table(
    session: Session,
    view: Table,
    sites: Sequence[str],
    folder: Path,
    known: dict[str, FileState],
) -> dict[str, FileState]:
    folder.mkdir(parents=True, exist_ok=True)
    digests = month_digests(session, view, sites)
    # A month that has lost its rows keeps an empty file, since a reader may just have listed it.
    months = digests.keys() | {path.stem for path in folder.glob(_MONTH_FILES)} | {EMPTY_MONTH}
    states = {}
    for month in sorted(months):
        path = folder / f"{month}.parquet"
        digest = digests.get(month, " ".join(view.column_names))
        if not path.exists() or known.get(month) != _state(path, digest):
            _write_month(session, view, sites, path)
        states[month] = _state(path, digest)
    return states


def _state(path: Path, digest: str) -> FileState:
    status = path.stat()
    return digest, status.st_size, status.st_mtime_ns


def _write_month(session: Session, view: Table, sites: Sequence[str], path: Path) -> None:
    # Tools that read a whole folder skip a name with a dot in front. The write lock is held, so
    # one name serves.
    draft = path.with_name(".draft")
    month = pd.Period(path.stem)
    try:
        # One that was left over may be a second name of a month's file.
        draft.unlink(missing_ok=True)
        session.execute(
            f"COPY ({sorted_rows(view, trusted(view))}) TO {as_literal(draft)} "
            "(FORMAT parquet, USE_TMP_FILE false)",
            [list(sites), month.start_time.date(), month.end_time.date()],
        )
        replace_between_reads(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def replace_between_reads(draft: Path, path: Path) -> None:
    """Moves `draft` to `path`, if possible at a moment when nobody has that open.

    A rename is not enough for DuckDB: it reads a Parquet file's footer, opens the path again for
    the data, and fails if that is now another file. It keeps the first one open meanwhile, so a
    file that nobody has open is safe to replace. On Linux, a lease (see fcntl(2)) tells that.
    """
    deadline = time.monotonic() + READER_WAIT_S
    while time.monotonic() < deadline:
        try:
            _replace_under_lease(draft, path)
            draft.unlink()
            return
        except BlockingIOError:
            time.sleep(0.001)
        # There is no such file yet, or no leases or hard links here.
        except OSError:
            break
    draft.replace(path)


def _replace_under_lease(draft: Path, path: Path) -> None:
    """Links `path` to the draft. Raises BlockingIOError, with no change, if it is being read."""
    if sys.platform != "linux":
        raise OSError("only Linux has leases")
    import fcntl

    old, new = path.with_name(".old"), path.with_name(".new")
    try:
        for source, link in ((path, old), (draft, new)):
            link.unlink(missing_ok=True)
            os.link(source, link)
        with path.open("rb") as file:
            # The holder of a lease is signalled when another opens the file. SIGIO would end this
            # process, while SIGURG is ignored.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            new.replace(path)
            if fcntl.fcntl(file, fcntl.F_GETLEASE) != fcntl.F_WRLCK:
                # A reader came just before the rename, and gets the old file once the lease ends.
                old.replace(path)
                raise BlockingIOError
    finally:
        old.unlink(missing_ok=True)
        new.unlink(missing_ok=True)
