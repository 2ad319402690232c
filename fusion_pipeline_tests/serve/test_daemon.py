"""What the daemon's process does beside Dagster's own threads."""

import os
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
from fusion_pipeline.dagster_adapter.instance import with_process_launcher
from fusion_pipeline.dagster_adapter.launcher import Failure
from fusion_pipeline.dagster_adapter.runs import PID_TAG, fail_stuck_runs
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.serve import daemon
from fusion_pipeline.serve.keeper import RECORDED_STATUS, as_only_server, instance_folder
from fusion_pipeline.util import heartbeat
from fusion_pipeline_tests.homes import BRUSSELS, site_toml, write_settings
from fusion_pipeline_tests.standing import wait_for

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
    instance.report_dagster_event(
        dg.DagsterEvent("PIPELINE_START", "job", pid=os.getpid()), run.run_id
    )
    actions = [nothing, lambda: write_settings(home.path, 2), nothing]
    assert count_looks(*actions, lambda: instance.report_run_failed(run), nothing) == 4


def test_an_edited_horizon_file_is_a_change_of_the_settings(tmp_path):
    (tmp_path / "hills.txt").write_text("0,5,9,5")
    home = write_settings(tmp_path, 1, site_toml(place=BRUSSELS | {"horizon": "hills.txt"}))
    before = daemon.settings_state(home)
    (tmp_path / "hills.txt").write_text("0,5,8,5")
    assert daemon.settings_state(home) != before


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


def test_a_tick_in_the_future_ends_the_daemon_and_the_next_forgets_it(instance, count_looks):
    def tick_a_year_ahead():
        add_sensor_with_tick(instance, datetime.now(UTC) + timedelta(days=365))

    assert count_looks(nothing, tick_a_year_ahead, nothing, nothing) == 2
    assert count_looks(nothing, nothing, nothing, seconds_between=10 * 3600) == 3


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


def see_out(instance, run, code):
    """Has the launcher start this code as the run's process, and waits until it has seen it out."""
    instance.run_launcher.start(run.run_id, ["-S", "-c", code])
    wait_for(lambda: not instance.run_launcher.watched_run_ids)


def test_a_frozen_run_is_ended_and_fails_with_its_check(instance, monkeypatch):
    monkeypatch.setattr(heartbeat, "FROZEN_AFTER_S", 0)
    run = add_run(instance, Status.STARTED)
    see_out(instance, run, "import os, signal; os.kill(os.getpid(), signal.SIGSTOP)")
    [failure] = instance.run_launcher.failures
    assert failure.cause == "A run froze for 0 s, and was ended"
    assert runs.launched_process(instance.get_run_by_id(run.run_id)) is None
    assert status_of(instance, run) is Status.FAILURE
    key = dg.AssetCheckKey(dg.AssetKey("report"), "all_sites_done")
    [result] = instance.event_log_storage.get_asset_check_execution_history(key, limit=9)
    assert result.status.value == "FAILED"


def test_a_run_that_dies_is_a_failure_unless_it_was_cancelled_or_done(instance):
    for status in (Status.CANCELING, Status.SUCCESS, Status.STARTING):
        see_out(instance, add_run(instance, status), "import os; os.kill(os.getpid(), 9)")
    [failure] = instance.run_launcher.failures
    assert "was killed" in failure.cause
    statuses = [run.status for run in instance.get_runs(ascending=True)]
    assert statuses == [Status.CANCELED, Status.SUCCESS, Status.FAILURE]


def test_a_failure_is_recorded_unless_its_step_did_and_a_run_is_asked_for(
    home, instance, count_looks, monkeypatch
):
    monkeypatch.setattr(daemon, "open_instance", lambda *_, **__: instance)
    asked = []
    monkeypatch.setattr(daemon, "reset_sensors", asked.append)
    failures = [Failure("It died"), Failure("A step failed", is_of_a_step=True)]
    count_looks(
        nothing,
        lambda: instance.run_launcher.failures.extend(failures),
        lambda: write_settings(home.path, 2),
    )
    assert [x.message for x in current_problems(home)] == ["It died. Each run tries again."]
    # A new daemon asks for one too.
    assert len(asked) == 2


def test_runs_that_keep_failing_are_tried_ever_less_often(monkeypatch):
    clock = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(daemon, "time", clock)
    retries = daemon.Retries()

    def pause_after_a_long_run_s():
        clock.now_s += 9999
        assert not retries.is_due(is_failing=True, is_idle=False)
        ended_at_s = clock.now_s
        while not retries.is_due(is_failing=True, is_idle=True):
            clock.now_s += 1
        return clock.now_s - ended_at_s

    assert [pause_after_a_long_run_s() for _ in range(8)] == [0, 60, 120, 240, 480, 960, 1800, 1800]
    assert not retries.is_due(is_failing=False, is_idle=True)
    assert pause_after_a_long_run_s() == 0


def test_damage_ends_the_daemon_even_while_a_run_is_going(home, instance, count_looks):
    runs_file = instance_folder(home) / "history/runs.db"
    actions = [lambda: add_run(instance, Status.STARTING), lambda: runs_file.write_text("")]
    assert count_looks(*actions, nothing) == 2


def test_a_daemon_that_cannot_start_records_why(home, monkeypatch):
    monkeypatch.setenv("FUSION_HOME", str(home.path))
    (instance_folder(home) / "dagster.yaml").write_text("no_such_key: 1")
    assert daemon.main() == RECORDED_STATUS
    [problem] = current_problems(home)
    assert "dagster.yaml: Dagster cannot start" in problem.message
