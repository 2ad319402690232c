"""Many sites, in local processes and on a Dask cluster."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.engine import runner, workers
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.runner import compute
from fusion_pipeline.pipeline.stages import ai_forecasts, roof_levels
from fusion_pipeline.store.database import Database
from fusion_pipeline.util import progress
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests.config.test_site import TABLE
from fusion_pipeline_tests.homes import (
    START,
    assert_same_tables,
    day,
    roof_history,
    run,
    run_in_memory,
    site_toml,
    stage_tables,
    write_file,
    write_settings,
)

DAYS = 24


def fleet(path, settings="", table=TABLE):
    path.mkdir(exist_ok=True)
    (path / "sites.csv").write_text(table, "utf-16")
    (path / "fusion.toml").write_text(
        f"start = {START}\nend = {day(DAYS - 1)}\nsites_file = 'sites.csv'\n{settings}"
    )
    home = Home.load(path)
    for site in home.config.sites:
        for folder, rows in zip(("weather", "production"), roof_history(DAYS), strict=True):
            write_file(home, folder, rows, site=site)
    return home


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    tables = run_in_memory(fleet(tmp_path_factory.mktemp("alone"), "processes = 1"))
    assert "model" in set(tables["ai_forecasts"]["source"])
    return tables


def test_a_new_site_costs_the_others_nothing_and_batches_change_nothing(
    tmp_path, monkeypatch, expected
):
    monkeypatch.setattr(runner, "MAX_BATCH_SITES", 1)
    home = fleet(tmp_path)
    run(Home(home.path, home.config.only(["barn", "shed"])))
    run(Home(home.path, home.config.only(["house"])), day(3))
    database = Database(home.database_path)
    outcome = run(home)
    assert {site for sites in outcome.computed.values() for site in sites} == {"house"}
    assert_same_tables(expected, stage_tables(database))


def compute_or_die(marker, work):
    """Kills its worker once."""
    is_deadly = "barn" in work.sites and work.stage.name == "ai_forecasts"
    if is_deadly and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return compute(work)


def note_process(folder):
    (folder / f"progress-of-{os.getpid()}").touch()


@pytest.mark.processes
def test_local_processes_give_the_same_even_if_one_is_killed(tmp_path, monkeypatch, expected):
    monkeypatch.setattr(runner, "compute", partial(compute_or_die, tmp_path / "killed"))
    with progress.signalled_by(partial(note_process, tmp_path)):
        assert_same_tables(expected, run_in_memory(fleet(tmp_path, "processes = 2")))
    assert (tmp_path / "killed").exists()
    assert len(list(tmp_path.glob("progress-of-*"))) > 1


def test_work_that_always_kills_its_worker_is_given_up(tmp_path):
    config = write_settings(tmp_path, 1, "processes = 2\n" + site_toml()).config
    with workers.workers_for(config, sites=2, site_days=2) as processes:
        assert processes.map(os._exit, [1]) is None
        assert processes.map(abs, [-1, -2]) == [1, 2]


CLUSTER = """
import sys, distributed
if __name__ == "__main__":
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
"""


@pytest.mark.processes
def test_a_dask_cluster_gives_the_same_even_if_a_worker_is_killed(tmp_path, monkeypatch, expected):
    pytest.importorskip("distributed")
    database = Database(None)
    alone = fleet(tmp_path, "processes = 1")
    job.read_inbox(alone, database)
    request = Request(Days(day(0), day(DAYS - 1)), is_forced=False)
    job.run_stage(roof_levels.STAGE, alone, database, request)
    monkeypatch.setattr(runner, "compute", partial(compute_or_die, tmp_path / "killed"))
    command, checkout = [sys.executable, "-c", CLUSTER], Path(__file__).parents[3]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=checkout
    ) as cluster:
        home = fleet(tmp_path, f"scheduler = '{cluster.stdout.readline().strip()}'")
        has_progressed = threading.Event()
        with (
            progress.signalled_by(has_progressed.set),
            workers.workers_for(home.config, 2, 2) as two,
        ):
            two.map(lambda share: progress.note(), [1, 2])
            assert has_progressed.wait(60)
        # Local processes show that every stage can be sent. This one also sends models back.
        assert not job.run_stage(ai_forecasts.STAGE, home, database, request).failures
    learned = stage_tables(database)["ai_forecasts"]
    pd.testing.assert_frame_equal(learned, expected["ai_forecasts"], check_exact=True)
    assert (tmp_path / "killed").exists()

    monkeypatch.setattr(workers, "CONNECT_WAIT_S", 0.2)
    with pytest.raises(FusionError, match=r"scheduler at tcp://127\.0\.0\.1:\d+ cannot be reached"):
        run(home)
