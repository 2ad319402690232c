"""Restores a backup into a home, or into a new folder.

The database is always replaced. Of the other files, those come back that the home has lost, since
what the owner has changed since the backup is meant to stay. Nothing is deleted.
"""

import filecmp
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion_pipeline.config import Home
from fusion_pipeline.config.horizon import HorizonFiles, read_horizon
from fusion_pipeline.config.site import read_sites
from fusion_pipeline.pipeline.ingest.listing import list_folder
from fusion_pipeline.store import archive, damage, schema
from fusion_pipeline.store.connection import check_file, wait_until_free
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.parquet import remove_copies
from fusion_pipeline.util.errors import FusionError, InputError

ASIDE_FOLDER = "set-aside"


@dataclass
class Restored:
    """What a restore has done. Files go by their names in the home.

    Attributes:
        made_at: When the backup was made.
        aside: The folder for what this restore sets aside. It is made only if there is any.
        put_back: The backup's files that the home now has, beside the database.
        replaced: What was in their way, and is now in `replaced_folder`.
        not_restored: Files in which the home differs. The backup's are in `spare_folder`.
    """

    made_at: datetime
    aside: Path
    put_back: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    not_restored: list[str] = field(default_factory=list)

    @property
    def replaced_folder(self) -> Path:
        return self.aside / "replaced"

    @property
    def spare_folder(self) -> Path:
        return self.aside / "from-backup"


def restore_home(file: Path, home_path: Path) -> Restored:
    """Checks the whole backup, waits for the write lock, and restores it.

    Raises:
        InputError: The file is no sound backup for this Fusion. The home was not touched.
        FusionError: The home cannot be written, or another program keeps its database open.
    """
    manifest = archive.check_archive(file)
    try:
        # On the home's own disk, a file takes its place in one step.
        nearest = next(path for path in (home_path, *home_path.parents) if path.exists())
        with TemporaryDirectory(prefix=".fusion-restore-", dir=nearest) as folder:
            unpacked = Path(folder)
            archive.unpack(file, manifest, unpacked)
            _check_database(unpacked / archive.DATABASE, file)
            home_path.mkdir(parents=True, exist_ok=True)
            with Database(home_path / archive.DATABASE).write_lock():
                return _Restorer(manifest, unpacked, home_path).restore()
    except OSError as error:
        raise FusionError(f"{home_path}: cannot be written: {error.strerror}") from None


def _check_database(path: Path, file: Path) -> None:
    try:
        version = check_file(path).version
    except damage.DamageError:
        version = None
    if version is None:
        raise InputError(f"{file}: its database is damaged")
    if version > schema.VERSION:
        raise InputError(f"{file}: was made by a newer Fusion. Upgrade Fusion to read it.")


class _Restorer:
    def __init__(self, manifest: archive.Manifest, unpacked: Path, home_path: Path) -> None:
        self._manifest = manifest
        self._unpacked = unpacked
        self._home_path = home_path
        aside = home_path / ASIDE_FOLDER / f"{datetime.now().astimezone():%Y-%m-%d}"
        self._done = Restored(manifest.made_at, damage.free_path(aside))

    def restore(self) -> Restored:
        database = self._home_path / archive.DATABASE
        # A program that has the file open would go on writing its log beside the restored one.
        wait_until_free(database)
        self._restore_settings()
        self._restore_inbox()
        remove_copies(self._home_path)
        for path in (damage.wal_of(database), database):
            if os.path.lexists(path):
                self._set_aside(path.name)
        (self._unpacked / archive.DATABASE).replace(database)
        # They go last: until here, they keep a run from starting with an empty database.
        for path in damage.files_set_aside(database):
            self._set_aside(path.name)
        return self._done

    def _restore_settings(self) -> None:
        """Settings that can be read stay. Each file comes before the one that names it."""
        for name in sorted(self._manifest.horizon_files):
            if name.startswith(archive.OUTSIDE_HORIZONS):
                self._leave(name)
            else:
                self._settle(name, stays=_can_read(read_horizon, self._home_path / name))
        table = self._manifest.sites_table
        if table == archive.OUTSIDE_TABLE:
            self._leave(table)
        elif table:
            read_table = partial(read_sites, horizon_files=HorizonFiles(self._home_path))
            self._settle(table, stays=_can_read(read_table, self._home_path / table))
        self._settle(archive.SETTINGS, stays=_can_read(Home.load, self._home_path))

    def _restore_inbox(self) -> None:
        listing = list_folder(self._home_path / archive.INBOX)
        settings = self._manifest.named_files
        for name, written_at_ns in self._manifest.written_at_ns.items():
            if not name.startswith(archive.INBOX) or name in settings:
                continue
            in_inbox = name.removeprefix(archive.INBOX)
            listed = listing.files.get(in_inbox)
            if listed is None:
                # A folder that cannot be opened may still have it.
                self._settle(name, stays=not listing.lacks(in_inbox))
            elif not self._is_same(name, Path(listed.path)):
                self._settle(name, stays=listed.written_at_ns != written_at_ns)

    def _settle(self, name: str, stays: bool) -> None:
        """Decides between the backup's file and what the home has in its place."""
        path = self._home_path / name
        if self._is_same(name, path):
            return
        if stays:
            self._leave(name)
            return
        for folder in Path(name).parents:
            if (self._home_path / folder).is_file():
                self._set_aside(folder.as_posix())
        if os.path.lexists(path):
            self._set_aside(name)
        _move(self._unpacked / name, path)
        self._done.put_back.append(name)

    def _is_same(self, name: str, path: Path) -> bool:
        try:
            return filecmp.cmp(self._unpacked / name, path, shallow=False)
        except OSError:
            return False

    def _leave(self, name: str) -> None:
        _move(self._unpacked / name, self._done.spare_folder / name)
        self._done.not_restored.append(name)

    def _set_aside(self, name: str) -> None:
        _move(self._home_path / name, self._done.replaced_folder / name)
        self._done.replaced.append(name)


def _can_read(read: Callable[[Path], object], path: Path) -> bool:
    try:
        read(path)
    except InputError:
        return False
    return True


def _move(source: Path, target: Path) -> None:
    """It also works where the inbox is a link to another disk."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)
