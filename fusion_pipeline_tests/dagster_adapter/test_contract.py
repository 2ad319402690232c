"""What the adapter expects of Dagster's inner modules. Run it on each new version of Dagster."""

import queue
import re
import shutil
import sqlite3
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import dagster as dg
import pytest
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageMetadata

import fusion_pipeline
from fusion_pipeline.dagster_adapter import event_log
from fusion_pipeline.dagster_adapter.daemon import reset_sensors, running_daemon
from fusion_pipeline.dagster_adapter.event_log import QuickEventLog
from fusion_pipeline.dagster_adapter.instance import instance_ref, with_process_launcher
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline_tests.homes import write_settings

DAYS = dg.DailyPartitionsDefinition("2025-01-01", "2025-01-06")
ALL_DAYS = {
    "dagster/asset_partition_range_start": "2025-01-01",
    "dagster/asset_partition_range_end": "2025-01-05",
}


@dg.asset(partitions_def=DAYS, check_specs=[dg.AssetCheckSpec("is_fine", asset="numbers")])
def numbers(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    for number, key in enumerate(context.partition_keys):
        context.add_asset_metadata({"kwh": number}, partition_key=key)
    context.log_event(dg.AssetMaterialization("upstream", partition="2025-01-01"))
    return dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=True)])


@dg.asset(partitions_def=DAYS, deps=[numbers])
def broken() -> None:
    raise dg.Failure


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The folder of a home's instance after one run, and that run's events."""
    folder = instance_folder(write_settings(tmp_path_factory.mktemp("home"), 1))
    with dg.DagsterInstance.from_config(str(folder)) as instance:
        result = dg.materialize(
            [numbers, broken], instance=instance, tags=ALL_DAYS, raise_on_error=False
        )
        return folder, instance.all_logs(result.run_id)


@pytest.fixture
def folder(recorded, tmp_path):
    """A copy, which also shows that a home can be moved."""
    return shutil.copytree(recorded[0], tmp_path / "dagster")


@contextmanager
def closing_logs(folder, count):
    logs = [QuickEventLog(str(folder)) for _ in range(count)]
    try:
        yield logs
    finally:
        for log in logs:
            log.dispose()


def stored_rows(folder):
    """By file and table, without the times at which rows were made."""
    rows = {}
    for path in folder.glob("*.db"):
        with closing(sqlite3.connect(path)) as connection:
            for table in SqlEventLogStorageMetadata.tables.values():
                names = [f'"{x.name}"' for x in table.columns if x.name != "create_timestamp"]
                query = f"SELECT {', '.join(names)} FROM {table.name} ORDER BY rowid"
                if table.name != "secondary_indexes":
                    rows[path.name, table.name] = connection.execute(query).fetchall()
    return rows


@pytest.mark.parametrize("most_held", [3, 1000])
def test_both_classes_store_the_same_rows_and_give_the_same_answers(
    recorded, tmp_path, monkeypatch, most_held
):
    monkeypatch.setattr(event_log, "MAX_HELD_EVENTS", most_held)
    _, events = recorded
    stock = SqliteEventLogStorage(str(tmp_path / "stock"))
    quick = QuickEventLog(str(tmp_path / "quick"))
    for position, event in enumerate(events):
        stock.store_event(event)
        quick.store_event(event)
        if position % 7 == 0:
            assert quick.get_materialized_partitions(numbers.key) == (
                stock.get_materialized_partitions(numbers.key)
            )
    assert quick.get_asset_records() == stock.get_asset_records()
    quick.dispose()
    expected = stored_rows(tmp_path / "stock")
    assert stored_rows(tmp_path / "quick") == expected
    assert len(expected["index.db", "asset_event_tags"]) >= 5


def test_the_stock_class_reads_each_partition_s_status_and_numbers(folder):
    (folder / "dagster.yaml").write_text("")
    with dg.DagsterInstance.from_config(str(folder)) as instance:
        assert type(instance.event_log_storage) is SqliteEventLogStorage
        for asset, expected in ((numbers, "MATERIALIZED"), (broken, "FAILED")):
            statuses = instance.get_status_by_partition(asset.key, DAYS.get_partition_keys(), DAYS)
            assert [status.value for status in statuses.values()] == [expected] * 5
        records = instance.fetch_materializations(numbers.key, limit=99, ascending=True).records
        assert [x.asset_materialization.metadata["kwh"].value for x in records] == [0, 1, 2, 3, 4]
        [check] = numbers.check_keys
        results = instance.event_log_storage.get_asset_check_execution_history(check, limit=99)
        assert [result.status.value for result in results] == ["SUCCEEDED"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("{template}", QuickEventLog),
        ("telemetry:\n  enabled: false", QuickEventLog),
        ("{template}storage:\n  sqlite:\n    base_dir: {folder}", SqliteEventLogStorage),
        (
            "event_log_storage:\n  module: dagster._core.storage.event_log\n"
            "  class: SqliteEventLogStorage\n  config:\n    base_dir: {folder}/history/runs",
            SqliteEventLogStorage,
        ),
    ],
    ids=["a new home", "an older home", "a chosen storage", "a chosen event log"],
)
def test_each_home_gets_it_unless_its_owner_chose_a_storage(folder, settings, expected):
    file = folder / "dagster.yaml"
    text = settings.format(template=file.read_text(), folder=folder)
    file.write_text(text)
    with dg.DagsterInstance.from_ref(instance_ref(folder)) as instance:
        assert type(instance.event_log_storage) is expected
        assert len(instance.get_materialized_partitions(numbers.key)) == 5
    assert file.read_text() == text


@pytest.mark.parametrize("changed", [None, lambda self, event, shard: None])
def test_the_stock_class_serves_if_an_inner_method_has_changed(folder, monkeypatch, changed):
    monkeypatch.setattr(SqliteEventLogStorage, "_event_to_row", changed)
    with dg.DagsterInstance.from_config(str(folder)) as instance:
        assert type(instance.event_log_storage) is SqliteEventLogStorage


def test_the_ui_sees_a_run_s_events_as_they_come(recorded, tmp_path):
    *_, first, last = recorded[1]
    seen = queue.Queue()
    with closing_logs(tmp_path, 2) as (writer, watcher):
        writer.store_event(first)
        watcher.watch(first.run_id, None, lambda event, cursor: seen.put(event))
        writer.store_event(last)
        assert [seen.get(timeout=20), seen.get(timeout=20)] == [first, last]


def test_a_pruned_run_reads_as_empty_and_few_files_stay_open(recorded, tmp_path):
    event = recorded[1][-1]
    with closing_logs(tmp_path, 1) as [log]:
        for run_id in ("a", "b", "c"):
            log.store_event(event._replace(run_id=run_id))
        assert {path.name for path in tmp_path.glob("*-wal")} == {"index.db-wal", "c.db-wal"}
        for path in tmp_path.glob("c.db*"):
            path.unlink()
        assert log.get_logs_for_run("c") == []
        assert len(log.get_logs_for_run("a")) == 1


def test_a_storage_that_cannot_be_opened_is_named_plainly(folder, fusion):
    write_settings(folder.parent, 1)
    (folder / "dagster.yaml").write_text("storage:\n  sqlite:\n    base_dir:\n      env: NOT_SET")
    result = fusion("run", "--home", folder.parent)
    last_line = result.err.splitlines()[-1]
    assert result.status == 1
    assert "dagster.yaml: Dagster cannot start" in last_line
    assert "NOT_SET" in last_line


def test_only_the_adapter_imports_dagster_s_inner_modules():
    package = Path(fusion_pipeline.__file__).parent
    inner = re.compile(r"(from|import) (dagster\._|dagster_shared)|from dagster import _")
    users = {path.parent.name for path in package.rglob("*.py") if inner.search(path.read_text())}
    assert users == {"dagster_adapter"}


TINY_DEFINITIONS = """
import dagster as dg

@dg.asset
def number(): ...

job = dg.define_asset_job("job")

@dg.sensor(job=job, default_status=dg.DefaultSensorStatus.RUNNING)
def look(context):
    context.update_cursor("seen")

defs = dg.Definitions([number], sensors=[look], jobs=[job])
"""


def test_the_daemon_evaluates_a_sensor_whose_cursor_can_then_be_reset(folder, monkeypatch):
    (folder / "tiny_definitions.py").write_text(TINY_DEFINITIONS)
    monkeypatch.setattr(sys, "path", [*sys.path, str(folder)])
    with dg.DagsterInstance.from_ref(with_process_launcher(folder)) as instance:

        def cursors():
            return [state.instigator_data.cursor for state in instance.all_instigator_state()]

        with running_daemon(instance, "tiny_definitions") as check_threads:
            deadline_s = time.monotonic() + 60
            while cursors() != ["seen"] and time.monotonic() < deadline_s:
                check_threads()
                time.sleep(0.05)
        assert cursors() == ["seen"]
        reset_sensors(instance)
        assert cursors() == [None]
