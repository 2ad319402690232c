"""The three folders of a site's inbox, the table that each is read into, and the files in them."""

import hashlib
import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.config import FusionSettings, Home
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_forecasts
from fusion_pipeline.sources.files.production import read_production
from fusion_pipeline.sources.files.weather import read_weather
from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import Table

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """A folder in each site's inbox, and the table that its files go into."""

    table: Table
    folder: str
    description: str
    read: Callable[[File], pd.DataFrame]


PRODUCTION = Source(
    table=schema.RAW_INVERTER_LOGS,
    folder="production",
    description="The intervals in the inverter logs of `inbox/<site>/production`, and those "
    "made from Home Assistant's `fetched_production`.",
    read=read_production,
)
WEATHER = Source(
    table=schema.RAW_WEATHER,
    folder="weather",
    description="The weather forecasts in `inbox/<site>/weather`, and a service's in "
    "`fetched_weather`.",
    read=read_weather,
)
FORECASTS = Source(
    table=schema.RAW_FORECASTS,
    folder="forecasts",
    description="Daily forecasts in `inbox/<site>/forecasts`, and services' in "
    "`fetched_forecasts`.",
    read=read_forecasts,
)
SOURCES = (PRODUCTION, WEATHER, FORECASTS)


def sources_of(stage: Stage, settings: FusionSettings) -> list[Source]:
    """The sources whose tables the stage reads itself."""
    reads = stage.reads(settings)
    return [source for source in SOURCES if source.table in reads]


# Editors, file managers and unfinished downloads leave such names behind.
IGNORED = re.compile(r"\..*|~\$.*|.*~|.*\.(tmp|part|crdownload)|Thumbs\.db|desktop\.ini", re.DOTALL)
# A link to a folder above would otherwise be followed for ever.
MAX_FOLDER_DEPTH = 20


class Listed(NamedTuple):
    """A file as its folder lists it, without opening it.

    `changed_at_ns` is the later of the content's time and the inode's, which nobody can set.
    `written_at_ns` is the content's alone.
    """

    path: str
    size_bytes: int
    changed_at_ns: int
    written_at_ns: int


def files_in(folder: Path | str, prefix: str = "") -> dict[str, Listed]:
    """The files by their name within the folder, subfolders included. Empty if it is absent."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except (FileNotFoundError, NotADirectoryError):
        return {}

    files: dict[str, Listed] = {}
    for entry in entries:
        if IGNORED.fullmatch(entry.name):
            continue
        # A name that is not valid UTF-8 could not be stored.
        name = prefix + entry.name.encode(errors="backslashreplace").decode()
        # An entry may vanish, or be closed to us, while it is looked at.
        with suppress(OSError):
            if entry.is_dir() and name.count("/") < MAX_FOLDER_DEPTH:
                files |= files_in(entry.path, f"{name}/")
            elif entry.is_file():
                status = entry.stat()
                changed_at_ns = max(status.st_mtime_ns, status.st_ctime_ns)
                files[name] = Listed(entry.path, status.st_size, changed_at_ns, status.st_mtime_ns)
    return files


def inbox_signature(home: Home) -> str:
    """A digest that changes when a file is added, written to or removed."""
    files = files_in(home.path / "inbox")
    return hashlib.sha256(ascii(files).encode()).hexdigest()


def warn_of_unread_files(home: Home) -> None:
    """Points out inbox files that nothing reads, such as those of a misspelt site."""
    folders = [source.folder for source in SOURCES]
    unread = []
    for name in files_in(home.path / "inbox"):
        site, _, within_site = name.partition("/")
        folder, _, within_folder = within_site.partition("/")
        if not (site in home.config.sites and folder in folders and within_folder):
            unread.append(name)
    if unread:
        log.warning(
            "inbox/%s is not read%s: files go in inbox/<site>/<folder>, where the site is in "
            "fusion.toml and the folder is one of %s",
            unread[0],
            f", nor are {len(unread) - 1} more" if len(unread) > 1 else "",
            ", ".join(folders),
        )
