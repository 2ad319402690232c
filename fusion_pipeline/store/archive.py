"""A backup's file, which is a zip archive with a manifest, and those that a home keeps itself.

DuckDB is not imported here, so the serving process can tell whether a backup is due.
"""

import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, NamedTuple, Self
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import AwareDatetime, BaseModel, Field, model_validator

from fusion_pipeline.util.errors import InputError

# Raise this when an earlier Fusion would restore a backup wrongly.
FORMAT = 2
MANIFEST = "fusion-backup.json"
DATABASE = "fusion.duckdb"
SETTINGS = "fusion.toml"
INBOX = "inbox/"
# A table of sites that lies outside its home is stored under this name.
OUTSIDE_TABLE = "sites-outside-the-home.csv"
# Horizon files outside their home are stored in this folder.
OUTSIDE_HORIZONS = "horizons-outside-the-home/"
KEPT_FOLDER = "backups"

Int64 = Annotated[int, Field(ge=-(2**63), lt=2**63)]


class _Header(BaseModel):
    """What the manifests of all formats share."""

    format: int


class Manifest(_Header):
    """What a backup holds.

    Attributes:
        made_at: By the clock of its machine, so it is only shown.
        first_issue_us: When the first forecast was issued, in Unix microseconds. A database that
            lacks this issue is another one. None if nothing had been issued.
        sites_table: The name of the table of sites, if there is one.
        horizon_files: The names of the sites' horizon files.
        written_at_ns: Each file's time, by its name in the home. Some logs are read by that time.
    """

    made_at: AwareDatetime
    first_issue_us: Int64 | None
    sites_table: str | None
    horizon_files: frozenset[str] = frozenset()
    written_at_ns: dict[str, Int64]

    @property
    def named_files(self) -> set[str]:
        """The files that the settings name."""
        return set(filter(None, [self.sites_table, *self.horizon_files]))

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.written_at_ns:
            if {"", ".", ".."} & set(name.split("/")):
                raise ValueError(f"{name} leads out of the home")
        outside_inbox = {name for name in self.written_at_ns if not name.startswith(INBOX)}
        if outside_inbox - self.named_files != {DATABASE, SETTINGS}:
            raise ValueError("these are not the files of a home")
        if self.named_files - self.written_at_ns.keys():
            raise ValueError("a file that the settings name is missing")
        return self


def write_archive(
    file: Path,
    members: Mapping[str, Path],
    sites_table: str | None,
    horizon_files: Sequence[str],
    first_issue_us: int | None,
) -> None:
    """Packs the `members` under their names. On return, the file is on the disk."""
    manifest = Manifest(
        format=FORMAT,
        made_at=datetime.now(UTC),
        first_issue_us=first_issue_us,
        sites_table=sites_table,
        horizon_files=frozenset(horizon_files),
        written_at_ns={name: path.stat().st_mtime_ns for name, path in members.items()},
    )
    with file.open("wb") as stream:
        with ZipFile(stream, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name, path in members.items():
                archive.write(path, name)
            archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
        stream.flush()
        os.fsync(stream.fileno())


def read_manifest(file: Path) -> Manifest:
    """Raises InputError if the file is no backup that this Fusion can read."""
    with _opened(file) as archive:
        content = archive.read(MANIFEST)
        if _Header.model_validate_json(content).format > FORMAT:
            raise InputError(f"{file}: was made by a newer Fusion. Upgrade Fusion to read it.")
        return Manifest.model_validate_json(content)


def check_archive(file: Path) -> Manifest:
    """As `read_manifest`, but it also reads every file, and compares its checksum."""
    manifest = read_manifest(file)
    with _opened(file) as archive:
        if archive.testzip() or manifest.written_at_ns.keys() - archive.namelist():
            raise BadZipFile
    return manifest


def unpack(file: Path, manifest: Manifest, folder: Path) -> None:
    """Writes the files of a checked backup into the folder, each with its time."""
    with ZipFile(file) as archive:
        for name, written_at_ns in manifest.written_at_ns.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(name) as source, path.open("wb") as target:
                shutil.copyfileobj(source, target)
                target.flush()
                os.fsync(target.fileno())
            os.utime(path, ns=(written_at_ns, written_at_ns))


@contextmanager
def _opened(file: Path) -> Iterator[ZipFile]:
    try:
        stream = file.open("rb")
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    try:
        with stream, ZipFile(stream) as archive:
            yield archive
    except InputError:
        raise
    # What zipfile raises depends on which byte is damaged.
    except Exception:  # noqa: BLE001
        raise InputError(f"{file}: is damaged, or is not a backup of Fusion") from None


class KeptBackup(NamedTuple):
    """One that `fusion serve` has made. Its number gives the order, since a clock may jump."""

    number: int
    day: str
    path: Path


def kept_backups(home_path: Path) -> list[KeptBackup]:
    """The newest first. Other files in their folder are the owner's."""
    backups = []
    with suppress(OSError):
        for path in (home_path / KEPT_FOLDER).iterdir():
            match = re.fullmatch(r"fusion-(\d+)-(\d{4}-\d\d-\d\d)\.zip", path.name)
            if match and path.is_file():
                backups.append(KeptBackup(int(match[1]), match[2], path))
    return sorted(backups, reverse=True)


def next_kept_path(home_path: Path, day: date) -> Path:
    """Where the next one goes."""
    number = 1 + max((backup.number for backup in kept_backups(home_path)), default=0)
    return home_path / KEPT_FOLDER / f"fusion-{number:05}-{day}.zip"


def kept_manifests(home_path: Path) -> dict[Path, Manifest]:
    """Those of the kept backups that can be opened, the newest first."""
    manifests = {}
    for backup in kept_backups(home_path):
        with suppress(InputError):
            manifests[backup.path] = read_manifest(backup.path)
    return manifests
