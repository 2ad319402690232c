"""Brings a raw table in line with the files in the inbox, which are never changed."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File
from fusion_pipeline.stages.graph import SOURCES, Source, downstream_stages
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.session import Session
from fusion_pipeline.text import read_bytes

log = logging.getLogger(__name__)

# Raise this when a reader gives other rows for the same file, so that files are read again.
READER_VERSION = 1
# What editors, file managers and unfinished downloads leave behind.
IGNORED_FILES = (".*", "~$*", "*~", "*.tmp", "*.part", "*.crdownload", "Thumbs.db", "desktop.ini")


@dataclass
class Ingestion:
    files: int = 0
    files_read: int = 0
    errors: list[str] = field(default_factory=list)


def ingest(source: Source, home: Home, database: Database) -> Ingestion:
    """Read new and changed files, drop removed ones, and mark the days after as out of date.

    A file that cannot be read is reported, and the rows of its last readable version stay.
    """
    result = Ingestion()
    with database.turn():
        for site in home.config.sites:
            _ingest_site(source, home, database, site, result)
    for error in result.errors:
        log.warning("%s", error)
    return result


def warn_of_stray_files(home: Home) -> None:
    """Point out inbox files that nothing reads, such as those of a misspelt site."""
    folders = [source.folder for source in SOURCES]
    read = tuple(f"{site}/{folder}/" for site in home.config.sites for folder in folders)
    if stray := [name for name in _files(home.path / "inbox") if not name.startswith(read)]:
        log.warning(
            "inbox/%s is not read%s: files go in inbox/<site>/<folder>, where the site is in "
            "fusion.toml and the folder is one of %s",
            stray[0],
            f", nor are {len(stray) - 1} more" if stray[1:] else "",
            ", ".join(folders),
        )


def inbox_signature(home: Home) -> str:
    """Changes when a file is added, written to or removed."""
    facts = []
    for name, path in _files(home.path / "inbox").items():
        with suppress(OSError):
            facts.append((name, path.stat().st_size, path.stat().st_mtime_ns))
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def was_never_read(source: Source, home: Home, site: str, session: Session) -> bool:
    """Whether the folder has files, of which the raw table knows nothing."""
    is_unknown = not session.inbox_files(site, source.folder)
    return is_unknown and bool(_files(home.inbox(site, source.folder)))


def _ingest_site(
    source: Source, home: Home, database: Database, site: str, result: Ingestion
) -> None:
    settings = home.config.sites[site]
    paths = _files(home.inbox(site, source.folder))
    with database.reading() as session:
        seen = session.inbox_files(site, source.folder)

    changed: dict[str, tuple[str, pd.DataFrame | None, str | None]] = {}
    for file, path in paths.items():
        name, digest = f"inbox/{site}/{source.folder}/{file}", ""
        try:
            hints = settings.hints_for(f"{source.folder}/{file}")
            given = File(name, read_bytes(path), settings.timezone, hints, settings.kwp)
            digest = _digest(given)
            if seen.get(file) != (digest, None):
                changed[file] = (digest, _read(source, given), None)
                log.info("Read %s", name)
                _warn_if_before_start(name, changed[file][1], home.config.start)
                result.files_read += 1
        except InputError as error:
            changed[file] = (digest, None, str(error))
            result.errors.append(str(error))
    result.files += len(paths)

    removed = seen.keys() - paths.keys()
    if changed or removed:
        with database.writing() as session:
            for file in removed:
                session.forget_file(site, source.folder, file)
                _replace_rows(session, source, home, site, file, None)
            for file, (digest, rows, problem) in changed.items():
                session.record_file(site, source.folder, file, digest, problem)
                if rows is not None:
                    _replace_rows(session, source, home, site, file, rows)


def _read(source: Source, file: File) -> pd.DataFrame:
    try:
        return source.read(file)
    except InputError:
        raise
    # Whatever a file does to a reader, it must not cost the forecast.
    except Exception as error:
        raise InputError(f"{file.name}: could not be read: {error!r}") from error


def _digest(file: File) -> str:
    """Of the content, and of all that decides how it is read."""
    digest = hashlib.sha256(file.content)
    hints = file.hints.model_dump_json(exclude_defaults=True)
    digest.update(f"{READER_VERSION} {file.timezone} {file.kwp} {hints}".encode())
    return digest.hexdigest()


def _warn_if_before_start(name: str, rows: pd.DataFrame, start: date) -> None:
    last = rows["date" if "date" in rows else "period_start"].max()
    if len(rows) and last.date() < start:
        log.warning("%s ends before `start` (%s), so none of it is used", name, start)


def _replace_rows(
    session: Session, source: Source, home: Home, site: str, file: str, rows: pd.DataFrame | None
) -> None:
    timezone = home.config.sites[site].timezone
    if first_changed := session.replace_file_rows(source.table, site, file, rows, timezone):
        for stage in downstream_stages(source.table, home.config.fusion):
            session.outdate(stage.table, site, first_changed)


def _files(folder: Path) -> dict[str, Path]:
    """By their name within the folder, subfolders included."""
    files = {}
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        is_ignored = any(Path(part).match(pattern) for part in parts for pattern in IGNORED_FILES)
        if path.is_file() and not is_ignored:
            # A name that is not valid UTF-8 could not be stored.
            files["/".join(parts).encode(errors="backslashreplace").decode()] = path
    return files
