"""What is known of the inbox's files, and their rows."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.store.schema import INBOX_FILES, Table
from fusion_pipeline.store.session import Session

# A site and a file's name within one of its folders.
Key = tuple[str, str]


class Seen(NamedTuple):
    digest: str
    error: str | None
    status: str | None


def seen_files(session: Session, folder: str) -> dict[Key, Seen]:
    query = "SELECT site, file, digest, error, status FROM inbox_files WHERE folder = ?"
    return {(x[0], x[1]): Seen(*x[2:]) for x in session.execute(query, [folder]).fetchall()}


def sites_with_files(session: Session, folder: str) -> set[str]:
    query = "SELECT DISTINCT site FROM inbox_files WHERE folder = ?"
    return {site for (site,) in session.execute(query, [folder]).fetchall()}


def unreadable_files(session: Session) -> dict[str, str]:
    """By site, the error of one such file."""
    query = "SELECT site, min(error) FROM inbox_files WHERE error IS NOT NULL GROUP BY site"
    return dict(session.execute(query).fetchall())


def record_files(session: Session, folder: str, files: dict[Key, Seen | None]) -> None:
    """None forgets a file."""
    _name_files(session, files)
    session.execute(
        "DELETE FROM inbox_files WHERE folder = ? "
        "AND (site, file) IN (SELECT (site, file) FROM named)",
        [folder],
    )
    rows = [(site, folder, file, *seen) for (site, file), seen in files.items() if seen]
    session.insert(INBOX_FILES, pd.DataFrame(rows, columns=INBOX_FILES.column_names))


def replace_rows(
    session: Session, table: Table, known: Collection[Key], rows: pd.DataFrame
) -> dict[str, datetime]:
    """Stores `rows` in place of those of the `known` files. Returns each site's first change.

    A file is written from its first change on, so a log that grows costs only its new rows.
    """
    time = "date" if "date" in table.column_names else "period_start"
    changed = "given"
    with session.given(table, rows):
        if known:
            _name_files(session, known)
            columns = ", ".join(f'"{name}"' for name in table.column_names)
            stored = f"SELECT {columns} FROM {table.name} SEMI JOIN named USING (site, file)"
            changed = f"((FROM given EXCEPT {stored}) UNION ALL ({stored} EXCEPT FROM given))"
        session.execute(
            "CREATE OR REPLACE TEMP TABLE changes AS "
            f"SELECT site, file, min({time}) AS first FROM {changed} GROUP BY ALL"
        )
        if known:
            session.execute(
                f"DELETE FROM {table.name} AS x USING changes "
                f"WHERE x.site = changes.site AND x.file = changes.file AND x.{time} >= first"
            )
        session.execute(
            f"INSERT INTO {table.name} BY NAME SELECT given.* "
            f"FROM given JOIN changes USING (site, file) WHERE {time} >= first ORDER BY {time}"
        )
    return dict(session.execute("SELECT site, min(first) FROM changes GROUP BY site").fetchall())


def last_reading(
    session: Session, site: str, until: datetime, max_length_h: float
) -> datetime | None:
    [(last,)] = session.execute(
        """
        SELECT max(period_end) FROM raw_inverter_logs
        WHERE site = ? AND period_end <= ? AND epoch(period_end - period_start) <= ? * 3600
        """,
        [site, until, max_length_h],
    ).fetchall()
    return last


def _name_files(session: Session, keys: Collection[Key]) -> None:
    session.execute(
        "CREATE OR REPLACE TEMP TABLE named AS "
        "SELECT unnest(?::VARCHAR[]) AS site, unnest(?::VARCHAR[]) AS file",
        [[site for site, _ in keys], [file for _, file in keys]],
    )
