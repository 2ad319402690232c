"""Which runs count as dead, and what stays of the old ones."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
import pytest
import time_machine

from fusion_pipeline.dagster_adapter.partitions import report_outside_the_run
from fusion_pipeline.dagster_adapter.runs import (
    CATCH_UP_TAG,
    fail_dead_runs,
    fail_own_dead_runs,
    prune,
)
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline_tests.homes import write_settings

DAYS = dg.DailyPartitionsDefinition("2025-01-01", "2025-01-05")
CATCH_UP = {CATCH_UP_TAG: "true"}


@dg.asset(partitions_def=DAYS, check_specs=[dg.AssetCheckSpec("is_fine", asset="numbers")])
def numbers(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    passed = dg.AssetCheckResult(passed=True)
    return dg.MaterializeResult(
        metadata={"kwh": int(context.run.tags["kwh"])}, check_results=[passed]
    )


@pytest.fixture
def instance(tmp_path):
    with dg.DagsterInstance.from_config(str(instance_folder(write_settings(tmp_path, 1)))) as made:
        yield made


def materialize(instance, first, last, kwh, tags=CATCH_UP):
    days = {
        "dagster/asset_partition_range_start": f"2025-01-0{first}",
        "dagster/asset_partition_range_end": f"2025-01-0{last}",
    }
    tags = tags | days | {"kwh": str(kwh)}
    return dg.materialize([numbers], instance=instance, tags=tags, raise_on_error=False).run_id


def logged_ids(instance):
    folder = Path(instance.event_log_storage.path_for_shard("index")).parent
    return {path.name.partition(".")[0] for path in folder.glob("*-*-*.db*")}


def kwh_by_day(instance):
    records = instance.fetch_materializations(numbers.key, limit=99).records
    return sorted(
        (int(x.partition_key[-1]), x.asset_materialization.metadata["kwh"].value) for x in records
    )


def test_old_runs_go_and_each_partition_keeps_its_status_and_its_newest_numbers(instance):
    backfill = materialize(instance, 1, 1, kwh=10, tags={})
    outdone = materialize(instance, 1, 1, kwh=20)
    partly_outdone = materialize(instance, 1, 3, kwh=30)
    last = materialize(instance, 1, 1, kwh=40)
    failed = materialize(instance, 3, 3, kwh="none")
    everything = {backfill, outdone, partly_outdone, last, failed}
    prune(instance, datetime.now(UTC) + timedelta(days=6))
    assert set(instance.get_run_ids()) == logged_ids(instance) == everything

    prune(instance, datetime.now(UTC) + timedelta(days=8))
    assert set(instance.get_run_ids()) == everything - {outdone}
    assert logged_ids(instance) == {backfill}
    assert kwh_by_day(instance) == [(1, 10), (1, 40), (2, 30), (3, 30)]
    [check] = numbers.check_keys
    checked = instance.event_log_storage.get_asset_check_execution_history(check, limit=99)
    assert {result.run_id for result in checked} == {backfill}

    prune(instance, datetime.now(UTC) + timedelta(days=31))
    assert set(instance.get_run_ids()) == {partly_outdone, last, failed}
    assert logged_ids(instance) == set()
    assert kwh_by_day(instance) == [(1, 40), (2, 30), (3, 30)]
    statuses = instance.get_status_by_partition(numbers.key, DAYS.get_partition_keys(), DAYS)
    expected = ["MATERIALIZED", "MATERIALIZED", "FAILED", None]
    assert [status and status.value for status in statuses.values()] == expected
    with instance.event_log_storage.index_connection() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM asset_event_tags").scalar() == 3


def test_fusion_run_prunes_without_a_daemon(instance, tmp_path, fusion):
    with time_machine.travel(datetime.now(UTC) - timedelta(days=8)):
        outdone = materialize(instance, 1, 1, kwh=1)
        materialize(instance, 1, 1, kwh=2)
    assert fusion("run", "--home", tmp_path).status == 0
    assert not instance.has_run(outdone)
    assert kwh_by_day(instance) == [(1, 2)]


@pytest.mark.parametrize(
    ("started_ago", "status"), [(timedelta(0), "STARTED"), (timedelta(days=1), "FAILURE")]
)
def test_a_run_is_dead_if_a_younger_process_has_its_number(started_ago, status):
    with dg.DagsterInstance.ephemeral() as instance:
        run = instance.add_run(dg.DagsterRun("job"))
        with time_machine.travel(datetime.now(UTC) - started_ago):
            start = dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, "job", pid=os.getpid())
            instance.report_dagster_event(start, run.run_id)
        fail_dead_runs(instance)
        assert instance.get_run_by_id(run.run_id).status.value == status


def test_the_event_that_an_asset_downstream_has_read_stays_while_its_version_does(instance):
    @dg.asset(name="numbers", partitions_def=DAYS)
    def versioned(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        kwh = int(context.run.tags["kwh"])
        marked = dg.AssetMaterialization("numbers", partition="2025-01-01", metadata={"kwh": 0})
        report_outside_the_run(context, marked)
        version = dg.DataVersion(str(kwh // 10))
        return dg.MaterializeResult(metadata={"kwh": kwh}, data_version=version)

    for kwh in (10, 20, 21, 22):
        tags = CATCH_UP | {"kwh": str(kwh)}
        dg.materialize([versioned], instance=instance, partition_key="2025-01-01", tags=tags)
    prune(instance, datetime.now(UTC) + timedelta(days=8))
    assert kwh_by_day(instance) == [(1, 20), (1, 22)]


def test_the_sensor_fails_only_fusion_s_runs_and_only_if_they_ran_on_this_machine():
    selections = {"forecast": [], "backfill": ["forecasts"], "theirs": [], "both": ["report", "x"]}
    with dg.DagsterInstance.ephemeral() as instance:
        for job_name, names in selections.items():
            keys = frozenset(map(dg.AssetKey, names)) or None
            status = dg.DagsterRunStatus.STARTED
            instance.add_run(dg.DagsterRun(job_name, asset_selection=keys, status=status))

        def failed_jobs(history, launcher):
            instance.run_storage.history = history
            instance._run_launcher = launcher
            fail_own_dead_runs(instance, "forecast")
            return {run.job_name for run in instance.get_runs() if run.is_failure}

        assert failed_jobs("a home's", instance.run_launcher) == set()
        assert failed_jobs(None, dg.DefaultRunLauncher()) == set()
        assert failed_jobs("a home's", dg.DefaultRunLauncher()) == {"forecast", "backfill"}
