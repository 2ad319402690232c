"""Keeps one Dagster daemon running for a home, however many commands stand by.

Locks in the home's `dagster/` folder say who runs it, and a process group lets it end together with
its runs. Dagster is not imported here, so the command that stands by stays small.
"""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import filelock
import psutil

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import record_failed_run
from fusion_pipeline.serve.commands import CommandWatch
from fusion_pipeline.util.errors import FusionError, InputError
from fusion_pipeline.util.heartbeat import Heartbeat, Watchdog
from fusion_pipeline.util.text import write_atomically

log = logging.getLogger(__name__)

# The UI and the daemon must name the same module: a queued run finds its code by that name.
DEFINITIONS_MODULE = "fusion_pipeline.definitions"
SERVE_LOCK = "serve.lock"
DAEMON_LOCK = "daemon.lock"
# `is_served` holds the lock for an instant, which must not look like a second server.
SERVE_LOCK_WAIT_S = 0.5

# A run needs a moment to record that it was interrupted. Docker allows a stop ten seconds in all.
END_WAIT_S = 5
POLL_S = 0.05

DAEMON_MODULE = "fusion_pipeline.serve.daemon"
GIVES_WAY_FLAG = "--gives-way"
# The pause before a restart doubles while the daemon keeps failing.
SHORTEST_PAUSE_S = 2
LONGEST_PAUSE_S = 300
# A daemon may die by chance. So many failures in a row are a problem.
FAILURES_TO_RECORD = 3
# The exit status of a daemon that has recorded why it fails.
RECORDED_STATUS = 3
# Looking for hangs lists all processes, so it is not done at each call.
LOOKS_EVERY_S = 5


def instance_folder(home: Home) -> Path:
    """The home's DAGSTER_HOME. Settings that are already there are left as they are."""
    settings = home.path / "dagster" / "dagster.yaml"
    if not settings.exists():
        write_atomically(settings, files(__package__).joinpath("dagster.yaml").read_text("utf-8"))
    return settings.parent


def daemon_heartbeat(home: Home) -> Heartbeat:
    """That of the home's one daemon."""
    return Heartbeat.named("daemon", instance_folder(home))


def settings_state(home: Home) -> dict[Path, bytes]:
    """The content of those files of settings that can be read."""
    state = {}
    for path in home.settings_paths:
        with suppress(OSError):
            state[path] = path.read_bytes()
    return state


def try_to_take(lock: filelock.BaseFileLock, wait_s: float = 0) -> bool:
    """Whether the lock was free, and is now held. The system frees it when its process dies."""
    try:
        lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        return False
    except OSError as error:
        raise FusionError(f"{lock.lock_file}: cannot be written: {error.strerror}") from None
    return True


@contextmanager
def as_only_server(home: Home) -> Iterator[None]:
    """Marks the home as served. Raises FusionError if it already is."""
    lock = filelock.FileLock(instance_folder(home) / SERVE_LOCK)
    if not try_to_take(lock, SERVE_LOCK_WAIT_S):
        raise FusionError(f"{home.path}: another `fusion serve` is running for this home")
    try:
        yield
    finally:
        lock.release()


def is_served(home: Home) -> bool:
    """Whether a `fusion serve` is running for the home."""
    lock = filelock.FileLock(instance_folder(home) / SERVE_LOCK)
    if not try_to_take(lock):
        return True
    lock.release()
    return False


class ProcessGroup:
    """A Python module that runs on the home's Dagster instance, as a process group of its own.

    Members stay in the group when their parent dies, so none is lost sight of.
    """

    def __init__(self, home: Home, module: str, arguments: list[str]) -> None:
        folder = instance_folder(home)
        self._leader = subprocess.Popen(
            [sys.executable, "-m", module, *arguments],
            cwd=folder,
            env=os.environ | {"FUSION_HOME": str(home.path), "DAGSTER_HOME": str(folder)},
            # Nothing is written to it. `end_with_parent` waits for it to close.
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    @property
    def pid(self) -> int:
        """That of the first process."""
        return self._leader.pid

    def exit_status(self) -> int | None:
        """That of the first process, and None while it runs."""
        return self._leader.poll()

    def close(self) -> None:
        """Asks all members to end, kills those that take too long, and waits for them."""
        for stop_signal in (signal.SIGTERM, signal.SIGKILL):
            # macOS refuses to signal a group of zombies.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._leader.pid, stop_signal)
            deadline_s = time.monotonic() + END_WAIT_S
            while self._has_members() and time.monotonic() < deadline_s:
                time.sleep(POLL_S)
        self._leader.communicate()

    def _has_members(self) -> bool:
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                is_member = os.getpgid(process.pid) == self._leader.pid
                if is_member and process.status() != psutil.STATUS_ZOMBIE:
                    return True
        return False


def end_with_parent() -> None:
    """For the first process of a ProcessGroup: kills the group if its parent is killed."""

    def wait_and_kill() -> None:
        # The lock of `sys.stdin` must not be held when Python exits, so this reads below it.
        os.read(sys.stdin.fileno(), 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=wait_and_kill, daemon=True).start()


class DaemonKeeper:
    """Starts the daemon when the home has none, and again whenever it ends or hangs.

    One that `gives_way` leaves the daemon to `fusion serve`, which has the services' keys.
    """

    def __init__(self, home: Home, gives_way: bool) -> None:
        self._home = home
        self._gives_way = gives_way
        self._lock = filelock.FileLock(instance_folder(home) / DAEMON_LOCK)
        self._daemon: ProcessGroup | None = None
        self._watchdog: Watchdog | None = None
        self._commands = CommandWatch()
        self._next_look_at_s = 0.0
        self._started_at_s = 0.0
        self._next_try_at_s = 0.0
        self._failures_in_a_row = 0
        self._settings_error: str | None = None

    def tend(self) -> None:
        """Does what is due. Call it about once a second."""
        if time.monotonic() >= self._next_look_at_s:
            self._next_look_at_s = time.monotonic() + LOOKS_EVERY_S
            self._end_what_hangs()
        if self._daemon is None:
            if time.monotonic() >= self._next_try_at_s:
                self._try_to_start()
            return
        status = self._daemon.exit_status()
        if status is None:
            return
        self.close()
        if status != 0:
            cause = f"Dagster's daemon ended with status {status}"
            self._pause_after_failure(cause)
            if self._failures_in_a_row >= FAILURES_TO_RECORD and status != RECORDED_STATUS:
                record_failed_run(self._home, f"{cause}, again and again. See the server's log")

    def close(self) -> None:
        """Ends the daemon and its run, and lets another command take over."""
        if self._daemon is not None:
            self._daemon.close()
            self._daemon = None
            self._watchdog = None
            self._lock.release()

    def _end_what_hangs(self) -> None:
        self._commands.look(self._home)
        if self._watchdog and (hang := self._watchdog.look()):
            self.close()
            cause = f"Dagster's daemon {hang}, and was ended"
            self._pause_after_failure(cause)
            record_failed_run(self._home, cause)

    def _try_to_start(self) -> None:
        self._next_try_at_s = time.monotonic() + SHORTEST_PAUSE_S
        if self._gives_way and is_served(self._home):
            return
        if not self._are_settings_sound() or not try_to_take(self._lock):
            return
        arguments = [GIVES_WAY_FLAG] if self._gives_way else []
        self._daemon = ProcessGroup(self._home, DAEMON_MODULE, arguments)
        heartbeat = daemon_heartbeat(self._home)
        # The daemon itself watches its children, which are runs.
        self._watchdog = Watchdog(heartbeat, self._daemon.pid, with_children=False)
        self._started_at_s = time.monotonic()

    def _are_settings_sound(self) -> bool:
        """Records each new fault once, for the sites of the last sound settings."""
        try:
            self._home = Home.load(self._home.path)
        except InputError as error:
            if str(error) != self._settings_error:
                record_failed_run(self._home, f"No run starts until this is mended: {error}")
            self._settings_error = str(error)
            return False
        self._settings_error = None
        return True

    def _pause_after_failure(self, cause: str) -> None:
        now_s = time.monotonic()
        if now_s - self._started_at_s > LONGEST_PAUSE_S:
            self._failures_in_a_row = 0
        pause_s = min(SHORTEST_PAUSE_S * 2**self._failures_in_a_row, LONGEST_PAUSE_S)
        log.error("%s. It starts again in %g s.", cause, pause_s)
        self._next_try_at_s = now_s + pause_s
        self._failures_in_a_row += 1
