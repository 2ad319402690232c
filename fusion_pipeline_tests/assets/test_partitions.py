"""What Dagster has on record as a home lives on, with the worked example below its assets."""

import runpy
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import dagster as dg
import pandas as pd
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest
from dagster_webserver.webserver import DagsterWebserver

from fusion_pipeline import build_definitions, job, read_table
from fusion_pipeline.assets.factory import JOB_NAME
from fusion_pipeline.dagster_adapter.instance import open_instance
from fusion_pipeline.dagster_adapter.webserver import serve_exports
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline_tests.assets.test_definitions import span
from fusion_pipeline_tests.homes import (
    day,
    kept_open,
    make_home,
    on_days,
    roof_history,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

pytestmark = [
    pytest.mark.processes,
    pytest.mark.filterwarnings("ignore:Parameter `backfill_policy`"),
]

EXAMPLE = Path(__file__).parents[2] / "examples" / "cheapest_hours" / "charging.py"
DAYS = [str(day(number)) for number in range(8)]
_, LOG = roof_history(8)


def log_scaled(factor, first, last):
    return LOG.assign(
        power_kw=LOG["power_kw"].mask(on_days(LOG, first, last), factor * LOG["power_kw"])
    )


class Project:
    """The example's definitions on an instance."""

    def __init__(self, home, instance):
        self.home = home
        self.instance = instance
        self.defs = runpy.run_path(str(EXAMPLE))["defs"]
        self.cursor = None

    def run(self, tags, only=None):
        """Returns the days that got an event, by asset."""
        selection = only and [dg.AssetKey(name) for name in only]
        is_fusion = not only or "cheapest_hours" not in only
        name = JOB_NAME if is_fusion else "__ASSET_JOB"
        result = self.defs.resolve_job_def(name).execute_in_process(
            instance=self.instance, tags=tags, asset_selection=selection, raise_on_error=False
        )
        days = {}
        for event in result.get_asset_materialization_events():
            if event.partition:
                days.setdefault(event.asset_key.path[0], []).append(event.partition)
        return SimpleNamespace(result=result, days=days)

    def refresh(self):
        return self.run(span(7, 7, is_catching_up=True))

    def requested(self):
        """The days that the example's automation condition asks for."""
        own = dg.AssetSelection.assets("cheapest_hours")
        tick = dg.evaluate_automation_conditions(self.defs, self.instance, own, cursor=self.cursor)
        self.cursor = tick.cursor
        return sorted(tick.get_requested_partitions(dg.AssetKey("cheapest_hours")))

    def unsynced(self, defs=None):
        """By asset, the days that the UI calls so; None stands for an asset without partitions."""
        graph = (defs or self.defs).resolve_asset_graph()
        resolver = CachingStaleStatusResolver(
            self.instance, graph, LoadingContextForTest(self.instance)
        )
        found = {}
        for node in graph.asset_nodes:
            keys = DAYS if node.is_partitioned else [None]
            stale = [key for key in keys if resolver.get_status(node.key, key) is StaleStatus.STALE]
            if stale:
                found[node.key.path[0]] = stale
        return found

    def statuses(self, name):
        partitions = self.defs.resolve_assets_def(name).partitions_def
        statuses = self.instance.get_status_by_partition(dg.AssetKey(name), DAYS, partitions)
        return [statuses[key].value for key in DAYS]

    def last_event(self, name, partition=None):
        wanted = dg.AssetRecordsFilter(
            dg.AssetKey(name), asset_partitions=partition and [partition]
        )
        event = (
            self.instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization
        )
        return {"partition": event.partition} | {k: v.value for k, v in event.metadata.items()}

    def hours(self):
        rows = read_table("hourly_forecasts", home=self.home.path)
        return {f"{key:%Y-%m-%d}": of_day for key, of_day in rows.groupby("date")}


@pytest.fixture
def project(tmp_path, monkeypatch):
    home = make_home(tmp_path / "home", 8)
    monkeypatch.setenv("FUSION_HOME", str(home.path))
    with open_instance(instance_folder(home)) as instance, kept_open(home):
        project = Project(home, instance)
        project.run(span(0, 7, is_catching_up=True))
        yield project


def test_the_example_runs_for_the_days_whose_rows_changed_and_no_others(project):
    assert project.requested() == DAYS
    assert project.run(span(0, 7), only=["cheapest_hours"]).result.success
    written = pd.read_csv(project.home.path / "charging" / f"{DAYS[3]}.csv")
    sunniest = project.hours()[DAYS[3]].nlargest(4, "forecast_kwh").sort_index()
    assert list(pd.to_datetime(written["period_start"])) == list(sunniest["period_start"])
    assert project.unsynced() == {}

    assert project.refresh().days == {}
    assert (project.requested(), project.unsynced()) == ([], {})
    # A backfill ends on the newest day, which the UI shows as the asset's state.
    backfill = project.run(span(1, 2), only=["hourly_forecasts"])
    assert backfill.days["hourly_forecasts"] == [*DAYS[1:3], DAYS[-1]]
    assert (project.requested(), project.unsynced()) == ([], {})

    before = project.hours()
    write_file(project.home, "production", log_scaled(0.8, 2, 4))
    assert project.refresh().days["daily_production"] == DAYS[2:5]
    changed = [key for key, rows in project.hours().items() if not rows.equals(before[key])]
    assert changed == DAYS[3:]
    assert project.requested() == changed
    assert project.unsynced() == {"cheapest_hours": changed}


def test_unsynced_marks_the_days_that_are_out_of_date_and_exports_never_come_from_them(project):
    home = project.home
    write_file(home, "production", log_scaled(0.8, 2, 4))
    fresh = on_frames(home)["forecasts"]["forecast_kwh"]

    backfill = project.run(span(3, 4), only=["forecasts"])
    stored = read_table("forecasts", home=home.path)["forecast_kwh"]
    assert list(stored[:5]) == list(fresh[:5])
    assert stored[7] != fresh[7]
    unsynced = project.unsynced()
    assert unsynced["forecasts"] == DAYS[5:]
    assert unsynced["hourly_forecasts"] == DAYS[2:]
    # A backfill would count these as done, if its own run had marked them.
    assert "hourly_forecasts" not in backfill.days
    assert "out_of_date" in project.last_event("forecasts", DAYS[5])
    assert "out_of_date" not in project.last_event("forecasts", DAYS[4])

    project.run({}, only=["exports"])
    exported = pd.read_csv(home.exports / "roof" / "daily.csv")["forecast_kwh"]
    assert exported.iloc[-1] == pytest.approx(fresh[7], abs=0.001)
    assert project.unsynced().keys() <= {"daily_production"}

    write_settings(home.path, 8, site_toml(kwp=6))
    assert project.unsynced(build_definitions(home.path))["forecasts"] == DAYS


def fail_at_forecasts(project, monkeypatch):
    run_stage = job.run_stage

    def failing(stage, *rest):
        return 1 / 0 if stage.name == "forecasts" else run_stage(stage, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(job, "run_stage", failing)
        assert not project.refresh().result.success


def test_a_failed_run_marks_the_days_that_it_leaves_and_the_next_marks_its_own(
    project, monkeypatch
):
    write_file(project.home, "production", log_scaled(0.8, 2, 4))
    fail_at_forecasts(project, monkeypatch)
    assert project.unsynced()["forecasts"] == DAYS[2:7]
    assert project.statuses("forecasts")[7] == "FAILED"
    project.run({}, only=["raw_weather"])
    assert project.unsynced()["forecasts"] == DAYS[2:]


def test_a_failed_run_fails_only_its_failed_steps_and_the_next_one_clears_them(
    project, monkeypatch
):
    fail_at_forecasts(project, monkeypatch)
    assert project.statuses("daily_scale") == ["MATERIALIZED"] * 8
    assert project.statuses("forecasts") == ["MATERIALIZED"] * 7 + ["FAILED"]
    project.refresh()
    assert project.statuses("forecasts") == ["MATERIALIZED"] * 8


def test_the_assets_without_partitions_have_figures_links_and_a_freshness_policy(project):
    project.run({}, only=["live_forecasts"])
    assert project.unsynced().keys() == {"forecast_scores", "exports", "report"}
    live = project.last_event("live_forecasts")
    rows = read_table("live_forecasts", home=project.home.path)
    assert live["dagster/row_count"] == len(rows)
    assert live["forecast_kwh"] == round(rows["forecast_kwh"][0], 2)
    assert (
        project.defs.resolve_assets_def("live_forecasts")
        .get_asset_spec(dg.AssetKey("live_forecasts"))
        .freshness_policy
    )

    app = DagsterWebserver(process_context=None)
    with mock.patch.object(DagsterWebserver, "build_routes", lambda self: []):
        serve_exports(project.home.exports)
        routes = app.build_routes()
    [mount] = routes
    for link in (project.last_event("report")["page"], project.last_event("exports")["daily.csv"]):
        assert Path(mount.app.directory, link.removeprefix(f"{mount.path}/")).is_file()
