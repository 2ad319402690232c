"""What lies in the inbox, as its folders list it. No file is opened."""

import os
import re
from pathlib import Path
from typing import NamedTuple

# Editors, file managers and unfinished downloads leave such names behind.
IGNORED = re.compile(r"\..*|~\$.*|.*~|.*\.(tmp|part|crdownload)|Thumbs\.db|desktop\.ini", re.DOTALL)
# A link to a folder above would otherwise be followed for ever.
MAX_FOLDER_DEPTH = 20


class Listed(NamedTuple):
    """A file as its folder lists it.

    `changed_at_ns` is the later of the content's time and the inode's, which nobody can set.
    `written_at_ns` is the content's alone.
    """

    path: str
    size_bytes: int
    changed_at_ns: int
    written_at_ns: int


class Listing(NamedTuple):
    """The `files` of a folder and its subfolders, and why each `closed` entry cannot be looked at.

    Both go by the name within the folder. That of the folder itself is empty.
    """

    files: dict[str, Listed]
    closed: dict[str, str]

    def lacks(self, name: str) -> bool:
        """Whether the file is known to be gone. In a closed folder, it may still be there."""
        may_be_there = any(
            not closed or f"{name}/".startswith(f"{closed}/") for closed in self.closed
        )
        return name not in self.files and not may_be_there


def list_folder(folder: Path) -> Listing:
    """What is in the folder. One that is absent is empty."""
    listing = Listing({}, {})
    try:
        _add_entries(folder, "", listing)
    except (FileNotFoundError, NotADirectoryError):
        if folder.is_symlink():
            listing.closed[""] = "it is a link to nothing"
    except OSError as error:
        listing.closed[""] = str(error.strerror)
    return listing


def _add_entries(folder: Path | str, prefix: str, listing: Listing) -> None:
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if IGNORED.fullmatch(entry.name):
            continue
        # A name that is not valid UTF-8 could not be stored.
        name = prefix + entry.name.encode(errors="backslashreplace").decode()
        try:
            status = entry.stat()
            if entry.is_dir() and name.count("/") < MAX_FOLDER_DEPTH:
                _add_entries(entry.path, f"{name}/", listing)
            elif entry.is_file():
                changed_at_ns = max(status.st_mtime_ns, status.st_ctime_ns)
                listed = Listed(entry.path, status.st_size, changed_at_ns, status.st_mtime_ns)
                listing.files[name] = listed
        except FileNotFoundError:
            # A plain entry has just been removed. A link may lead to a disk that is not mounted.
            if entry.is_symlink():
                listing.closed[name] = "it is a link to nothing"
        except OSError as error:
            listing.closed[name] = str(error.strerror)
