"""The inbox in the database: a record of each file, and its rows in the raw tables."""

from collections.abc import Collection, Container, Mapping
from datetime import date, datetime
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.store.schema import INBOX_FILES, Table
from fusion_pipeline.store.session import Session, quoted


class FileKey(NamedTuple):
    """A site, and a file's name within one of its folders."""

    site: str
    name: str


class FileRecord(NamedTuple):
    """What was found when a file was last opened; see the columns of `inbox_files`.

    Without a `status`, it is opened again next time.
    """

    digest: str = ""
    error: str | None = None
    status: str | None = None
    content_hash: str | None = None
    kept_until: datetime | None = None
    fault: str | None = None
    fault_end: datetime | None = None


def file_records(session: Session, folder: str, sites: Container[str]) -> dict[FileKey, FileRecord]:
    """The record of each known file in this folder of these sites."""
    query = f"SELECT site, file, {quoted(FileRecord._fields)} FROM inbox_files WHERE folder = ?"
    return {
        FileKey(site, name): FileRecord(*fields)
        for site, name, *fields in session.execute(query, [folder]).fetchall()
        if site in sites
    }


def forget_files(session: Session, folder: str, keys: Collection[FileKey]) -> None:
    """Drops the records of these files, but not their rows."""
    _name_files(session, dict.fromkeys(keys))
    session.execute(
        "DELETE FROM inbox_files WHERE folder = ? "
        "AND (site, file) IN (SELECT (site, file) FROM named)",
        [folder],
    )


def record_files(session: Session, folder: str, records: Mapping[FileKey, FileRecord]) -> None:
    """Stores `records` in place of any that these files had."""
    forget_files(session, folder, records)
    rows = [(key.site, folder, key.name, *record) for key, record in records.items()]
    session.insert(INBOX_FILES, pd.DataFrame(rows, columns=INBOX_FILES.column_names))


def replace_rows(
    session: Session, table: Table, replaced: Mapping[FileKey, datetime | None], rows: pd.DataFrame
) -> dict[str, date | datetime]:
    """Stores `rows` in place of those of the `replaced` files. Returns each site's first change.

    A replaced file keeps the rows that are over by its moment, if it has one. It is written from
    its first change on, so a log that grows costs only its new rows.
    """
    time = table.time_column
    is_kept = "date < kept_until" if table.is_daily else "period_end <= kept_until"
    is_replaced = (
        f"old.site = named.site AND old.file = named.file AND NOT coalesce({is_kept}, false)"
    )
    with session.given(table, rows):
        differing = "given"
        if replaced:
            _name_files(session, replaced)
            columns = quoted(table.column_names)
            stored = f"SELECT {columns} FROM {table.name} AS old SEMI JOIN named ON {is_replaced}"
            differing = f"((FROM given EXCEPT {stored}) UNION ALL ({stored} EXCEPT FROM given))"
        session.execute(
            "CREATE OR REPLACE TEMP TABLE changes AS "
            f"SELECT site, file, min({time}) AS first FROM {differing} GROUP BY ALL"
        )
        if replaced:
            session.execute(
                f"DELETE FROM {table.name} AS old USING changes, named WHERE {is_replaced} "
                f"AND old.site = changes.site AND old.file = changes.file AND old.{time} >= first"
            )
        session.execute(
            f"INSERT INTO {table.name} BY NAME SELECT given.* "
            f"FROM given JOIN changes USING (site, file) WHERE {time} >= first ORDER BY {time}"
        )
    return dict(session.execute("SELECT site, min(first) FROM changes GROUP BY site").fetchall())


def _name_files(session: Session, kept_until: Mapping[FileKey, datetime | None]) -> None:
    """Offers these files and their moments to SQL as the relation `named`."""
    sites = [key.site for key in kept_until]
    names = [key.name for key in kept_until]
    session.execute(
        "CREATE OR REPLACE TEMP TABLE named AS "
        "SELECT unnest(?::VARCHAR[]) AS site, unnest(?::VARCHAR[]) AS file, "
        "unnest(?::TIMESTAMPTZ[]) AS kept_until",
        [sites, names, list(kept_until.values())],
    )


def last_reading(
    session: Session, site: str, until: datetime, max_length_h: float
) -> datetime | None:
    """When the site's last logged interval of at most that length ends; None if it has none."""
    [(last,)] = session.execute(
        """
        SELECT max(period_end) FROM raw_inverter_logs
        WHERE site = ? AND period_end <= ? AND epoch(period_end - period_start) <= ? * 3600
        """,
        [site, until, max_length_h],
    ).fetchall()
    return last
