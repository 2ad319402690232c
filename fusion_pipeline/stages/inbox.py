"""Brings a raw table in line with the files in the inbox, which are never changed."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File
from fusion_pipeline.stages.graph import Source, tables_resting_on
from fusion_pipeline.stages.listing import Listed, files_in
from fusion_pipeline.stages.workers import Workers, workers_for
from fusion_pipeline.store import files
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import Key, Seen
from fusion_pipeline.text import read_bytes

log = logging.getLogger(__name__)

# Raise this when a reader gives other rows for the same file, so that files are read again.
READER_VERSION = 2
MAX_BATCH_BYTES = 20_000_000
MAX_BATCH_FILES = 500
# File times are coarse, so a file this fresh could change again without its time showing it.
SETTLING_NS = 3 * 10**9


@dataclass
class Ingestion:
    files: int = 0
    files_read: int = 0
    errors: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Candidate:
    """A file in the inbox, which may have to be read. `file` has no content yet."""

    key: Key
    listed: Listed
    file: File
    settings: str


def ingest(source: Source, home: Home, database: Database) -> Ingestion:
    """Read new and changed files, drop removed ones, and mark the days after as out of date.

    A file that cannot be read is reported, and the rows of its last readable version stay.
    """
    result, sites = Ingestion(), home.config.sites
    with database.turn():
        with database.reading() as session:
            seen = {
                k: v for k, v in files.seen_files(session, source.folder).items() if k[0] in sites
            }
        present = {x.key: x for x in _candidates(source, home)}
        changed = [
            x for key, x in present.items() if key not in seen or seen[key].status != _status(x)
        ]
        if removed := seen.keys() - present.keys():
            _store(source, home, database, dict.fromkeys(removed), {}, known=removed)
        effort = sum(1 + x.listed.size // 2000 for x in changed)
        with workers_for(home.config, len({x.key[0] for x in changed}), effort) as workers:
            for batch in _batches(changed):
                records, rows = _read_batch(source, batch, seen, workers)
                _store(source, home, database, dict(records), rows, known=rows.keys() & seen.keys())
                seen |= records
                result.files_read += len(rows)
    result.files = len(present)
    result.errors = [error for key in present if (error := seen[key].error)]
    for error in result.errors:
        log.warning("%s", error)
    return result


def _candidates(source: Source, home: Home) -> Iterator[_Candidate]:
    for name, site in home.config.sites.items():
        for file, listed in files_in(home.inbox(name, source.folder)).items():
            hints = site.hints_for(f"{source.folder}/{file}")
            settings = f"{READER_VERSION} {site.timezone} {site.kwp} "
            settings += hints.model_dump_json(exclude_defaults=True) if site.files else "{}"
            given = File(
                f"inbox/{name}/{source.folder}/{file}", b"", site.timezone, hints, site.kwp
            )
            yield _Candidate((name, file), listed, given, settings)


def _status(candidate: _Candidate) -> str:
    return f"{candidate.listed.size} {candidate.listed.changed_at_ns} {candidate.settings}"


def _batches(candidates: list[_Candidate]) -> Iterator[list[_Candidate]]:
    batch: list[_Candidate] = []
    for candidate in candidates:
        batch.append(candidate)
        if len(batch) >= MAX_BATCH_FILES or sum(x.listed.size for x in batch) >= MAX_BATCH_BYTES:
            yield batch
            batch = []
    yield from filter(None, [batch])


def _read_batch(
    source: Source, batch: list[_Candidate], seen: dict[Key, Seen], workers: Workers
) -> tuple[dict[Key, Seen], dict[Key, pd.DataFrame]]:
    """What to record of each file, and the rows of those whose content is new and readable."""
    records, unread = {}, {}
    for candidate in batch:
        key, is_settled = (
            candidate.key,
            time.time_ns() - candidate.listed.changed_at_ns > SETTLING_NS,
        )
        try:
            content = read_bytes(Path(candidate.listed.path))
        except InputError as error:
            records[key] = Seen("", str(error), None)
            continue
        digest = f"{hashlib.sha256(content).hexdigest()} {candidate.settings}"
        is_same = key in seen and seen[key].digest == digest
        records[key] = Seen(
            digest, seen[key].error if is_same else None, _status(candidate) if is_settled else None
        )
        if not is_same:
            unread[key] = replace(candidate.file, content=content)

    given = list(unread.values())
    shares = [given[x.start : x.stop] for x in workers.shares(len(given))] if given else []
    work = partial(_read_files, source.read)
    answers = workers.map(work, shares) or [
        (workers.map(work, [[file]]) or [[f"{file.name}: reading it killed a worker"]])[0]
        for file in given
    ]
    rows = {}
    for key, answer in zip(unread, (x for share in answers for x in share), strict=True):
        if isinstance(answer, str):
            records[key] = records[key]._replace(error=answer)
        else:
            rows[key] = answer
    if rows:
        log.info(
            "Read %s", unread[next(iter(rows))].name if len(rows) == 1 else f"{len(rows)} files"
        )
    return records, rows


def _read_files(
    read: Callable[[File], pd.DataFrame], given: list[File]
) -> list[pd.DataFrame | str]:
    """Each file's rows, or why it has none. This is what a worker runs."""
    answers: list[pd.DataFrame | str] = []
    for file in given:
        try:
            answers.append(read(file))
        except InputError as error:
            answers.append(str(error))
        # Whatever a file does to a reader, it must not cost the forecast.
        except Exception as error:  # noqa: BLE001
            answers.append(f"{file.name}: could not be read: {error!r}")
    return answers


def _store(
    source: Source,
    home: Home,
    database: Database,
    records: dict[Key, Seen | None],
    rows: dict[Key, pd.DataFrame],
    known: set[Key],
) -> None:
    frame = pd.DataFrame(columns=source.table.column_names)
    if rows:
        keys = np.repeat(np.array(list(rows), object), list(map(len, rows.values())), axis=0)
        frame = pd.concat(rows.values(), ignore_index=True).assign(site=keys[:, 0], file=keys[:, 1])
        _warn_if_before_start(frame, source, home.config.start)
    with database.writing() as session:
        files.record_files(session, source.folder, records)
        if rows or known:
            changes = files.replace_rows(session, source.table, known, frame)
            firsts = {
                x: _local_date(at, home.config.sites[x].timezone) for x, at in changes.items()
            }
            session.outdate(tables_resting_on(source.table, home.config.fusion), firsts)


def _local_date(moment: date, timezone: str) -> date:
    return moment.astimezone(ZoneInfo(timezone)).date() if isinstance(moment, datetime) else moment


def _warn_if_before_start(rows: pd.DataFrame, source: Source, start: date) -> None:
    lasts = rows["date" if "date" in rows else "period_start"].groupby(rows["site"]).max()
    for site in lasts.index[lasts.dt.date < start]:
        log.warning(
            "inbox/%s/%s: what was read ends before `start` (%s), so it is not used",
            site,
            source.folder,
            start,
        )
