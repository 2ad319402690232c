"""A `fusion run` that is frozen or dead is ended and named by the next one."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.serve import commands
from fusion_pipeline.serve.commands import CommandWatch, watched
from fusion_pipeline.util import heartbeat as heartbeats
from fusion_pipeline_tests.homes import write_settings

# Leaves the files that `watched` does, under its own number or the one that it is given.
COMMAND = """
import fcntl, os, sys
folder = f"dagster/heartbeats/command-{sys.argv[1] or os.getpid()}-x"
os.makedirs(folder)
lock = open(f"{folder}/lock", "w")
fcntl.flock(lock, fcntl.LOCK_EX)
open(f"{folder}/beat", "w").close()
print(flush=True)
input()
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "LOOKS_EVERY_S", 0.01)
    return write_settings(tmp_path, 1)


@contextmanager
def command(home, pid=""):
    arguments = [sys.executable, "-S", "-c", COMMAND, str(pid)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(arguments, cwd=home.path, **pipes) as process:
        process.stdout.readline()
        try:
            yield process
        finally:
            process.kill()


def messages(home):
    return [problem.message for problem in current_problems(home)]


def test_a_frozen_command_is_ended_before_the_next_one_begins(home, monkeypatch):
    with command(home) as frozen:
        frozen.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(heartbeats, "FROZEN_AFTER_S", 0)
        # This test's own heartbeat would not meet that limit either.
        monkeypatch.setattr(commands, "LOOKS_EVERY_S", 600)
        with watched(home):
            assert frozen.wait(timeout=60) == -signal.SIGKILL
    assert messages(home) == ["A `fusion run` froze for 0 s, and was ended. Each run tries again."]


def test_a_command_that_died_is_named_once_and_a_sound_one_never(home, caplog):
    watch = CommandWatch()
    with watched(home), watched(home):
        assert len(list(home.path.glob("dagster/heartbeats/*"))) == 1
        watch.look(home)
        assert watch.awaits_a_sign
    with command(home):
        watch.look(home)
        assert messages(home) == []
    watch.look(home)
    watch.look(home)
    assert caplog.text.count("A `fusion run` died") == 1
    assert not list(home.path.glob("dagster/heartbeats/*"))


def test_a_process_that_only_has_a_command_s_number_is_spared(home, monkeypatch):
    monkeypatch.setattr(heartbeats, "FROZEN_AFTER_S", 0)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other, command(home, other.pid):
        CommandWatch().look(home)
    assert other.returncode == 0
    assert messages(home) == []
