"""One daemon for a home, started again when it ends. A small script stands in for it."""

import os
import subprocess
import sys
from contextlib import ExitStack, closing
from types import SimpleNamespace

import psutil
import pytest

from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.serve import keeper
from fusion_pipeline.serve.keeper import as_only_server, instance_folder
from fusion_pipeline.util import heartbeat
from fusion_pipeline_tests.homes import write_settings
from fusion_pipeline_tests.standing import is_alive, wait_for, write_module

# Its child is a run that will not listen to SIGTERM.
WITH_STUBBORN_RUN = """
import os, signal, time
if os.fork() == 0:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.symlink(str(os.getpid()), "run")
time.sleep(600)
"""


@pytest.fixture
def home(tmp_path):
    return write_settings(tmp_path, 1)


@pytest.fixture
def clock(monkeypatch):
    """The keeper's clock. It stands still until a test moves `now_s`."""
    clock = SimpleNamespace(now_s=0)
    monkeypatch.setattr(keeper, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


@pytest.fixture
def daemons(monkeypatch):
    """The daemons that keepers have started. None of them is a process."""
    started = []

    class Daemon:
        pid = os.getpid()

        def __init__(self, home, module, arguments):
            self.arguments = arguments
            self.status = None
            self.is_closed = False
            started.append(self)

        def exit_status(self):
            return self.status

        def close(self):
            self.is_closed = True

    monkeypatch.setattr(keeper, "ProcessGroup", Daemon)
    return started


@pytest.fixture
def new_keeper(home):
    with ExitStack() as stack:
        yield lambda gives_way: stack.enter_context(closing(keeper.DaemonKeeper(home, gives_way)))


def tend_for(seconds, clock, *keepers):
    for _ in range(seconds):
        clock.now_s += 1
        for each in keepers:
            each.tend()


def stubborn_run(home):
    link = instance_folder(home) / "run"
    wait_for(link.is_symlink)
    return psutil.Process(int(link.readlink().name))


def test_the_ui_leaves_the_daemon_to_the_server_and_takes_it_back(home, clock, daemons, new_keeper):
    ui = new_keeper(gives_way=True)
    server = new_keeper(gives_way=False)
    tend_for(5, clock, ui)
    with as_only_server(home):
        tend_for(5, clock, ui, server)
        assert len(daemons) == 1
        daemons[0].status = 0
        tend_for(5, clock, ui)
        tend_for(5, clock, ui, server)
        server.close()
    tend_for(5, clock, ui)
    assert [daemon.arguments for daemon in daemons] == [["--gives-way"], [], ["--gives-way"]]
    assert [daemon.is_closed for daemon in daemons] == [True, True, False]


def test_a_failing_daemon_is_started_again_ever_more_slowly(
    home, clock, daemons, new_keeper, caplog
):
    server = new_keeper(gives_way=False)
    server.tend()

    def pause_after_failure_s():
        failed = daemons[-1]
        failed.status = -9
        server.tend()
        assert failed.is_closed
        for seconds in range(1, 1000):
            tend_for(1, clock, server)
            if daemons[-1] is not failed:
                return seconds
        return None

    pauses_s = [pause_after_failure_s() for _ in range(2)]
    assert current_problems(home) == []
    pauses_s += [pause_after_failure_s() for _ in range(8)]
    [problem] = current_problems(home)
    assert "ended with status -9, again and again" in problem.message
    assert pauses_s == [2, 4, 8, 16, 32, 64, 128, 256, 300, 300]
    assert "ended with status -9" in caplog.text
    clock.now_s += 3600
    assert pause_after_failure_s() == 2


def test_broken_settings_are_named_once_and_waited_out(home, clock, daemons, new_keeper, caplog):
    server = new_keeper(gives_way=False)
    (home.path / "fusion.toml").write_text("start =")
    tend_for(9, clock, server)
    assert not daemons
    assert caplog.text.count("fusion.toml: not valid TOML") == 1
    [problem] = current_problems(home)
    assert "fusion.toml: not valid TOML" in problem.message
    write_settings(home.path, 1)
    tend_for(5, clock, server)
    assert len(daemons) == 1


def test_a_frozen_daemon_is_named_and_replaced(home, clock, daemons, new_keeper, monkeypatch):
    server = new_keeper(gives_way=False)
    tend_for(5, clock, server)
    monkeypatch.setattr(heartbeat, "FROZEN_AFTER_S", 0)
    tend_for(4, clock, server)
    assert [daemon.is_closed for daemon in daemons] == [True, False]
    [problem] = current_problems(home)
    assert "Dagster's daemon froze" in problem.message


def test_closing_a_group_ends_even_a_stubborn_orphan(home, monkeypatch):
    monkeypatch.setattr(keeper, "END_WAIT_S", 0.2)
    write_module(home, "stand_in", WITH_STUBBORN_RUN)
    with closing(keeper.ProcessGroup(home, "stand_in", [])) as group:
        run = stubborn_run(home)
        run.parent().kill()
        assert wait_for(group.exit_status) == -9
        assert is_alive(run)
    wait_for(lambda: not is_alive(run))


def test_a_group_ends_when_its_parent_is_gone(home):
    watch = "from fusion_pipeline.serve.keeper import end_with_parent\nend_with_parent()\n"
    command = [sys.executable, "-W", "ignore", "-c", watch + WITH_STUBBORN_RUN]
    with subprocess.Popen(
        command, cwd=instance_folder(home), stdin=subprocess.PIPE, start_new_session=True
    ) as leader:
        run = stubborn_run(home)
        assert os.getpgid(run.pid) == leader.pid
        leader.stdin.close()
        wait_for(lambda: not is_alive(run))
