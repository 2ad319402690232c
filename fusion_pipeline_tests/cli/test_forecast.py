import json
import subprocess
import sys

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
