import os
import re
import socket
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.cli.demo_home import LAST_DAY, SETTINGS, build_demo_home
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.metrics import scored_days, scores
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.changing_roof import ChangingRoof
from fusion_pipeline_tests.homes import day, five_columns, site_toml, write_file, write_settings


@pytest.mark.processes
def test_run_forecasts_through_tomorrow_quietly_and_reports_a_bad_file(tmp_path):
    today = write_settings(tmp_path, None).config.today()
    home = write_settings(tmp_path, None, start=today - timedelta(1))
    write_file(home, "forecasts", five_columns(3, home.config.start))
    write_file(home, "weather", "period_start,ghi\n2025-01-01 12:00,bright\n")
    done = subprocess.run(
        [sys.executable, "-m", "fusion_pipeline.cli", "run"],
        env=os.environ | {"FUSION_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    shown = [line.split()[1] for line in done.stdout.splitlines() if re.match(r"\w+ \d{4}-", line)]
    assert shown == [str(today), str(today + timedelta(1))]
    assert done.stderr.count("inbox/roof/weather/data.csv: line 2, column ghi: 'bright'") == 1
    for line in done.stderr.splitlines():
        assert line.startswith(("Registering ", "Read inbox", "[", "Warning: ")), line
    assert "enabled: false" in (tmp_path / "dagster" / "dagster.yaml").read_text()


@pytest.mark.parametrize("command", ["run", "show", "report", "backtest", "ui"])
def test_a_wrong_setting_gets_one_line_and_writes_nothing(fusion, tmp_path, command):
    (tmp_path / "fusion.toml").write_text("start = 2025-01-01\n" + site_toml(kwp=-1))
    result = fusion(command, "--home", tmp_path)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert "fusion.toml: sites.roof.arrays[1].kwp" in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["fusion.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "March"], "--from: 'March' is not a date"),
        (["--to", day(8)], f"is outside this home's days, {day(0)} to {day(7)}"),
        (["--from", day(3), "--to", day(2)], "is after --to"),
    ],
)
def test_run_refuses_a_wrong_range(fusion, short_home, arguments, message):
    result = fusion("run", "--home", short_home.path, *arguments)
    assert result.status == 2
    assert message in result.err


def test_backtest_scores_from_the_61st_day_and_leaves_the_home_alone(fusion, tmp_path):
    name = "=roof[bold]"
    home = write_settings(tmp_path / "home", 80, site_toml(name))
    rows = five_columns(80)
    write_file(home, "forecasts", rows, site=name)
    result = fusion("backtest", "--home", home.path, "--output", tmp_path / "days.csv")
    assert result.status == 0
    assert sorted(path.name for path in home.path.iterdir()) == ["fusion.toml", "inbox"]

    days = pd.read_csv(tmp_path / "days.csv")
    assert days["actual_kwh"].tolist() == approx(rows["y_actual"].tolist())
    assert set(days["site"]) == {f"'{name}"}
    scored = days[60:]
    mae_kwh = (scored["forecast_kwh"] - scored["actual_kwh"]).abs().mean()
    error = mae_kwh / scored["actual_kwh"].mean()
    assert f"{name}: 20 logged days, {day(60)} to {day(79)}" in result.out
    first_cells = [line.split()[:2] for line in result.out.splitlines()]
    assert ["Fusion", f"{100 * error:.1f}"] in first_cells


@pytest.mark.parametrize("text", ["24:00", "11", "11:00+02:00", ""])
def test_a_wrong_time_of_day_is_named(fusion, tmp_path, text):
    result = fusion("backtest", "--home", tmp_path, "--at", text)
    assert result.status != 0
    assert f"--at: {text!r} is not a time of day" in result.err


def test_ui_names_a_port_that_is_taken(fusion, short_home):
    with socket.create_server(("127.0.0.1", 0)) as server:
        result = fusion("ui", "--home", short_home.path, "--port", server.getsockname()[1])
    assert result.status == 2
    assert "--port: cannot use" in result.err


def test_demo_leaves_a_real_home_alone(fusion, short_home):
    before = (short_home.path / "fusion.toml").read_text()
    result = fusion("demo", "--home", short_home.path)
    assert result.status == 2
    assert "is a home already" in result.err
    assert (short_home.path / "fusion.toml").read_text() == before


def test_the_demo_s_log_and_weather_line_up_and_it_prints_scores_and_its_caveat(
    fusion, tmp_path, without_dagster
):
    result = fusion("demo", "--home", tmp_path)
    assert result.status == 0
    for expected in ("Sun 2013-08-04", "Produced", "Error %", "satellite data", "flatter"):
        assert expected in result.out
    assert "Stated: 3.4 kWp, tilted 45°, facing SSE (158°).\nLearned: " in result.out

    home = Home.load(tmp_path)
    days = Days(home.config.start, home.config.end)
    results = read_results(home.config, Database(home.database_path), days)
    assert results["actual_kwh"].count() >= 120
    errors = scores(scored_days(results), 0.95)["error_percent"]
    assert errors["Fusion"] < errors["GTI (physics)"] < errors["Yesterday again"] / 2


def test_an_earlier_demo_is_completed_and_keeps_its_settings(tmp_path):
    (tmp_path / "fusion.toml").write_text(SETTINGS.replace(LAST_DAY, "2013-04-04"))
    home = build_demo_home(tmp_path)
    assert str(home.config.end) == "2013-04-04"
    assert (home.inbox("golden", "production") / "production.csv").is_file()


def test_backtest_scores_a_dead_inverter_and_says_what_it_leaves_out(fusion, tmp_path):
    roof = ChangingRoof().times(0, first=3, days=2).with_site_key("inverter_kw = 1.5")
    roof.kw[roof.during(6, 3)] = np.nan
    roof.with_site_key(f"exclude = [{day(10)}]").write(tmp_path)
    write_settings(tmp_path, 14, roof.settings)
    result = fusion("backtest", "--home", tmp_path)
    # The first day has no yesterday to compare with.
    assert "roof: 9 logged days" in result.out
    assert "4 days are left out: nothing was logged on 3; excluded by you on 1." in result.out
    assert "Warning: roof: The log exceeds `inverter_kw` on 8 of the days" in result.err
