"""Sees to it that a `fusion run` ends, though no daemon has launched it.

It watches itself for progress. Once it is frozen or dead it cannot, and so `fusion serve`,
`fusion ui` and every later `fusion run` watch it too.
"""

import os
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import record_failed_run
from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.heartbeat import Heartbeat, Watchdog, kill_with_children

# A command's heartbeat is named by this, its process's number and a random part.
HEARTBEAT_PREFIX = "command-"
# The command holds this file among its heartbeat's, and the system frees it when the command dies.
LOCK = "lock"
LOOKS_EVERY_S = 2


class CommandWatch:
    """Ends the commands of a home that hang, and records them and those that have died."""

    def __init__(self) -> None:
        self._watchdogs: dict[Heartbeat, Watchdog] = {}

    @property
    def awaits_a_sign(self) -> bool:
        """Whether some command has yet to show that it lives."""
        return not all(watchdog.has_seen_life for watchdog in self._watchdogs.values())

    def look(self, home: Home) -> None:
        """Call it every few seconds."""
        watchdogs = {}
        for heartbeat, pid in _commands(home):
            if not _is_locked(heartbeat):
                if _claim(heartbeat):
                    _record(home, heartbeat, "died, as happens when memory runs out")
                continue
            watchdog = self._watchdogs.get(heartbeat) or Watchdog(heartbeat, pid)
            hang = watchdog.look()
            if not _is_process_of(heartbeat, pid):
                continue
            if hang:
                _end(home, heartbeat, pid, hang)
            else:
                watchdogs[heartbeat] = watchdog
        self._watchdogs = watchdogs


@contextmanager
def watched(home: Home) -> Iterator[None]:
    """The block is a run of this process. Within another such block, it changes nothing."""
    if progress.signal() is not None:
        yield
        return
    watch = CommandWatch()
    # A frozen command may hold the database, for which this one would not wait long enough.
    watch.look(home)
    while watch.awaits_a_sign:
        time.sleep(LOOKS_EVERY_S)
        watch.look(home)

    is_over = threading.Event()

    def keep_looking() -> None:
        while not is_over.wait(LOOKS_EVERY_S):
            watch.look(home)

    name = f"{HEARTBEAT_PREFIX}{os.getpid()}-{uuid.uuid4().hex}"
    heartbeat = Heartbeat.named(name, home.path / "dagster")
    with ExitStack() as stack:
        stack.enter_context(_locked(heartbeat))
        stack.callback(heartbeat.remove)
        stack.enter_context(heartbeat.beating())
        stack.callback(is_over.set)
        threading.Thread(target=keep_looking, daemon=True).start()
        yield


def _commands(home: Home) -> Iterator[tuple[Heartbeat, int]]:
    """Each one's heartbeat and process number. A command beats only once it holds its lock."""
    for heartbeat in Heartbeat.all_named(HEARTBEAT_PREFIX, home.path / "dagster"):
        pid = heartbeat.folder.name.split("-")[1]
        if pid.isdecimal() and os.access(heartbeat.beat_file, os.F_OK):
            yield heartbeat, int(pid)


@contextmanager
def _locked(heartbeat: Heartbeat) -> Iterator[None]:
    lock = filelock.FileLock(heartbeat.folder / LOCK)
    try:
        heartbeat.folder.mkdir(parents=True)
        lock.acquire()
    except OSError as error:
        folder = heartbeat.folder.parent
        raise FusionError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _is_locked(heartbeat: Heartbeat) -> bool:
    try:
        with filelock.FileLock(heartbeat.folder / LOCK, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, filelock.Timeout)


def _is_process_of(heartbeat: Heartbeat, pid: int) -> bool:
    """A command in another container has a number that means some other process here."""
    with suppress(psutil.Error):
        lock = (heartbeat.folder / LOCK).resolve()
        return any(Path(file.path) == lock for file in psutil.Process(pid).open_files())
    return False


def _end(home: Home, heartbeat: Heartbeat, pid: int, hang: str) -> None:
    """The command goes first, since it may hold the lock of the list of problems."""
    if not _claim(heartbeat):
        return
    kill_with_children(pid)
    _record(home, heartbeat, f"{hang}, and was ended")
    if pid == os.getpid():
        # The main thread is the one that hangs, so no exception would reach it.
        os._exit(1)


def _claim(heartbeat: Heartbeat) -> bool:
    """Of several watchers, only one gets True. None does for a command that has just ended well."""
    try:
        heartbeat.beat_file.unlink()
    except OSError:
        return False
    return True


def _record(home: Home, heartbeat: Heartbeat, fate: str) -> None:
    heartbeat.remove()
    record_failed_run(home, f"A `fusion run` {fate}")
