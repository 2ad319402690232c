"""Sees to it that a served home gets a backup each day.

The work is done by a process of its own, so the serving one needs neither DuckDB nor pandas.
"""

import time
from datetime import date

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import log_problems, record_problems
from fusion_pipeline.serve.keeper import ProcessGroup
from fusion_pipeline.store.archive import kept_backups
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.problems import Problem

BACKUP_MODULE = "fusion_pipeline.serve.backup"
FINDER = "backup"
# A backup takes a few minutes at most. One that hangs may hold the write lock.
MAX_BACKUP_S = 1800


def record_backup(home: Home, failure: str | None) -> None:
    """Lists why no backup was made or, without a `failure`, takes that problem off the list."""
    problems = []
    if failure:
        message = f"{failure.rstrip('.')}. The backup is tried again after each run."
        problems.append(Problem("backup_failing", message))
    log_problems(record_problems(home, {FINDER: problems})[FINDER])


class BackupKeeper:
    """Starts a backup when the newest is not of today, once a run has published a forecast."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._process: ProcessGroup | None = None
        self._ends_at_s = 0.0
        self._last_look: tuple[date, int] | None = None

    def tend(self) -> None:
        """Does what is due. Call it about once a second."""
        if self._process is None:
            if self._is_due():
                self._start()
            return
        status = self._process.exit_status()
        if status is None and time.monotonic() < self._ends_at_s:
            return
        self.close()
        if status is None:
            record_backup(self._home, f"The backup was ended after {MAX_BACKUP_S / 60:g} minutes")
        elif status != 0:
            record_backup(
                self._home, f"The backup's process ended with status {status}; see the log"
            )

    def close(self) -> None:
        """Ends a backup that is being made."""
        if self._process is not None:
            self._process.close()
            self._process = None

    def _is_due(self) -> bool:
        """It looks once each day and once after each run, so a failure is not tried without end."""
        try:
            published_at_ns = self._home.site_list_path.stat().st_mtime_ns
        except OSError:
            return False
        today = self._home.config.today()
        if self._last_look == (today, published_at_ns):
            return False
        self._last_look = (today, published_at_ns)
        backups = kept_backups(self._home.path)
        return not backups or backups[0].day != str(today)

    def _start(self) -> None:
        try:
            # The process names its backup by the day in the present settings' time zone.
            self._home = Home.load(self._home.path)
            self._process = ProcessGroup(self._home, BACKUP_MODULE, [])
        except (FusionError, OSError) as error:
            record_backup(self._home, f"The backup could not start: {error}")
        self._ends_at_s = time.monotonic() + MAX_BACKUP_S
