"""The backups that `fusion serve` keeps by itself."""

import os
import shutil
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
import time_machine

from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.serve import backup, backup_keeper
from fusion_pipeline.serve.backup import keep_daily_backup
from fusion_pipeline.serve.backup_keeper import BackupKeeper
from fusion_pipeline.store.archive import kept_backups
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests import damaging
from fusion_pipeline_tests.damaging import files_in


@pytest.fixture
def home(tmp_path, tmp_path_factory):
    return damaging.copy_of(damaging.small_home, tmp_path, tmp_path_factory)


def numbers(home):
    return [kept.number for kept in kept_backups(home.path)]


def failure(home):
    [problem] = current_problems(home)
    assert problem.code == "backup_failing"
    return problem.message


def test_the_oldest_go_by_their_number_whatever_the_clock_said(home, monkeypatch):
    [first] = kept_backups(home.path)
    first.path.rename(first.path.with_name("fusion-00001-2099-01-01.zip"))
    others = [f"fusion-0000{number}-2020-01-01.zip" for number in range(2, 8)]
    for name in [*others, "mine.zip"]:
        (home.path / "backups" / name).write_bytes(bytes(400_000))
    keep_daily_backup(home)
    assert numbers(home) == [8, 7, 6, 5, 4, 3, 2]

    monkeypatch.setattr(backup, "MAX_KEPT_BYTES", 1_000_000)
    keep_daily_backup(home)
    assert numbers(home) == [9, 8, 7, 6]
    assert (home.path / "backups" / "mine.zip").exists()


def test_a_failure_is_a_problem_until_a_backup_succeeds(home, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
        keep_daily_backup(home)
        assert "MB of free space" in failure(home)
    (home.path / "backups" / f"{backup.DRAFT_PREFIX}left").mkdir()
    keep_daily_backup(home)
    assert current_problems(home) == []
    assert len(list(home.path.glob("backups/*"))) == 2


def test_a_home_too_large_has_no_problem_while_its_owner_backs_it_up(home, monkeypatch, tmp_path):
    monkeypatch.setattr(backup, "MAX_KEPT_BYTES", 1000)
    backup.back_up(home, tmp_path / "mine.zip")
    keep_daily_backup(home)
    assert (current_problems(home), numbers(home)) == ([], [1])
    with time_machine.travel(datetime.now(UTC) + timedelta(backup.OWN_BACKUP_LASTS_DAYS)):
        keep_daily_backup(home)
    assert "take more than" in failure(home)


def test_a_database_that_was_made_anew_pushes_no_backup_out(home):
    backups = files_in(home.path / "backups")
    home.database_path.unlink()
    damaging.issue(home, 2)
    keep_daily_backup(home)
    assert "made anew. Bring that back with `fusion restore" in failure(home)
    assert files_in(home.path / "backups") == backups


@pytest.fixture
def processes(monkeypatch):
    """Those that the keeper has started. Each runs until the test gives it a `status`."""
    started = []

    class Process:
        status = None
        is_closed = False

        def __init__(self, home, module, arguments):
            started.append(self)

        def exit_status(self):
            return self.status

        def close(self):
            self.is_closed = True

    monkeypatch.setattr(backup_keeper, "ProcessGroup", Process)
    return started


def publish(home, run_number):
    write_atomically(home.site_list_path, "{}")
    os.utime(home.site_list_path, (run_number, run_number))


def test_the_first_backup_follows_a_run_and_so_does_each_further_try(home, processes):
    shutil.rmtree(home.path / "backups")
    keeper = BackupKeeper(home)
    keeper.tend()
    assert not processes
    for run_number in (1, 2):
        publish(home, run_number)
        keeper.tend()
        processes[-1].status = -9
        keeper.tend()
        keeper.tend()
        assert len(processes) == run_number
    assert "status -9" in failure(home)


@pytest.mark.parametrize("other_day", ["2026-01-01", "2026-01-03"])
def test_one_is_due_on_any_other_day_and_is_ended_if_it_hangs(
    home, processes, monkeypatch, other_day
):
    [first] = kept_backups(home.path)
    first.path.rename(first.path.with_name("fusion-00001-2026-01-02.zip"))
    monkeypatch.setattr(backup_keeper, "MAX_BACKUP_S", 0)
    publish(home, 1)
    keeper = BackupKeeper(home)
    with time_machine.travel("2026-01-02 12:00Z"):
        keeper.tend()
    assert not processes
    with time_machine.travel(f"{other_day} 12:00Z"):
        keeper.tend()
        keeper.tend()
    assert processes[0].is_closed
    assert "was ended" in failure(home)


def test_the_serving_process_stays_small():
    script = f"import sys, {backup_keeper.__name__}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not {b"duckdb", b"pandas"} & set(done.stdout.split())
