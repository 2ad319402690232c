import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline import FusionForecaster
from fusion_pipeline_tests.homes import day, five_columns

ROWS = five_columns(500)


@pytest.fixture
def data(tmp_path):
    ROWS.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_prints_the_documented_json_without_importing_dagster(data):
    command = [sys.executable, "-X", "importtime", "-m", "fusion_pipeline.cli", "forecast"]
    arguments = ["--train-data", data, "--forecast-dates", f"{day(99)},{day(98)}"]
    done = subprocess.run(command + arguments, capture_output=True, text=True, check=True)
    first, second = json.loads(done.stdout)
    assert (first["date"], second["date"]) == (str(day(99)), str(day(98)))
    assert " ".join(first) == "date forecast uncertainty w_ai w_gti b scale prediction_interval"
    half_width = 1.96 * first["uncertainty"]
    assert first["prediction_interval"] == approx(
        {
            "lower": first["forecast"] - half_width,
            "upper": first["forecast"] + half_width,
            "confidence": 0.95,
        },
        abs=1e-3,
    )
    assert "pandas" in done.stderr
    assert "dagster" not in done.stderr


def test_every_option_reaches_the_method(fusion, data, tmp_path):
    numbers = [3, 35, 45, 499]
    result = fusion(
        *("forecast", "--train-data", data, "--output", tmp_path / "out.json", "--verbose"),
        *("--forecast-dates", ",".join(str(day(number)) for number in numbers)),
        *("--train-window", 50, "--calibration-window", 10, "--p-max", 1.5, "--alpha", 0.1),
        *("--min-train-samples", 40, "--fallback-ai-weight", 0.4, "--fallback-gti-weight", 0.5),
        *("--retrain-frequency", 200, "--confidence", 0.8),
    )
    assert (result.status, result.out) == (0, "")
    assert "Read 500 days" in result.err
    forecaster = FusionForecaster(50, 10, 0.1, 1.5, 40, (0.4, 0.5))
    expected = [
        forecaster.daily_operation(**row, retrain_frequency=200, confidence=0.8)
        for row in ROWS.to_dict("records")
    ]
    written = json.loads((tmp_path / "out.json").read_text())
    for number, printed in zip(numbers, written, strict=True):
        del printed["date"]
        assert printed == {key: expected[number][key] for key in printed}


def test_a_date_s_own_production_is_not_used(fusion, data):
    arguments = ("forecast", "--train-data", data, "--forecast-dates", day(60))
    before = fusion(*arguments).out
    ROWS.assign(y_actual=ROWS["y_actual"][:60]).to_csv(data, index=False)
    assert fusion(*arguments).out == before


def test_a_date_without_a_row_is_flagged_and_one_without_history_has_no_band(fusion, data):
    result = fusion("forecast", "--train-data", data, "--forecast-dates", f"{day(500)},{day(0)}")
    imputed, first = json.loads(result.out)
    assert imputed["flags"] == ["ai_imputed", "gti_imputed"]
    assert f"Warning: {day(500)}: ai_imputed" in result.err
    assert first["uncertainty"] is first["prediction_interval"]["lower"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--forecast-dates", "tomorrow"], "--forecast-dates: 'tomorrow' is not a date"),
        (["--confidence", "95"], "--confidence: should be less than 1"),
        (["--train-window", "0"], "--train-window: should be"),
        (["--fallback-gti-weight", "-1"], "--fallback-gti-weight: should be"),
        (["--regressor", "ols"], "--regressor: should be 'huber' or 'ransac'"),
        (["--calibration-window-candidates", "7,x"], "--calibration-window-candidates: should"),
        (["--extra-features", "Y_actual"], "--extra-features: 'y_actual' cannot be"),
        (["--extra-features", "humidity"], "data.csv: the header lacks humidity"),
        (["--train-data", "absent.csv"], "absent.csv: cannot be read"),
        (["--train-data", "short.csv"], "short.csv: the header lacks y_gti, y_actual, daylight"),
        (["--output", "data.csv"], "--output: data.csv would be written over"),
        (["--output", "data.csv/out.json"], "data.csv/out.json"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(fusion, data, monkeypatch, arguments, message):
    monkeypatch.chdir(data.parent)
    (data.parent / "short.csv").write_text("date,y_ai\n2025-01-01,1\n")
    good = ["--train-data", data, "--forecast-dates", day(60), "--output", "out.json"]
    result = fusion("forecast", *good, *arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert sorted(path.name for path in data.parent.iterdir()) == ["data.csv", "short.csv"]


MANUAL_ROWS = """date,y_ai,y_gti,y_actual,daylight_hours
2023-01-01,8.0,7.0,8.2,9.5
2023-01-02,9.0,8.0,9.4,9.6
2023-01-03,7.5,7.0,7.1,9.6
2023-01-04,6.5,6.0,6.7,9.7
2023-01-05,10.0,9.5,10.4,9.7
"""


def test_the_manual_s_script_is_the_command(fusion, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text(MANUAL_ROWS)
    arguments = ["--train-data", "data.csv", "--forecast-dates", "2023-08-01,2023-08-02"]
    expected = fusion("forecast", *arguments).out
    script = Path(__file__).parents[2] / "fusion_forecast.py"
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out == expected
    assert len(json.loads(expected)) == 2


def test_the_band_widens_with_the_time_since_the_last_day_until_it_holds_a_summer(fusion, tmp_path):
    (tmp_path / "data.csv").write_text(MANUAL_ROWS)
    dates = "2023-01-06,2023-01-19,2023-02-20,2023-08-01,2026-08-01"
    result = fusion("forecast", "--train-data", tmp_path / "data.csv", "--forecast-dates", dates)
    next_day, fortnight, weeks, summer, years = json.loads(result.out)
    # Without any forecast, a day is as uncertain as days differ from each other.
    assert next_day["uncertainty"] == approx(2.0, abs=0.1)
    assert 1.3 < fortnight["uncertainty"] < weeks["uncertainty"] / 3 < summer["uncertainty"] / 6
    assert "old_history" not in fortnight["flags"]
    for far in (summer, years):
        assert "old_history" in far["flags"]
        assert far["prediction_interval"]["lower"] == 0
        assert far["prediction_interval"]["upper"] > 60


def test_a_far_date_with_forecasts_allows_for_old_weights_and_a_near_one_does_not(fusion, tmp_path):
    def uncertainty(date, y_ai, y_gti):
        (tmp_path / "data.csv").write_text(f"{MANUAL_ROWS}{date},{y_ai},{y_gti},,15")
        flags = ["--train-data", tmp_path / "data.csv", "--forecast-dates", date]
        return json.loads(fusion("forecast", *flags).out)[0]["uncertainty"]

    sigma = uncertainty("2023-01-06", 10, 10)
    assert sigma < 0.3
    assert uncertainty("2023-08-01", 40, 40) == approx(0.15 * 40, rel=0.02)
    assert uncertainty("2023-01-19", "", 10) == sigma


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        (["--regressor", "ransac"], {"regressor": "ransac"}),
        (["--extra-features", "Air Temp, rain"], {"extra_features": ["air_temp", "rain"]}),
        (["--calibration-window-candidates", "5,40"], {"calibration_window_candidates": [5, 40]}),
    ],
)
def test_each_extension_reaches_the_method(fusion, data, flags, parameters):
    air_c = np.random.default_rng(0).uniform(-10, 30, 70)
    rows = ROWS[:70].assign(air_temp=air_c, rain=air_c[::-1] ** 2)
    rows["y_actual"] *= 1 - 0.004 * air_c
    rows.rename(columns={"air_temp": "Air Temp"}).to_csv(data, index=False)
    arguments = ("forecast", "--train-data", data, "--forecast-dates", day(69))
    [plain] = json.loads(fusion(*arguments).out)
    [extended] = json.loads(fusion(*arguments, *flags).out)

    forecaster = FusionForecaster(**parameters)
    for row in rows.to_dict("records"):
        features = {name: row.pop(name) for name in ("air_temp", "rain")}
        given = features if "extra_features" in parameters else None
        expected = forecaster.daily_operation(**row, features=given)
    assert extended["forecast"] == approx(expected["forecast"], rel=1e-9)
    assert extended["forecast"] != approx(plain["forecast"], rel=1e-4)
