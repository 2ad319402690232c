import importlib
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
import pytest

from fusion_pipeline.assets.checks import as_plain_text
from fusion_pipeline.assets.factory import JOB_NAME, build_definitions
from fusion_pipeline.dagster_adapter.runs import run_tags
from fusion_pipeline.job import DAY_AHEAD_STEPS, STEPS
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import PUBLIC_TABLES, names_written_by
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    assert_same_tables,
    break_sites_under,
    day,
    kept_open,
    on_days,
    query,
    roof_history,
    run,
    site_toml,
    stage_tables,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

CHECKOUT = Path(__file__).parents[2]
WEATHER, LOG = roof_history(8)


def execute(home, tags, only=None, run_config=None):
    job = build_definitions(home).resolve_job_def(JOB_NAME)
    selection = only and [dg.AssetKey(name) for name in only]
    # A run's config may name another database.
    home_s_database = nullcontext() if run_config else kept_open(home)
    with dg.DagsterInstance.ephemeral() as instance, home_s_database:
        return job.execute_in_process(
            run_config, instance, tags=tags, asset_selection=selection, raise_on_error=False
        )


def span(first, last, is_catching_up=False):
    return run_tags(Request(Days(day(first), day(last)), is_forced=not is_catching_up))


def metadata_by_partition(result, asset):
    events = result.asset_materializations_for_node(asset)
    return {event.partition: {k: v.value for k, v in event.metadata.items()} for event in events}


def failed_checks(result):
    return {
        f"{check.asset_key.path[0]}.{check.check_name}": as_plain_text(check.description)
        for check in result.get_asset_check_evaluations()
        if not check.passed
    }


def tick(home, number):
    definitions = build_definitions(home)
    schedule = definitions.resolve_schedule_def("daily_forecast")
    evening = datetime.combine(day(number), datetime.min.time(), UTC) + timedelta(hours=20)
    with dg.build_schedule_context(
        scheduled_execution_time=evening, resources=definitions.resources
    ) as context:
        return schedule(context).tags


def test_the_checkout_s_workspace_loads(monkeypatch):
    monkeypatch.chdir(CHECKOUT)
    module = "fusion_pipeline.definitions"
    assert module in Path("workspace.yaml").read_text()
    dg.Definitions.validate_loadable(importlib.import_module(module).defs)
    assert (
        Path("dagster.yaml").read_text() == Path("fusion_pipeline/serve/dagster.yaml").read_text()
    )


def test_assets_are_described_and_declare_their_look_back(short_home):
    specs = {x.key.path[0]: x for x in build_definitions(short_home).resolve_all_asset_specs()}
    assert specs.keys() == {*(step.name for step in STEPS), *PUBLIC_TABLES}
    assert len(specs) == 20
    assert all(specs.pop(name).description for name in ("exports", "report"))
    for name, spec in specs.items():
        assert spec.description
        assert spec.group_name != "default"
        assert spec.metadata["dagster/column_schema"].columns[0].name == "site"
        assert (spec.partitions_def is None) == name.startswith(
            ("raw_", "forecast_scores", "live_", "issued_live_")
        )
    mappings = {x.asset_key.path[0]: x.partition_mapping for x in specs["daily_scale"].deps}
    assert {name: (x.start_offset, x.end_offset) for name, x in mappings.items()} == {
        "ai_forecasts": (-379, -1),
        "gti_forecasts": (-379, -1),
        "daily_production": (-379, -1),
        "roof_levels": (-379, 0),
        "fusion_weights": (0, 0),
        "daily_scale": (-1, -1),
    }


def test_the_job_lists_each_step_after_those_that_its_asset_depends_on(short_home):
    specs = {x.key.path[0]: x for x in build_definitions(short_home).resolve_all_asset_specs()}
    so_far = set()
    for step in STEPS:
        so_far.update(names_written_by(step.name))
        assert {x.asset_key.path[0] for x in specs[step.name].deps} <= so_far


def test_a_service_s_resource_takes_the_settings_and_a_run_s_config(tmp_path):
    home = write_settings(tmp_path, 1, extra="[services]\nopen_meteo_url = 'http://127.0.0.1:9'")
    changed = {"home_assistant": {"config": {"timeout_s": 2}}}
    with dg.build_resources(build_definitions(home).resources, resource_config=changed) as built:
        assert built.open_meteo.live.url == "http://127.0.0.1:9/"
        assert built.home_assistant.timeout_s == 2


def test_partitions_reach_tomorrow_or_the_end(tmp_path):
    today = write_settings(tmp_path, None).config.today()
    days_through_today = (today - day(0)).days + 1
    for days, last in [(None, today + timedelta(1)), (8, day(7)), (days_through_today, today)]:
        job = build_definitions(write_settings(tmp_path, days)).resolve_job_def(JOB_NAME)
        assert job.partitions_def.get_last_partition_key() == str(last)


def test_a_range_run_fills_the_given_database_and_gives_each_day_its_numbers(short_home, tmp_path):
    elsewhere = Database(tmp_path / "elsewhere.duckdb")
    run_config = {"resources": {"database": {"config": {"path": str(elsewhere.path)}}}}
    result = execute(short_home, span(5, 7), run_config=run_config)
    assert result.success
    assert not short_home.database_path.exists()
    tables = stage_tables(elsewhere)
    assert_same_tables(on_frames(short_home), tables)
    plotted = {k: v["forecast_kwh"] for k, v in metadata_by_partition(result, "forecasts").items()}
    stored_kwh = tables["forecasts"]["forecast_kwh"]
    assert plotted == {str(day(n)): round(kwh, 2) for n, kwh in stored_kwh.items()}
    assert metadata_by_partition(result, "fusion_weights")[str(day(7))]["w_ai"] == 0.7
    assert list(failed_checks(result)) == [
        "fusion_weights.no_fallback",
        "forecast_uncertainty.has_band",
    ]
    assert short_home.report_path.exists()
    assert (short_home.exports / "roof" / "daily.csv").exists()


def test_an_asset_alone_reads_the_inbox_and_fills_the_rest(short_home):
    events = execute(short_home, span(4, 4), only=["forecasts"]).get_asset_materialization_events()
    recorded = {(event.asset_key.path[0], event.partition) for event in events}
    assert {("forecasts", str(day(4))), ("ai_forecasts", str(day(3)))} < recorded
    assert_same_tables(
        on_frames(short_home),
        stage_tables(Database(short_home.database_path)),
        slice(5),
        without=["daily_production", "forecast_uncertainty"],
    )


def test_only_a_backfill_computes_a_day_that_is_up_to_date(short_home):
    daylight = "SELECT daylight_hours FROM solar_days"
    execute(short_home, span(0, 0), only=["solar_days"])
    query(short_home, "UPDATE solar_days SET daylight_hours = 1")
    execute(short_home, span(0, 0, is_catching_up=True), only=["solar_days"])
    assert query(short_home, daylight).squeeze() == 1
    execute(short_home, span(0, 0), only=["solar_days"])
    assert query(short_home, daylight).squeeze() == pytest.approx(11.5, abs=0.1)


def test_each_daily_asset_has_a_module_of_its_name(short_home):
    for spec in build_definitions(short_home).resolve_all_asset_specs():
        [name] = spec.key.path
        if spec.partitions_def and name not in ("hourly_forecasts", "issued_forecasts"):
            module = importlib.import_module(f"fusion_pipeline.pipeline.stages.{name}")
            assert module.STAGE.name == name


def test_checks_fail_on_bad_inputs_and_stop_nothing(tmp_path):
    home = write_settings(tmp_path, 3, extra="[fusion]\nextra_features = ['haze']")
    write_file(home, "weather", WEATHER[on_days(WEATHER, 1)])
    write_file(home, "production", "time,power_kw\nnoon,1\n")
    write_file(home, "forecasts", f"date,y_ai\n{day(0)},9000\n")
    result = execute(home, span(0, 2))
    assert result.success
    failed = failed_checks(result)
    assert "production/data.csv: line 2, column time" in failed["raw_inverter_logs.files_readable"]
    assert set(failed) == {
        "raw_inverter_logs.files_readable",
        "daily_production.recent_days_usable",
        "gti_forecasts.not_imputed",
        "gti_forecasts.features_present",
        "ai_forecasts.not_imputed",
        "fusion_weights.no_fallback",
        "daily_scale.scale_is_fresh",
        "forecasts.within_physical_bounds",
        "forecast_uncertainty.has_band",
    }


def test_a_broken_site_fails_a_check_and_the_others_finish(tmp_path, monkeypatch):
    home = write_settings(tmp_path, 1, site_toml("broken", kwp=1) + site_toml())
    break_sites_under(monkeypatch, kwp=2)
    result = execute(home, span(0, 0), only=["forecasts"])
    assert result.success
    assert failed_checks(result)["forecasts.all_sites_done"].startswith("broken: gti_forecasts")


@pytest.mark.parametrize(
    ("setting", "cron"), [("", "0 21 * * *"), ("daily_run_at = '06:15'\n", "15 6 * * *")]
)
def test_the_schedule_is_on_at_the_local_time(tmp_path, setting, cron):
    home = write_settings(tmp_path, None, setting + site_toml())
    schedule = build_definitions(home).resolve_schedule_def("daily_forecast")
    assert (schedule.cron_schedule, schedule.execution_timezone) == (cron, "Europe/Brussels")
    assert schedule.default_status is dg.DefaultScheduleStatus.RUNNING


def test_a_tick_reaches_tomorrow_and_catches_up_missed_days_and_late_logs(short_home, caplog):
    write_file(short_home, "production", LOG[on_days(LOG, 0)])
    assert tick(short_home, 2) == span(0, 3, True)
    run(short_home, day(3))

    write_file(short_home, "production", LOG)
    assert tick(short_home, 6) == span(4, 7, True)
    day_ahead = [step.name for step in DAY_AHEAD_STEPS]
    with caplog.at_level("INFO", "fusion_pipeline"):
        result = execute(short_home, tick(short_home, 6), only=day_ahead)
    assert f"] forecasts: roof, {day(1)} to {day(7)}" in caplog.text
    # The first day was computed outside Dagster, which had no record of it.
    assert list(metadata_by_partition(result, "forecasts")) == [str(day(n)) for n in range(8)]
    assert_same_tables(on_frames(short_home), stage_tables(Database(short_home.database_path)))


def test_a_service_that_cannot_be_asked_fails_a_check(tmp_path):
    today = write_settings(tmp_path, None).config.today()
    site = site_toml(place=BRUSSELS | {"solcast_ids": "abcd"})
    result = execute(write_settings(tmp_path, None, site, start=today), {}, only=["raw_forecasts"])
    [(check, description)] = failed_checks(result).items()
    assert check == "raw_forecasts.services_answer"
    assert description.startswith("roof: Solcast needs a key in the variable SOLCAST_API_KEY.")
