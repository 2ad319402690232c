"""Damage in Dagster's history is set aside, and nothing else is."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import dagster as dg
import pytest

from fusion_pipeline.dagster_adapter.history import LASTING_FILES, History, HistoryError
from fusion_pipeline.dagster_adapter.instance import is_history_lost, open_instance
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests.homes import write_settings


def create_in(folder):
    for name in LASTING_FILES:
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("new")


@pytest.fixture
def history(tmp_path):
    history = History(tmp_path)
    history.prepare(create_in)
    return history


@pytest.fixture(scope="module")
def home_to_copy(tmp_path_factory):
    home = write_settings(tmp_path_factory.mktemp("home"), 1)
    open_instance(instance_folder(home)).dispose()
    return home


@pytest.fixture
def folder(home_to_copy, tmp_path):
    return shutil.copytree(home_to_copy.path, tmp_path / "home") / "dagster"


def as_folder(path):
    path.unlink(missing_ok=True)
    path.mkdir()


def as_file(path):
    shutil.rmtree(path)
    path.touch()


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def test_misshapen_files_are_set_aside_and_only_the_last_are_kept(history, tmp_path, caplog):
    faults = [
        ("history/runs/index.db", lambda path: path.write_text("")),
        ("history/runs/a-run.db", as_folder),
        ("schedules/schedules.db-wal", as_folder),
        ("history", as_file),
    ]
    for name, damage in faults:
        assert not history.is_lost()
        damage(tmp_path / name)
        History(tmp_path).prepare(create_in)
        assert history.is_lost()
        assert (tmp_path / "damaged" / name).exists()
        assert [(tmp_path / file).read_text() for file in LASTING_FILES] == ["new"] * 3
        history.prepare(create_in)
    assert caplog.text.count(f"are in {tmp_path / 'damaged'},") == len(faults)
    assert not list(tmp_path.rglob("a-run.db"))


def test_a_full_disk_a_lock_and_a_wrong_query_are_no_damage(history, tmp_path):
    path = tmp_path / "some.db"
    with closing(sqlite3.connect(path)) as first, closing(sqlite3.connect(path, 0)) as second:
        first.execute("CREATE TABLE runs (id UNIQUE)")
        with pytest.raises(sqlite3.IntegrityError), history.guard():
            first.execute("INSERT INTO runs VALUES (1), (1)")
        with pytest.raises(HistoryError, match="written: database is locked"), history.guard():
            second.execute("INSERT INTO runs VALUES (2)")
        first.execute("PRAGMA max_page_count = 1")
        with pytest.raises(HistoryError, match="disk is full"), history.guard():
            first.execute("INSERT INTO runs VALUES (zeroblob(100000))")
    assert history.obstacle.endswith("disk is full")
    assert not history.is_lost()


def test_a_log_that_is_cut_while_it_is_open_is_damage(history, tmp_path):
    path = tmp_path / "some.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE runs (id)")
        connection.execute("PRAGMA shrink_memory")
        os.truncate(f"{path}-wal", 0)
        with pytest.raises(HistoryError, match="damaged"), history.guard():
            connection.execute("SELECT * FROM runs")
    assert history.is_lost()


def test_a_run_goes_on_when_its_log_cannot_be_written(history, caplog):
    def store_event(event):
        raise HistoryError("the disk is full")

    store = history.sparing_the_run(store_event)
    for _ in range(2):
        store(dg.DagsterRun("job", run_id="one"))
    assert caplog.messages == ["the disk is full. The run goes on without its log."]


def test_a_damaged_value_is_noticed_where_it_is_read(folder):
    with open_instance(folder) as instance:
        instance.add_run(dg.DagsterRun("job"))
        execute(folder / "history/runs.db", "UPDATE runs SET run_body = 'x' || run_body")
        assert not is_history_lost(instance)
        with pytest.raises(HistoryError, match="damaged"):
            instance.get_runs()
        assert is_history_lost(instance)


def test_the_run_that_meets_damage_midway_gives_the_forecast(folder, fusion):
    execute(folder / "history/runs/index.db", "ALTER TABLE asset_keys RENAME TO lost")
    result = fusion("run", "--home", folder.parent)
    assert result.status == 0
    [warning] = [line for line in result.err.splitlines() if "history" in line]
    assert f"are in {folder / 'damaged'}," in warning
    assert (folder.parent / "exports/roof/forecast.json").exists()
    with open_instance(folder) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True]


def test_a_storage_that_the_owner_chose_is_never_touched(folder):
    (folder / "dagster.yaml").write_text(f"storage:\n  sqlite:\n    base_dir: {folder}")
    (folder / "history/runs.db").write_text("no database" * 100)
    with pytest.raises(FusionError, match="not a database"):
        open_instance(folder)
    assert (folder / "history/runs.db").read_text() == "no database" * 100


def test_damaged_settings_are_named_and_recorded(folder, fusion):
    home = write_settings(folder.parent, 1)
    (folder / "dagster.yaml").write_text("telemetry: [\n")
    result = fusion("run", "--home", home.path)
    assert result.status == 1
    assert "dagster.yaml: Dagster cannot start" in result.err.splitlines()[-1]
    [problem] = current_problems(home)
    assert "dagster.yaml: Dagster cannot start" in problem.message
