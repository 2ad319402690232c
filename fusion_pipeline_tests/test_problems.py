"""A fault is the same problem everywhere after one run, stays through the next, and goes."""

import json

import dagster as dg
import pandas as pd
import pytest
import time_machine

from fusion_pipeline import job
from fusion_pipeline.assets.factory import build_definitions
from fusion_pipeline.evaluation import checks
from fusion_pipeline.pipeline.ingest import inbox
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.publish import exports, report
from fusion_pipeline.publish.problems import current_problems, record_failed_run
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    day,
    kept_open,
    local,
    on_days,
    roof_history,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.serve.published import client_of

TODAY = 11
WEATHER, LOG = roof_history(TODAY + 2)
LOG = LOG[on_days(LOG, 0, TODAY - 1)]
STEPS = {step.name: step for step in job.STEPS}


@pytest.fixture(autouse=True)
def at_dawn():
    with time_machine.travel(local(TODAY, "06:07"), tick=False):
        yield


def checked_run(home, steps=job.STEPS):
    """The codes that the steps' checks show, by check."""
    with kept_open(home) as database:
        request = job.catch_up(home.config, database, home.config.last_day())
        done_steps = [job.run_and_check(step, home, database, request, {}) for step in steps]
    shown = {}
    for step, done in zip(steps, done_steps, strict=True):
        assert done.problems.keys() == job.check_descriptions(step).keys()
        for check, problems in done.problems.items():
            if codes := {problem.code for problem in problems} - {"note"}:
                shown[check] = shown.get(check, set()) | codes
    return shown


def assert_shown(home, fusion, codes, status):
    """The first site has just these problems, in each place but Dagster."""
    for name in ("forecast.json", "home-assistant.json"):
        listed = json.loads((home.exports / "roof" / name).read_text())["problems"]
        assert [problem["code"] for problem in listed] == codes
    assert pd.read_csv(home.problem_table_path).query("site == 'roof'")["code"].tolist() == codes

    with client_of(home) as client:
        health = client.get("/health")
        assert client.get("/problems.csv").content == home.problem_table_path.read_bytes()
    assert health.status_code == status
    shown = fusion("show", "--home", home.path, "--site", "roof").out.splitlines()
    assert shown[len(codes)] == ("" if codes else "roof: energy in kWh")
    before_the_forecast, _, _ = home.report_path.read_text().partition("<section>")
    assert before_the_forecast.count("data-code") == len(health.json()["problems"]) == len(codes)
    for code, line, of_health in zip(codes, shown, health.json()["problems"], strict=False):
        assert f'data-code="{code}"' in before_the_forecast
        assert line.endswith(f"[{code}]")
        assert of_health.endswith(f"[{code}]")
    return listed


def test_faults_of_the_inputs_are_shown_stay_and_go(tmp_path, fusion):
    home = write_settings(tmp_path, None)
    write_file(home, "weather", WEATHER[on_days(WEATHER, 0, TODAY)])
    is_in_watts = on_days(LOG, 0, 2)
    log = LOG.assign(power_kw=LOG["power_kw"].mask(is_in_watts, 1000 * LOG["power_kw"]))
    log.loc[on_days(LOG, 5, 8), "power_kw"] = 0
    write_file(home, "production", log[on_days(log, 0, 8)])
    strays = [write_file(home, "production", "nonsense", name) for name in ("a.csv", "b.csv")]
    strays.append(write_file(home, "prodution", LOG))
    since = {
        "weather_missing": TODAY,
        "size_mismatch": 0,
        "not_producing": 5,
        "readings_missing": 9,
        "file_unreadable": TODAY,
        "file_misplaced": TODAY,
    }
    codes = [*list(since)[:-1], "file_unreadable", "file_misplaced"]

    for _ in range(2):
        assert checked_run(home) == {
            "files_readable": {"file_unreadable", "file_misplaced"},
            "recent_days_usable": {"readings_missing"},
            "log_is_to_scale": {"size_mismatch"},
            "has_weather": {"weather_missing"},
            "roof_is_producing": {"not_producing"},
        }
        listed = assert_shown(home, fusion, codes, status=503)
    assert [problem["since"] for problem in listed] == [str(day(since[code])) for code in codes]
    assert 'class="events"' not in home.report_path.read_text()
    true_loss_kwh = LOG["power_kw"][on_days(LOG, 5, 8)].sum()
    assert listed[2]["lost_kwh"] == pytest.approx(true_loss_kwh, rel=0.3)

    write_file(home, "weather", WEATHER)
    write_file(home, "production", LOG)
    for path in strays:
        path.unlink()
    assert checked_run(home) == {}
    assert_shown(home, fusion, [], status=200)


@pytest.fixture
def two_roofs(tmp_path):
    home = write_settings(tmp_path, None, site_toml() + site_toml("barn"), start=day(TODAY))
    for site in home.config.sites:
        write_file(home, "weather", WEATHER, site=site)
    database = Database(home.database_path)
    checked_run(home)
    return home, database


def broken(*arguments, **options):
    raise RuntimeError("planted")


def test_failures_are_shown_stay_small_and_go(two_roofs, fusion, monkeypatch):
    home, database = two_roofs
    publishing = [STEPS["exports"], STEPS["report"]]

    # A step that raises.
    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(job, "write_exports", broken)
        checked_run(home, publishing)
    [problem] = assert_shown(home, fusion, ["run_failing"], status=503)
    assert problem["message"].startswith("exports failed: RuntimeError('planted')")
    checked_run(home, publishing)
    assert_shown(home, fusion, [], status=200)

    # A run that was ended from outside stays named until one reaches its last step.
    record_failed_run(home, "It was ended")
    checked_run(home, publishing[:1])
    assert_shown(home, fusion, ["run_failing"], status=503)

    # One site's export and page fail.
    for site in home.config.sites:
        (home.exports / site / "evcc.json").unlink()
    (home.exports / "barn" / "daily.csv").unlink()
    (home.exports / "barn" / "daily.csv").mkdir()
    league = report._league
    with monkeypatch.context() as patch:
        patch.setattr(report, "_league", lambda *x: broken() if x[1] == "barn" else league(*x))
        checked_run(home, publishing)
    assert [(x.site, x.message.split(":")[0]) for x in current_problems(home)] == [
        ("barn", "exports failed"),
        ("barn", "report failed"),
    ]
    for site in home.config.sites:
        assert {path.name for path in (home.exports / site).iterdir()} == exports.EXPORTS.keys()
    assert '<h2 id="site-0">roof' in home.report_path.read_text()

    # A check that raises does not stop its step.
    monkeypatch.setattr(checks, "_by_site", broken)
    request = job.catch_up(home.config, database, home.config.last_day())
    done = job.run_and_check(STEPS["forecasts"], home, database, request, services={})
    assert "the checks of forecasts failed" in done.problems["all_sites_done"][0].message


def test_a_step_that_raises_fails_its_check_in_dagster(tmp_path, monkeypatch):
    home = write_settings(tmp_path, None)
    monkeypatch.setattr(job, "write_exports", broken)
    definitions = build_definitions(home)
    result = dg.materialize([definitions.resolve_assets_def("exports")], raise_on_error=False)
    [check] = result.get_asset_check_evaluations()
    assert (result.success, check.passed, check.check_name) == (False, False, "all_sites_done")
    assert (check.severity.value, check.metadata["codes"].value) == ("ERROR", "run_failing")


def test_a_fault_of_a_file_s_meter_is_a_problem_for_a_week(tmp_path):
    home = write_settings(tmp_path, None)
    database = Database(None)
    jump_kwh = 500 * (LOG["period_start"] >= local(TODAY - 2, "12:00"))
    counter = LOG[["period_start"]].assign(counter_kwh=LOG["power_kw"].cumsum() + jump_kwh)
    write_file(home, "production", counter, "meter.csv")

    def found():
        return inbox.ingest(inbox.PRODUCTION, GRAPH, home, database).problems

    [problem] = found()
    assert problem.code == "meter_fault"
    assert "production/meter.csv: counter_kwh jumps by 50" in problem.message
    assert found() == [problem]
    with time_machine.travel(local(TODAY + 6, "06:07")):
        assert found() == []
