"""Keeps one Dagster daemon running for a home, however many commands stand by."""

import logging
import time

import filelock

from fusion_pipeline.assets.instance import DAEMON_LOCK, instance_folder, is_served, try_to_take
from fusion_pipeline.assets.processes import ProcessGroup
from fusion_pipeline.config import Home
from fusion_pipeline.errors import InputError

log = logging.getLogger(__name__)

DAEMON_MODULE = "fusion_pipeline.assets.daemon"
GIVES_WAY_FLAG = "--gives-way"
# The pause before a restart doubles while the daemon keeps failing.
SHORTEST_PAUSE_S = 2
LONGEST_PAUSE_S = 300


class DaemonKeeper:
    """Starts the daemon when the home has none, and again whenever it ends.

    One that `gives_way` leaves the daemon to `fusion serve`, which has the services' keys.
    """

    def __init__(self, home: Home, gives_way: bool) -> None:
        self._home = home
        self._gives_way = gives_way
        self._lock = filelock.FileLock(instance_folder(home) / DAEMON_LOCK)
        self._daemon: ProcessGroup | None = None
        self._started_at_s = 0.0
        self._next_try_at_s = 0.0
        self._pause_s = SHORTEST_PAUSE_S
        self._settings_error: str | None = None

    def tend(self) -> None:
        """Does what is due. Call it about once a second."""
        if self._daemon is None:
            if time.monotonic() >= self._next_try_at_s:
                self._try_to_start()
            return
        status = self._daemon.exit_status()
        if status is None:
            return
        self.close()
        if status != 0:
            self._pause_after_failure(status)

    def close(self) -> None:
        """Ends the daemon and its run, and lets another command take over."""
        if self._daemon is not None:
            self._daemon.close()
            self._daemon = None
            self._lock.release()

    def _try_to_start(self) -> None:
        self._next_try_at_s = time.monotonic() + SHORTEST_PAUSE_S
        if self._gives_way and is_served(self._home):
            return
        if not self._are_settings_sound() or not try_to_take(self._lock):
            return
        arguments = [GIVES_WAY_FLAG] if self._gives_way else []
        self._daemon = ProcessGroup(self._home, DAEMON_MODULE, arguments)
        self._started_at_s = time.monotonic()

    def _are_settings_sound(self) -> bool:
        """Logs each new fault once."""
        try:
            Home.load(self._home.path)
        except InputError as error:
            if str(error) != self._settings_error:
                log.error("No run starts until this is mended: %s", error)
            self._settings_error = str(error)
            return False
        self._settings_error = None
        return True

    def _pause_after_failure(self, status: int) -> None:
        now_s = time.monotonic()
        if now_s - self._started_at_s > LONGEST_PAUSE_S:
            self._pause_s = SHORTEST_PAUSE_S
        log.error(
            "Dagster's daemon ended with status %d. It starts again in %g s.", status, self._pause_s
        )
        self._next_try_at_s = now_s + self._pause_s
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
