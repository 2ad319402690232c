"""Makes backups: the one that `fusion backup` asks for, and the daily one of `fusion serve`.

For the daily one, `backup_keeper` runs this module as a process.
"""

import logging
import os
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.ingest.listing import list_folder
from fusion_pipeline.serve.backup_keeper import record_backup
from fusion_pipeline.serve.keeper import end_with_parent
from fusion_pipeline.store import archive, damage
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.errors import FusionError, InputError

log = logging.getLogger(__name__)

MAX_KEPT = 7
# For all kept backups together. The database of one roof grows by about 130 MB a year.
MAX_KEPT_BYTES = 2_000_000_000
DRAFT_PREFIX = ".fusion-draft-"
# A home that is too large for that has no problem while its owner makes backups this often.
OWN_BACKUP_LASTS_DAYS = 8
# This file's time is that of the last backup of any kind.
LAST_BACKUP_MARK = ".last-backup"


def back_up(home: Home, file: Path) -> None:
    """Writes a backup and checks it. An earlier one of this home is replaced only after that."""
    database = _existing_database(home)
    try:
        if os.path.lexists(file):
            _refuse_to_lose(database, {file: _manifest_to_replace(file)}, home)
        file.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=DRAFT_PREFIX, dir=file.parent) as drafts:
            copy = Path(drafts, archive.DATABASE)
            contents = database.copy_to(copy)
            members = {archive.DATABASE: copy, archive.SETTINGS: home.path / archive.SETTINGS}
            members |= _inbox_files(home)
            sites_table = None
            if home.config.sites_file:
                sites_table = _name_in_backup(home, home.config.sites_file, archive.OUTSIDE_TABLE)
                members[sites_table] = home.path / home.config.sites_file
            horizons = _horizon_files(home)
            draft = Path(drafts, "backup.zip")
            archive.write_archive(
                draft, members | horizons, sites_table, list(horizons), contents.first_issue_us
            )
            archive.check_archive(draft)
            draft.replace(file)
    except OSError as error:
        raise FusionError(f"{file}: cannot be written: {error.strerror}") from None
    with suppress(OSError):
        (home.path / LAST_BACKUP_MARK).touch()
    record_backup(home, failure=None)


def _existing_database(home: Home) -> Database:
    if not home.database_path.exists():
        damage.refuse_if_set_aside(home.database_path)
        raise FusionError(f"{home.path} has no database to back up. Make it with `fusion run`.")
    return Database(home.database_path)


def _manifest_to_replace(file: Path) -> archive.Manifest:
    # Opening a pipe or a device could wait for ever.
    if file.is_file():
        with suppress(InputError):
            return archive.read_manifest(file)
    raise InputError(f"{file}: is not a backup that may be replaced. Choose another name.")


def _refuse_to_lose(
    database: Database, earlier: Mapping[Path, archive.Manifest], home: Home
) -> None:
    """A database that was made anew must not push out the backups of the one before it."""
    lost = [
        path
        for path, manifest in earlier.items()
        if manifest.first_issue_us is not None and not database.has_issue(manifest.first_issue_us)
    ]
    if lost:
        raise FusionError(
            f"The database lacks the history that {lost[0]} has, as if it was made anew. Bring "
            f"that back with {damage.restore_command(lost[0], home.path)}, or move the old "
            "backups elsewhere."
        )


def _inbox_files(home: Home) -> dict[str, Path]:
    """By name in the home. What cannot be read must not cost the database its backup."""
    listing = list_folder(home.path / archive.INBOX)
    readable = {
        name: Path(listed.path)
        for name, listed in listing.files.items()
        if os.access(listed.path, os.R_OK)
    }
    for name in [*listing.closed, *(listing.files.keys() - readable.keys())]:
        log.warning("%s%s cannot be read, and is not in the backup", archive.INBOX, name)
    return {archive.INBOX + name: path for name, path in readable.items()}


def _horizon_files(home: Home) -> dict[str, Path]:
    """By name in the backup. Those outside the home are numbered, since two may share a name."""
    files = {}
    for number, name in enumerate(home.horizon_files, start=1):
        outside_name = f"{archive.OUTSIDE_HORIZONS}{number}-{Path(name).name}"
        files[_name_in_backup(home, name, outside_name)] = home.path / name
    return files


def _name_in_backup(home: Home, name: str, outside_name: str) -> str:
    path = Path(os.path.normpath(home.path / name))
    if path.is_relative_to(home.path):
        return path.relative_to(home.path).as_posix()
    return outside_name


def keep_daily_backup(home: Home) -> None:
    """Adds a backup to those that the home keeps, and then drops the oldest. Records a failure."""
    file = archive.next_kept_path(home.path, home.config.today())
    try:
        # A process that was stopped has left these.
        for leftover in file.parent.glob(f"{DRAFT_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        _refuse_to_lose(_existing_database(home), archive.kept_manifests(home.path), home)
        size_bytes = _size_bytes(home)
        if size_bytes > MAX_KEPT_BYTES:
            _require_own_backup(home)
            return
        _require_room(size_bytes, file.parent)
        back_up(home, file)
        _drop_oldest(home)
    except FusionError as error:
        record_backup(home, str(error))
    except OSError as error:
        record_backup(home, f"{error.filename}: {error.strerror}")


def _size_bytes(home: Home) -> int:
    inbox = list_folder(home.path / archive.INBOX).files.values()
    return home.database_path.stat().st_size + sum(file.size_bytes for file in inbox)


def _require_own_backup(home: Home) -> None:
    with suppress(FileNotFoundError):
        age_s = time.time() - (home.path / LAST_BACKUP_MARK).stat().st_mtime
        if timedelta(seconds=age_s).days < OWN_BACKUP_LASTS_DAYS:
            return
    raise FusionError(
        f"The database and the inbox take more than the {MAX_KEPT_BYTES / 1e9:g} GB that "
        "`fusion serve` spends on backups. Make one each week with `fusion backup FILE`."
    )


def _require_room(size_bytes: int, folder: Path) -> None:
    """It is judged before packing, so that a backup never fills the disk under a run."""
    folder.mkdir(exist_ok=True)
    # The copy of the database and the archive lie side by side for a moment.
    needed_bytes = 2 * size_bytes
    if shutil.disk_usage(folder).free < needed_bytes:
        raise FusionError(f"{folder}: needs {needed_bytes / 1e6:.0f} MB of free space. Make room.")


def _drop_oldest(home: Home) -> None:
    total_bytes = 0
    for position, backup in enumerate(archive.kept_backups(home.path)):
        total_bytes += backup.path.stat().st_size
        if position >= MAX_KEPT or (position > 0 and total_bytes > MAX_KEPT_BYTES):
            backup.path.unlink()


if __name__ == "__main__":
    end_with_parent()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    # Damaged settings are not backed up. They stop the runs too, and are named there.
    with suppress(InputError):
        keep_daily_backup(Home.load(Path(os.environ["FUSION_HOME"])))
