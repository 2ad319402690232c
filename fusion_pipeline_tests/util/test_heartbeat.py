"""Which processes count as hanging, on a clock that the tests move."""

import os
import signal
import subprocess
import time
from itertools import count
from types import SimpleNamespace

import psutil
import pytest

from fusion_pipeline.util import heartbeat as heartbeats
from fusion_pipeline.util import progress
from fusion_pipeline.util.heartbeat import Heartbeat, Watchdog, kill_with_children
from fusion_pipeline_tests.standing import is_alive, wait_for


@pytest.fixture
def heartbeat(tmp_path):
    return Heartbeat(tmp_path)


@pytest.fixture
def parent():
    """It sleeps, and so does its child."""
    with subprocess.Popen(["sh", "-c", "sleep 600 & read line"], stdin=subprocess.PIPE) as shell:
        process = psutil.Process(shell.pid)
        wait_for(lambda: process.children() and process.status() == psutil.STATUS_SLEEPING)
        yield process
        kill_with_children(shell.pid)


@pytest.fixture
def watch(monkeypatch, heartbeat):
    """Looks at a process, touching some files before each look. Gives the time and the verdict."""
    clock = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s, sleep=time.sleep)
    monkeypatch.setattr(heartbeats, "time", clock)
    monkeypatch.setattr(heartbeats, "STALLED_AFTER_S", 120)
    # The files' times run backwards, as after a jump of the wall clock.
    file_times_s = count(10**9, -1)

    def look(pid, touching=(), every_s=10, looks=20, **options):
        watchdog = Watchdog(heartbeat, pid, **options)
        for number in range(looks):
            for path in touching:
                path.touch()
                os.utime(path, (0, next(file_times_s)))
            if hang := watchdog.look():
                return number * every_s, hang
            clock.now_s += every_s
        return None

    return look


def test_a_run_may_be_long_but_must_beat_and_make_progress(watch, heartbeat, parent):
    assert watch(parent.pid, [heartbeat.beat_file, heartbeat.progress_file]) is None
    assert watch(parent.pid, [heartbeat.beat_file]) == (120, "made no progress for 2 minutes")
    assert watch(parent.pid) == (60, "froze for 60 s")


def test_a_pause_of_the_watcher_itself_is_not_held_against_the_run(watch, parent):
    assert watch(parent.pid, every_s=86_400, looks=3) is None


def test_a_process_that_computes_is_not_frozen(watch, parent, monkeypatch):
    cpu_times_s = count()
    monkeypatch.setattr(psutil.Process, "cpu_times", lambda process: next(cpu_times_s))
    assert watch(parent.pid) == (120, "made no progress for 2 minutes")


def test_a_stopped_worker_freezes_its_run_and_is_killed_with_it(watch, heartbeat, parent):
    [child] = parent.children()
    child.send_signal(signal.SIGSTOP)
    wait_for(lambda: child.status() == psutil.STATUS_STOPPED)
    signs = [heartbeat.beat_file, heartbeat.progress_file]
    assert watch(parent.pid, signs, with_children=False) is None
    assert watch(parent.pid, signs) == (60, "froze for 60 s")
    kill_with_children(parent.pid)
    assert not is_alive(parent)
    assert not is_alive(child)


def test_a_thread_beats_and_only_the_work_shows_progress(heartbeat, monkeypatch):
    monkeypatch.setattr(heartbeats, "BEATS_EVERY_S", 0.01)
    with heartbeat.beating():
        heartbeat.beat_file.unlink()
        wait_for(heartbeat.beat_file.exists)
        assert not heartbeat.progress_file.exists()
        list(progress.counted(["fit"], 1))
        assert heartbeat.progress_file.exists()
