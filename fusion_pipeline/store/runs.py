"""The table `runs`, and what else changes in the database when a run is set aside or comes back."""

from collections.abc import Collection
from datetime import date, datetime
from typing import NamedTuple

from fusion_pipeline.store import schema
from fusion_pipeline.store.session import Session, quoted

# So many trusted runs stay listed, and can still be set aside: with hourly runs, two months'.
TRUSTED_RUNS_KEPT = 1000


class Run(NamedTuple):
    """A row of `runs`; see its columns."""

    run_number: int
    clock_at: datetime
    witness: str | None = None
    error_s: float | None = None
    is_checked: bool = False
    fits_log: bool = False
    is_trusted: bool = True
    is_settled: bool = False


_SELECT = f"SELECT {quoted(Run._fields)} FROM runs"


def last_run(session: Session) -> Run | None:
    """The run whose number new rows get."""
    rows = session.execute(f"{_SELECT} ORDER BY run_number DESC LIMIT 1").fetchall()
    return Run(*rows[0]) if rows else None


def open_runs(session: Session) -> list[Run]:
    """The runs that are not settled, in the order in which they were made."""
    rows = session.execute(f"{_SELECT} WHERE NOT is_settled ORDER BY run_number").fetchall()
    return [Run(*row) for row in rows]


def save_run(session: Session, run: Run) -> None:
    """Stores the run, in place of any with its number."""
    session.execute("DELETE FROM runs WHERE run_number = ?", [run.run_number])
    values = ", ".join("?" * len(run))
    session.execute(f"INSERT INTO runs ({quoted(Run._fields)}) VALUES ({values})", list(run))


def settle_old_runs(session: Session) -> None:
    """Forgets the oldest trusted runs. Those that are set aside among them stay so for good."""
    query = "SELECT run_number FROM runs WHERE is_trusted ORDER BY ALL DESC LIMIT 1 OFFSET ?"
    for (newest_dropped,) in session.execute(query, [TRUSTED_RUNS_KEPT]).fetchall():
        session.execute("DELETE FROM runs WHERE is_trusted AND run_number <= ?", [newest_dropped])
        session.execute("UPDATE runs SET is_settled = true WHERE run_number < ?", [newest_dropped])


def adopt_later_rows(session: Session, after: datetime) -> None:
    """Lists one run for all rows that have none yet, and that are stamped after this moment."""
    stamps = []
    for table, stamp in schema.RUN_STAMPS.items():
        session.execute(
            f"UPDATE {table.name} SET run_number = 0 WHERE run_number IS NULL AND {stamp} > ?",
            [after],
        )
        query = f"SELECT max({stamp}) FROM {table.name} WHERE run_number = 0"
        stamps += [latest for (latest,) in session.execute(query).fetchall() if latest]
    if stamps:
        save_run(session, Run(run_number=0, clock_at=max(stamps)))


def switch_trust(session: Session, numbers: Collection[int], first: date, last: date) -> None:
    """Sets these runs aside or brings them back, and outdates all that may rest on them.

    Those are the days from `first` on, and any earlier ones whose weather they have fetched.
    Computed rows after `last` are deleted, since no run would replace them.
    """
    is_switched = "run_number IN (SELECT unnest(?))"
    session.execute(
        f"UPDATE runs SET is_trusted = NOT is_trusted WHERE {is_switched}", [[*numbers]]
    )
    # A day begins up to a day before it does in UTC.
    [(first_weather,)] = session.execute(
        f"SELECT min(period_start)::DATE - 1 FROM fetched_weather WHERE {is_switched}", [[*numbers]]
    ).fetchall()
    first = min(first, first_weather or first)
    for table in schema.COMPUTED_TABLES:
        session.execute(f"DELETE FROM {table.name} WHERE date > ?", [last])
        if schema.FINGERPRINT in table.columns:
            session.execute(f"UPDATE {table.name} SET fingerprint = NULL WHERE date >= ?", [first])


def logged_until(session: Session) -> datetime | None:
    """The time of the newest reading of any site; None if there is none."""
    [(newest,)] = session.execute(
        """
        SELECT greatest(
            (SELECT max(period_end) FROM raw_inverter_logs),
            (SELECT max(date)::TIMESTAMPTZ FROM raw_forecasts WHERE y_actual IS NOT NULL)
        )
        """
    ).fetchall()
    return newest
