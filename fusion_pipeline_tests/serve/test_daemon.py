"""What the daemon's process does beside Dagster's own threads."""

import shutil
import subprocess
import sys
from contextlib import ExitStack, nullcontext
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import dagster as dg
import pytest
from dagster._core.definitions.run_request import InstigatorType
from dagster._core.remote_origin import (
    RegisteredCodeLocationOrigin,
    RemoteInstigatorOrigin,
    RemoteRepositoryOrigin,
)
from dagster._core.scheduler.instigation import (
    InstigatorState,
    InstigatorStatus,
    SensorInstigatorData,
    TickData,
    TickStatus,
)

from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter import runs
from fusion_pipeline.dagster_adapter.instance import PID_TAG, with_process_launcher
from fusion_pipeline.dagster_adapter.runs import fail_stuck_runs
from fusion_pipeline.serve import daemon
from fusion_pipeline.serve.keeper import as_only_server, instance_folder
from fusion_pipeline_tests.homes import write_settings

Status = dg.DagsterRunStatus


@pytest.fixture(scope="module")
def home_to_copy(tmp_path_factory):
    """Copying Dagster's empty files is much faster than making them."""
    home = write_settings(tmp_path_factory.mktemp("home"), 1)
    with dg.DagsterInstance.from_config(str(instance_folder(home))):
        return home


@pytest.fixture
def home(home_to_copy, tmp_path):
    return Home.load(shutil.copytree(home_to_copy.path, tmp_path / "home"))


@pytest.fixture
def instance(home):
    with dg.DagsterInstance.from_ref(with_process_launcher(instance_folder(home))) as instance:
        yield instance


@pytest.fixture
def count_looks(home, instance, monkeypatch):
    """Runs the daemon without Dagster's threads, doing one action before each of its looks."""
    monkeypatch.setattr(daemon, "running_daemon", lambda *_: nullcontext(nothing))

    def run(*actions, gives_way=False, seconds_between=2):
        done = []

        def sleep(seconds):
            assert len(done) < len(actions), "the daemon should have ended"
            done.append(actions[len(done)]())

        clock = SimpleNamespace(sleep=sleep, monotonic=lambda: seconds_between * len(done))
        monkeypatch.setattr(daemon, "time", clock)
        daemon.run_daemon(home, gives_way)
        return len(done)

    return run


def nothing():
    pass


def add_run(instance, status, tags=None):
    return instance.add_run(dg.DagsterRun("job", status=status, tags=tags))


def status_of(instance, run):
    return instance.get_run_by_id(run.run_id).status


def add_sensor_with_tick(instance, ticked_at):
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("code"), "repository")
    state = InstigatorState(
        RemoteInstigatorOrigin(repository, "sensor"),
        InstigatorType.SENSOR,
        InstigatorStatus.STOPPED,
        SensorInstigatorData(last_tick_timestamp=ticked_at.timestamp(), cursor="seen"),
    )
    instance.add_instigator_state(state)
    tick = TickData(
        state.instigator_origin_id,
        "sensor",
        InstigatorType.SENSOR,
        TickStatus.SKIPPED,
        ticked_at.timestamp(),
        selector_id=state.selector_id,
    )
    instance.create_tick(tick)
    return state


def test_new_settings_end_the_daemon_once_no_run_is_going(home, instance, count_looks):
    run = add_run(instance, Status.STARTED)
    actions = [nothing, lambda: write_settings(home.path, 2), nothing]
    assert count_looks(*actions, lambda: instance.report_run_failed(run), nothing) == 4


def test_the_daemon_ends_after_a_day_and_that_of_the_ui_when_a_server_comes(home, count_looks):
    with ExitStack() as stack:
        actions = [nothing, lambda: stack.enter_context(as_only_server(home)), nothing]
        assert count_looks(*actions, gives_way=True) == 2
        assert count_looks(nothing, nothing, nothing, nothing, seconds_between=10 * 3600) == 3


def test_a_new_daemon_clears_up_and_has_the_sensor_look_afresh(instance, count_looks):
    abandoned = [add_run(instance, status) for status in (Status.STARTING, Status.CANCELING)]
    sensor = add_sensor_with_tick(instance, datetime.now(UTC) - timedelta(days=8))
    count_looks(nothing, seconds_between=25 * 3600)
    assert {status_of(instance, run) for run in abandoned} == {Status.FAILURE}
    assert not instance.get_ticks(sensor.instigator_origin_id, sensor.selector_id)
    [state] = instance.all_instigator_state()
    assert state.instigator_data == SensorInstigatorData()
    assert state.status is InstigatorStatus.STOPPED


def test_the_daemon_starts_even_if_pruning_fails(count_looks, monkeypatch):
    monkeypatch.setattr(runs, "prune", lambda *_: 1 / 0)
    assert count_looks(nothing, seconds_between=25 * 3600) == 1


def test_a_run_that_never_starts_fails_after_a_while(instance):
    stuck = add_run(instance, Status.NOT_STARTED)
    going = add_run(instance, Status.STARTED)
    fail_stuck_runs(instance, datetime.now(UTC))
    assert status_of(instance, stuck) is Status.NOT_STARTED
    fail_stuck_runs(instance, datetime.now(UTC) + timedelta(hours=1))
    assert status_of(instance, stuck) is Status.FAILURE
    assert status_of(instance, going) is Status.STARTED


def test_terminating_a_run_ends_its_own_process_and_no_other(instance):
    run = add_run(instance, Status.STARTED)
    waiting = [sys.executable, "-c", "input()", run.run_id]
    with subprocess.Popen(waiting, stdin=subprocess.PIPE) as process:
        earlier = add_run(instance, Status.STARTED, {PID_TAG: str(process.pid)})
        instance.add_run_tags(run.run_id, {PID_TAG: str(process.pid)})
        assert not instance.run_launcher.terminate(earlier.run_id)
        assert instance.run_launcher.terminate(run.run_id)
    assert process.returncode == -15
    assert status_of(instance, run) is Status.CANCELING
