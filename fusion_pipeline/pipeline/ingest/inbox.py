"""The three folders of a site's inbox, and bringing their raw tables in line with their files.

The files are never changed. Workers read them, so that no file can stop the run.
"""

import hashlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings, Home
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.engine.workers import Workers, workers_for
from fusion_pipeline.pipeline.ingest.listing import Listed, Listing, list_folder
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_forecasts, read_weather
from fusion_pipeline.sources.files.production import as_moment, depends_on_its_time, read_production
from fusion_pipeline.sources.meters.faults import recent_problems
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.store import files, schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import FileKey, FileRecord
from fusion_pipeline.store.freshness import outdate
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.problems import Problem
from fusion_pipeline.util.text import read_bytes, some_of

log = logging.getLogger(__name__)


# Raise this when a reader gives other rows for the same file, so that files are read again.
READER_VERSION = 7
# Both bound the memory of one transaction.
MAX_BATCH_BYTES = 20_000_000
MAX_BATCH_FILES = 500
# Roughly a day of a log at 15 minutes. It turns file sizes into the workers' measure of work.
BYTES_PER_SITE_DAY = 2000
# File times are coarse, so a file this fresh could change again without its time showing it.
SETTLING_NS = 3 * 10**9
# No row is later than this.
END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)
MAX_NAMED_FILES = 5

Reader = Callable[[File], pd.DataFrame]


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


def misplaced_files(home: Home) -> list[Problem]:
    """A problem for each folder of the inbox with files that nothing reads, as a misspelt one."""
    folders = [source.folder for source in SOURCES]
    known_sites = set(home.config.all_site_names)
    listing = list_folder(home.path / "inbox")
    unread: dict[tuple[str | None, str], list[str]] = defaultdict(list)
    for name in [*listing.files, *(f"{closed}/" for closed in listing.closed if closed)]:
        site, _, within_site = name.partition("/")
        folder, slash, _ = within_site.partition("/")
        if site not in known_sites:
            unread[None, site if "/" in name else ""].append(name)
        elif within_site and not (folder in folders and slash):
            unread[site, folder if slash else ""].append(name)

    problems = []
    for (own_site, _), names in unread.items():
        paths = some_of([f"inbox/{name}" for name in names], MAX_NAMED_FILES)
        whose = own_site or "<site>"
        message = (
            f"{paths} {'is' if len(names) == 1 else 'are'} not read. Logs go in "
            f"inbox/{whose}/production, and other files in weather or forecasts beside it"
        )
        if own_site is None:
            sites = some_of(home.config.all_site_names, MAX_NAMED_FILES)
            message += f", where <site> is a name from fusion.toml: {sites}"
        problems.append(Problem("file_misplaced", f"{message}.", own_site))
    return problems


class Ingestion(NamedTuple):
    """How many files are there, how many of them were read now, and what is wrong with some."""

    files: int
    files_read: int
    problems: list[Problem]


class _Unreadable(NamedTuple):
    """Why a file gave no rows. The message names the file."""

    message: str


@dataclass(frozen=True)
class _InboxFile:
    """A file that may have to be read. `settings` is all but its content that decides its rows."""

    key: FileKey
    listed: Listed
    without_content: File
    settings: str

    @property
    def status(self) -> str:
        return f"{self.listed.size_bytes} {self.listed.changed_at_ns} {self.settings}"


def ingest(source: Source, graph: Graph, home: Home, database: Database) -> Ingestion:
    """Reads new and changed files, drops removed ones, and outdates the days that rest on them.

    A file that cannot be read is reported, and the rows of its last readable version stay. So do
    the rows from before a replaced file's new first one, and those in a closed folder.

    Args:
        source: The folder to read in every site's inbox, and its table.
        graph: The stages, to tell which tables rest on that one.
        home: Its inbox is read.
        database: Holds the rows, and a record of each file.
    """
    files_read = 0
    with database.write_lock():
        with database.reading() as session:
            records = files.file_records(session, source.folder, home.config.sites)
        listings = {
            site: list_folder(home.inbox(site, source.folder)) for site in home.config.sites
        }
        present = {file.key: file for file in _inbox_files(source, home, listings)}

        removed = [key for key in records if listings[key.site].lacks(key.name)]
        if removed:
            with database.writing() as session:
                files.forget_files(session, source.folder, removed)
                _replace_rows(session, source, graph, home, dict.fromkeys(removed), {})

        changed = [
            file
            for key, file in present.items()
            if key not in records or records[key].status != file.status
        ]
        sites = {file.key.site for file in changed}
        site_days = sum(1 + file.listed.size_bytes // BYTES_PER_SITE_DAY for file in changed)
        with workers_for(home.config, len(sites), site_days) as workers:
            for batch in progress.through(source.table.name, list(_batches(changed))):
                new_records, rows = _read_batch(source, batch, records, workers)
                with database.writing() as session:
                    files.record_files(session, source.folder, new_records)
                    if rows:
                        replaced = {
                            key: new_records[key].kept_until for key in rows if key in records
                        }
                        _replace_rows(session, source, graph, home, replaced, rows)
                records |= new_records
                files_read += len(rows)

    problems = [_unreadable(records[key].error, key.site) for key in present if records[key].error]
    problems += [problem for key in present for problem in _faults(present[key], records[key])]
    for site, listing in listings.items():
        for name, cause in listing.closed.items():
            path = Path("inbox", site, source.folder, name).as_posix()
            problems.append(_unreadable(f"{path}: cannot be opened: {cause}", site))
    if source is PRODUCTION:
        # They belong to no source, and most of them are logs.
        problems += misplaced_files(home)
    return Ingestion(len(present), files_read, problems)


def _faults(file: _InboxFile, record: FileRecord) -> list[Problem]:
    if record.fault is None or record.fault_end is None:
        return []
    sentence = f"{file.without_content.name}: {record.fault}"
    return recent_problems(sentence, record.fault_end, file.key.site, datetime.now(UTC))


def _unreadable(error: str | None, site: str) -> Problem:
    message = f"{str(error).rstrip('.')}. Until it is mended or removed, nothing new in it counts."
    return Problem("file_unreadable", message, site)


def _inbox_files(
    source: Source, home: Home, listings: Mapping[str, Listing]
) -> Iterator[_InboxFile]:
    for site_name, site in home.config.sites.items():
        for name, listed in listings[site_name].files.items():
            path = f"{source.folder}/{name}"
            hints = site.hints_for(path)
            roof = Roof.of(site)
            # Most sites of a fleet have no hints, and are spared the serializing.
            hints_json = hints.model_dump_json(exclude_defaults=True) if site.files else "{}"
            yield _InboxFile(
                key=FileKey(site_name, name),
                listed=listed,
                without_content=File(
                    name=f"inbox/{site_name}/{path}",
                    content=b"",
                    timezone=site.timezone,
                    hints=hints,
                    roof=roof,
                    written_at=as_moment(listed.written_at_ns),
                ),
                settings=f"{READER_VERSION} {site.timezone} {tuple(roof)} {hints_json}",
            )


def _batches(changed: list[_InboxFile]) -> Iterator[list[_InboxFile]]:
    batch = []
    size_bytes = 0
    for file in changed:
        batch.append(file)
        size_bytes += file.listed.size_bytes
        if len(batch) >= MAX_BATCH_FILES or size_bytes >= MAX_BATCH_BYTES:
            yield batch
            batch = []
            size_bytes = 0
    if batch:
        yield batch


def _read_batch(
    source: Source, batch: list[_InboxFile], earlier: dict[FileKey, FileRecord], workers: Workers
) -> tuple[dict[FileKey, FileRecord], dict[FileKey, pd.DataFrame]]:
    """What to record of each file, and the rows of those whose content is new and readable."""
    records = {}
    unread = {}
    content_hashes = {}
    for file in batch:
        is_settled = time.time_ns() - file.listed.changed_at_ns > SETTLING_NS
        status = file.status if is_settled else None
        last = earlier.get(file.key, FileRecord())
        try:
            content = read_bytes(Path(file.listed.path))
        except InputError as error:
            records[file.key] = last._replace(digest="", error=str(error), status=None)
            continue
        content_hashes[file.key] = hashlib.sha256(content).hexdigest()
        digest = f"{content_hashes[file.key]} {file.settings}"
        if last.digest == digest:
            records[file.key] = last._replace(status=status)
        else:
            records[file.key] = last._replace(digest=digest, error=None, status=status)
            unread[file.key] = replace(file.without_content, content=content)

    rows = {}
    answers = _read_files(source.read, list(unread.values()), workers)
    for key, answer in zip(unread, answers, strict=True):
        if isinstance(answer, _Unreadable):
            records[key] = records[key]._replace(error=answer.message)
            continue
        for note in answer.attrs.pop("notes", ()):
            log.warning("%s: %s", unread[key].name, note)
        fault, fault_end = answer.attrs.pop("fault", (None, None))
        records[key] = records[key]._replace(fault=fault, fault_end=fault_end)
        rows[key] = answer
        times = answer[source.table.time_column]
        records[key] = _with_version(records[key], content_hashes[key], times)
        if depends_on_its_time(answer, unread[key].written_at):
            # No digest matches this one, so the same content is read anew if it is written later.
            records[key] = records[key]._replace(digest="")
    if len(rows) == 1:
        [key] = rows
        log.info("Read %s", unread[key].name)
    elif rows:
        log.info("Read %d files", len(rows))
    return records, rows


def _with_version(record: FileRecord, content_hash: str, times: pd.Series) -> FileRecord:
    """The record of a file whose content has just given rows that begin at `times`."""
    first_moment = END_OF_TIME
    if len(times):
        first_moment = pd.to_datetime(times.min(), utc=True).to_pydatetime()

    if content_hash != record.content_hash:
        return record._replace(content_hash=content_hash, kept_until=first_moment)
    # Other settings may move the same content's rows. None of them stays behind as history.
    if record.kept_until is None:
        return record
    return record._replace(kept_until=min(record.kept_until, first_moment))


def _replace_rows(
    session: Session,
    source: Source,
    graph: Graph,
    home: Home,
    replaced: Mapping[FileKey, datetime | None],
    rows: dict[FileKey, pd.DataFrame],
) -> None:
    """Stores `rows` in place of those of the `replaced` files, and outdates what rests on them."""
    config = home.config
    frame = pd.DataFrame(columns=source.table.column_names)
    if rows:
        lengths = [len(of_file) for of_file in rows.values()]
        sites, names = np.repeat(np.array(list(rows), object), lengths, axis=0).T
        frame = pd.concat(rows.values(), ignore_index=True).assign(site=sites, file=names)
        _warn_if_before_start(frame, source, config.start)

    first_changes = files.replace_rows(session, source.table, replaced, frame)
    first_days = {
        site: _local_date(moment, config.sites[site].timezone)
        for site, moment in first_changes.items()
    }
    outdate(session, graph.tables_resting_on(source.table, config.fusion), first_days)


def _local_date(moment: date | datetime, timezone: str) -> date:
    if isinstance(moment, datetime):
        return moment.astimezone(ZoneInfo(timezone)).date()
    return moment


def _warn_if_before_start(rows: pd.DataFrame, source: Source, start: date) -> None:
    last_times = rows[source.table.time_column].groupby(rows["site"]).max()
    for site in last_times.index[last_times.dt.date < start]:
        log.warning(
            "inbox/%s/%s: what was read ends before `start` (%s), so it is not used",
            site,
            source.folder,
            start,
        )


def _read_files(
    read: Reader, unread: list[File], workers: Workers
) -> list[pd.DataFrame | _Unreadable]:
    """For each file, its rows or why it has none."""
    if not unread:
        return []
    work = partial(_read_share, read)
    shares = [unread[positions] for positions in workers.shares(len(unread))]
    answers = workers.map(work, shares)
    if answers is not None:
        return [answer for of_share in answers for answer in of_share]

    # Reading them one by one finds the file that kills its worker.
    one_by_one: list[pd.DataFrame | _Unreadable] = []
    for file in unread:
        answers = workers.map(work, [[file]])
        if answers is None:
            one_by_one.append(_Unreadable(f"{file.name}: reading it killed a worker"))
        else:
            one_by_one += answers[0]
    return one_by_one


def _read_share(read: Reader, unread: list[File]) -> list[pd.DataFrame | _Unreadable]:
    """This is what a worker runs."""
    answers: list[pd.DataFrame | _Unreadable] = []
    for file in unread:
        try:
            answers.append(read(file))
        except InputError as error:
            answers.append(_Unreadable(str(error)))
        # Whatever a file does to a reader, it must not cost the forecast.
        except Exception as error:  # noqa: BLE001
            answers.append(_Unreadable(f"{file.name}: could not be read: {error!r}"))
    return answers
