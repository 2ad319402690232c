"""A schedule in Dagster's own daemon, which launches the run as a process."""

import sys
from datetime import UTC, datetime, timedelta

import dagster as dg
import pytest
import time_machine

from fusion_pipeline.assets.checks import as_plain_text
from fusion_pipeline.dagster_adapter.daemon import running_daemon
from fusion_pipeline.dagster_adapter.instance import open_instance
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.serve.keeper import instance_folder
from fusion_pipeline_tests.homes import BRUSSELS, site_toml, write_settings
from fusion_pipeline_tests.standing import wait_for

# Without the sensor and the hourly schedule, only the clock can start a run.
DAILY_ONLY = """
import dagster as dg
from fusion_pipeline.definitions import defs as whole

daily = whole.resolve_schedule_def("daily_forecast")
defs = dg.Definitions(
    whole.assets, [daily], jobs=whole.jobs, resources=whole.resources, executor=whole.executor
)
del whole
"""


@pytest.mark.processes
# Dagster itself reads that property when it loads a schedule.
@pytest.mark.filterwarnings("ignore:Property `ScheduleDefinition.environment_vars`")
def test_the_clock_starts_the_daily_run_in_which_a_refusing_service_fails_its_check(
    tmp_path, services, monkeypatch
):
    # The run's process has the true clock, so the tick is the last one that has passed.
    due_at = datetime.now(UTC).replace(second=0, microsecond=0)
    site = site_toml(place=BRUSSELS | {"timezone": "UTC"}).replace('"files"', '"open-meteo"')
    sites = f'daily_run_at = "{due_at:%H:%M}"\n{site}'
    home = write_settings(tmp_path, None, sites, services.settings, start=due_at.date())
    services.script += [(403, {"error": True, "reason": "<b>No</b> *entry*"})] * 9
    (tmp_path / "daily_only.py").write_text(DAILY_ONLY)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("FUSION_HOME", str(home.path))
    monkeypatch.delitem(sys.modules, "fusion_pipeline.definitions", raising=False)

    with (
        open_instance(instance_folder(home), launches_runs=True) as instance,
        time_machine.travel(due_at - timedelta(seconds=1), tick=False),
        running_daemon(instance, "daily_only"),
    ):
        wait_for(instance.all_instigator_state)
        assert instance.get_runs() == []
        with time_machine.travel(due_at):
            [run] = wait_for(lambda: [run for run in instance.get_runs() if run.is_finished])
            wait_for(lambda: not instance.run_launcher.watched_run_ids)
        key = dg.AssetCheckKey(dg.AssetKey("raw_weather"), "services_answer")
        [check] = instance.event_log_storage.get_asset_check_execution_history(key, limit=9)

    assert run.is_success
    assert run.tags["dagster/schedule_name"] == "daily_forecast"
    assert run.tags[".dagster/scheduled_execution_time"] == due_at.isoformat()
    assert (check.run_id, check.status.value) == (run.run_id, "FAILED")
    assert "<b>No</b> *entry*" in as_plain_text(check.evaluation.description)
    assert "service_failing" in [problem.code for problem in current_problems(home)]
    assert (home.exports / "roof" / "forecast.json").exists()
