"""After each fault and one more run, the tables are those of a home that was never disturbed."""

import multiprocessing
import os
import random
import resource
import shutil
import signal
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import dagster as dg
import duckdb
import pandas as pd
import pytest

from fusion_pipeline import job, read_table
from fusion_pipeline.assets.automation import catch_up_run
from fusion_pipeline.cli import main
from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.runs import run_tags
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.publish.tables import copy_tables
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline.store import connection
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import PUBLIC_TABLES
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    held_by_another_process,
    make_home,
    query,
    run,
    stage_tables,
)
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

DAYS = 24
ISSUED = "FROM issued_forecasts"
# Processes are forked from a server that has done the slow imports once.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([__name__, "sklearn.ensemble"])


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return on_frames(make_home(tmp_path_factory.mktemp("undisturbed"), DAYS))


@pytest.fixture(scope="module")
def a_week_behind(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("a_week_behind"), DAYS)
    run(home, day(DAYS - 8))
    return home


@pytest.fixture
def home(tmp_path, a_week_behind, undisturbed):
    """Up to date until a week before its end. The test must leave it up to date and whole."""
    home = Home.load(shutil.copytree(a_week_behind.path, tmp_path / "home"))
    issued = query(home, ISSUED)
    yield home
    assert_same_tables(undisturbed, stage_tables(Database(home.database_path)))
    now_issued = query(home, ISSUED)
    assert len(issued.merge(now_issued)) == len(issued)
    newest = now_issued.sort_values("issued_at").groupby("date")["forecast_kwh"].last()
    pd.testing.assert_series_equal(
        newest, undisturbed["forecasts"].set_index("date")["forecast_kwh"]
    )


def run_command(home_path, stderr, options):
    os.dup2(stderr.fileno(), sys.stderr.fileno())
    sys.argv = ["fusion", "run", "--home", str(home_path), *options]
    main()


@contextmanager
def started_run(home, *options):
    """`fusion run` in a process of its own, and its stderr. Leaving waits for its end."""
    reader, writer = FORKS.Pipe(duplex=False)
    process = FORKS.Process(target=run_command, args=(home.path, writer, options))
    with writer:
        process.start()
    with reader, open(reader.fileno(), closefd=False) as stderr:
        yield process, stderr
        process.join()


@pytest.mark.processes
def test_kill_9_at_random_moments(home, fusion):
    moments = random.Random(0)
    for stage in sorted(moments.sample(range(1, 9), 3)):
        with started_run(home) as (process, stderr):
            next(line for line in stderr if line[0] == "[" and int(line[1]) >= stage)
            time.sleep(moments.uniform(0, 0.1))
            process.kill()
        assert process.exitcode == -signal.SIGKILL
    assert fusion("run", "--home", home.path).status == 0
    with dg.DagsterInstance.from_config(str(instance_folder(home))) as instance:
        assert [x.status.value for x in instance.get_runs()] == ["SUCCESS", *["FAILURE"] * 3]


@pytest.mark.processes
def test_two_runs_at_once(home):
    with started_run(home) as (first, first_stderr), started_run(home) as (second, second_stderr):
        errors = first_stderr.read() + second_stderr.read()
    assert (first.exitcode, second.exitcode) == (0, 0), errors
    assert len(query(home, ISSUED)) == DAYS


@pytest.mark.processes
def test_readers_see_whole_days_during_a_backfill(home):
    database = Database(home.database_path)
    with database.writing() as session:
        session.execute("UPDATE hourly_forecasts SET forecast_kwh = -1")
    copy_tables(home, database, PUBLIC_TABLES)
    in_sql = f"FROM '{home.path}/tables/hourly_forecasts/*.parquet'"

    def days_of(hours):
        return set(hours.groupby("date")["forecast_kwh"].agg(tuple).items())

    old_days = days_of(read_table("hourly_forecasts", home.path))
    seen = set()
    with started_run(home, "--from", str(day(0))) as (process, stderr):
        while process.is_alive():
            seen |= days_of(read_table("hourly_forecasts", home.path))
            seen |= days_of(duckdb.sql(in_sql).df())
        assert process.exitcode == 0, stderr.read()
    assert seen == old_days | days_of(query(home, "FROM hourly_forecasts"))


def test_someone_holds_the_database_open(home, fusion, monkeypatch):
    monkeypatch.setattr(connection, "CONNECTION_WAIT_S", 0.2)
    with held_by_another_process(home.database_path):
        result = fusion("run", "--home", home.path)
    assert (result.status, "another program has kept it open" in result.err) == (1, True)
    run(home)


def test_a_write_fails_as_on_a_full_disk(home):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        with pytest.raises(FusionError, match=r"fusion\.duckdb.*File too large"):
            run(home, database=Database(home.database_path))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    run(home)


def test_a_week_of_missed_ticks(home):
    evening = datetime.combine(day(DAYS - 2), datetime.min.time(), UTC).replace(hour=19)
    tick = catch_up_run(home, Database(home.database_path), evening)
    week = Request(Days(day(DAYS - 7), day(DAYS - 1)), is_forced=False)
    assert tick.tags == run_tags(week)
    job.run_steps(job.DAY_AHEAD_STEPS, home, Database(home.database_path), week)


def test_a_log_is_still_being_copied_in(home):
    path = home.inbox("roof", "production") / "data.csv"
    whole = path.read_bytes()
    for size in (0, *sorted(random.Random(0).sample(range(len(whole)), 3)), len(whole)):
        path.write_bytes(whole[:size])
        assert not run(home).failures
