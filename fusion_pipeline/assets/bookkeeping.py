"""Cheaper writes to Dagster's SQLite files.

Dagster opens a connection for each statement. Closing the last one to a file makes SQLite merge
and sync its write-ahead log, which on a slow disk costs far more than the forecasts do.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from sqlalchemy import event
from sqlalchemy.pool import Pool


@contextmanager
def fewer_disk_syncs() -> Iterator[None]:
    """Keeps an idle connection to each of Dagster's files, and syncs them less often.

    A power cut may then lose Dagster's last events, but it cannot damage the files.
    """
    held: set[str] = set()
    with ExitStack() as stack:

        def on_connect(connection: object, record: object) -> None:
            if not isinstance(connection, sqlite3.Connection):
                return
            if connection.execute("PRAGMA journal_mode").fetchone() != ("wal",):
                return
            connection.execute("PRAGMA synchronous = NORMAL")
            _, _, path = connection.execute("PRAGMA database_list").fetchone()
            if path not in held:
                held.add(path)
                idle = stack.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
                # A connection holds its file only once it has read from it.
                idle.execute("PRAGMA schema_version").fetchall()

        event.listen(Pool, "connect", on_connect)
        stack.callback(event.remove, Pool, "connect", on_connect)
        yield
