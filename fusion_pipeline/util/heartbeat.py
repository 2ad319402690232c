"""Tells a process that hangs from one that is slow, by the signs of life that it gives.

A fixed deadline would end a long run each time that it is tried.
"""

import json
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.text import write_atomically

BEATS_EVERY_S = 5
FROZEN_AFTER_S = 60
# It exceeds the hour for which a run may wait for a lock, and leaves room for one slow fit.
STALLED_AFTER_S = 90 * 60
# After a longer gap between two looks, the watcher has been paused too, as in a paused container.
MAX_COUNTED_GAP_S = 10
KILL_WAIT_S = 5
POLL_S = 0.05


class RunStatus(NamedTuple):
    """How far a run has come. `time_left` is in words, and empty while it is unknown."""

    step: str
    percent_done: int
    time_left: str


@dataclass(frozen=True)
class Heartbeat:
    """A folder with files that one process touches, for others to see."""

    folder: Path

    @classmethod
    def named(cls, name: str, instance_folder: Path) -> "Heartbeat":
        return cls(instance_folder / "heartbeats" / name)

    @classmethod
    def all_named(cls, prefix: str, instance_folder: Path) -> list["Heartbeat"]:
        """Those whose names begin so."""
        with suppress(OSError):
            return [cls(x) for x in sorted(instance_folder.glob(f"heartbeats/{prefix}*"))]
        return []

    @property
    def beat_file(self) -> Path:
        return self.folder / "beat"

    @property
    def progress_file(self) -> Path:
        return self.folder / "progress"

    @property
    def status_file(self) -> Path:
        return self.folder / "status.json"

    @property
    def last_words_file(self) -> Path:
        """Where a process that fails may write why."""
        return self.folder / "last-words"

    @contextmanager
    def beating(self) -> Iterator[None]:
        """Beats from a thread while the block runs, and shows the progress that the block makes."""
        is_over = threading.Event()

        def keep_beating() -> None:
            while not is_over.wait(BEATS_EVERY_S):
                _touch(self.beat_file)

        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
        _touch(self.beat_file)
        thread = threading.Thread(target=keep_beating, daemon=True)
        thread.start()
        try:
            with progress.signalled_by(self.show_progress):
                yield
        finally:
            is_over.set()
            thread.join()

    def show_progress(self) -> None:
        """Any process on this machine may call it, such as a run's worker."""
        _touch(self.progress_file)

    @contextmanager
    def showing_status(self) -> Iterator[None]:
        """Keeps `status` current for the run in the block."""
        estimate = progress.Estimate()
        shown: tuple[str, int] | None = None

        def show(step: str, share: float) -> None:
            nonlocal shown
            estimate.note(step, share)
            percent_done = int(100 * estimate.share_done)
            # A fleet reports thousands of times.
            if (step, percent_done) == shown:
                return
            shown = (step, percent_done)
            status = RunStatus(step, percent_done, estimate.time_left)
            with suppress(FusionError):
                write_atomically(self.status_file, json.dumps(status))

        # Home Assistant is asked before the first step that reports.
        show("start", 0)
        with progress.listened_to(show):
            yield

    def status(self) -> RunStatus | None:
        """None if the process shows none."""
        with suppress(OSError, TypeError, ValueError):
            return RunStatus(*json.loads(self.status_file.read_bytes()))
        return None

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


class Watchdog:
    """Watches one process. A file's time is only compared with its last one, never with a clock."""

    def __init__(self, heartbeat: Heartbeat, pid: int, with_children: bool = True) -> None:
        self._with_children = with_children
        self._heartbeat = heartbeat
        self._pid = pid
        self._life = _Silence()
        self._progress = _Silence()

    @property
    def has_seen_life(self) -> bool:
        return self._life.was_broken

    def look(self) -> str | None:
        """How the process hangs, such as "froze for 60 s", or None. Call it every few seconds."""
        if self._life.length_s(self._sign_of_life()) >= FROZEN_AFTER_S:
            return f"froze for {FROZEN_AFTER_S:g} s"
        if self._progress.length_s(_touched_at(self._heartbeat.progress_file)) >= STALLED_AFTER_S:
            return f"made no progress for {STALLED_AFTER_S / 60:g} minutes"
        return None

    def _sign_of_life(self) -> object:
        """A value that keeps changing while the process and its children live."""
        cpu_times = None
        with suppress(psutil.Error):
            family = _family(self._pid) if self._with_children else [psutil.Process(self._pid)]
            if any(member.status() == psutil.STATUS_STOPPED for member in family):
                return psutil.STATUS_STOPPED
            # A long call into a library can keep the beating thread from its turn.
            cpu_times = family[0].cpu_times()
        return _touched_at(self._heartbeat.beat_file), cpu_times


class _Silence:
    """For how long a sign has stayed the same."""

    def __init__(self) -> None:
        self.was_broken = False
        self._sign: object = None
        self._looked_at_s: float | None = None
        self._length_s = 0.0

    def length_s(self, sign: object) -> float:
        now_s = time.monotonic()
        if self._looked_at_s is not None:
            if sign == self._sign:
                self._length_s += min(now_s - self._looked_at_s, MAX_COUNTED_GAP_S)
            else:
                self._length_s = 0
                self.was_broken = True
        self._sign = sign
        self._looked_at_s = now_s
        return self._length_s


def kill_with_children(pid: int) -> None:
    """Kills all of them but the calling process, and waits until their locks are free.

    A stopped process would not act on SIGTERM.
    """
    victims = []
    with suppress(psutil.Error):
        victims = [member for member in _family(pid) if member.pid != os.getpid()]
    for victim in victims:
        with suppress(psutil.Error):
            victim.kill()
    # Waiting as a parent does would take the exit status from the real parent.
    deadline_s = time.monotonic() + KILL_WAIT_S
    while any(map(is_running, victims)) and time.monotonic() < deadline_s:
        time.sleep(POLL_S)


def is_running(process: psutil.Process) -> bool:
    """Whether the process has yet to end."""
    with suppress(psutil.NoSuchProcess):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False


def _family(pid: int) -> list[psutil.Process]:
    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def _touch(path: Path) -> None:
    # A heartbeat that cannot be written must not cost the forecast.
    with suppress(OSError):
        path.touch()


def _touched_at(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns
    return None
