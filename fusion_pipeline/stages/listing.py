"""The files that lie in the inbox."""

import hashlib
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fusion_pipeline.config import Home
from fusion_pipeline.stages.graph import SOURCES

log = logging.getLogger(__name__)

# What editors, file managers and unfinished downloads leave behind.
IGNORED = re.compile(r"\..*|~\$.*|.*~|.*\.(tmp|part|crdownload)|Thumbs\.db|desktop\.ini", re.DOTALL)


class Listed(NamedTuple):
    """`changed_at_ns` is the later of the content's and the inode's time, which nobody can set."""

    path: str
    size: int
    changed_at_ns: int


def files_in(folder: Path | str, prefix: str = "") -> dict[str, Listed]:
    """By their name within the folder, subfolders included."""
    files: dict[str, Listed] = {}
    entries = []
    with suppress(FileNotFoundError, NotADirectoryError):
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    for entry in entries:
        # A name that is not valid UTF-8 could not be stored.
        name = prefix + entry.name.encode(errors="backslashreplace").decode()
        with suppress(OSError):
            if IGNORED.fullmatch(entry.name):
                continue
            if entry.is_dir() and name.count("/") < 20:
                files |= files_in(entry.path, f"{name}/")
            elif entry.is_file():
                status = entry.stat()
                files[name] = Listed(
                    entry.path, status.st_size, max(status.st_mtime_ns, status.st_ctime_ns)
                )
    return files


def inbox_signature(home: Home) -> str:
    """Changes when a file is added, written to or removed."""
    return hashlib.sha256(ascii(files_in(home.path / "inbox")).encode()).hexdigest()


def warn_of_stray_files(home: Home) -> None:
    """Point out inbox files that nothing reads, such as those of a misspelt site."""
    folders = [source.folder for source in SOURCES]
    read = {(site, folder) for site in home.config.sites for folder in folders}
    if stray := [
        x for x in files_in(home.path / "inbox") if tuple(x.split("/")[:-1][:2]) not in read
    ]:
        log.warning(
            "inbox/%s is not read%s: files go in inbox/<site>/<folder>, where the site is in "
            "fusion.toml and the folder is one of %s",
            stray[0],
            f", nor are {len(stray) - 1} more" if stray[1:] else "",
            ", ".join(folders),
        )
