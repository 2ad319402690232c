"""The research models as AI inputs, and `fusion nowcast`."""

import io
import shutil
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.config import Home, ResearchSettings
from fusion_pipeline.forecast import registry
from fusion_pipeline.forecast.walk_forward import walk_forward
from fusion_pipeline.job import read_inbox, run_stage
from fusion_pipeline.pipeline.engine.planning import Request, fingerprints
from fusion_pipeline.pipeline.stages import ai_forecasts, daily_production
from fusion_pipeline.research.nowcaster import new_nowcaster
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    day,
    kept_open,
    make_home,
    make_site,
    on_days,
    roof_history,
    write_file,
    write_settings,
)

RESEARCH = pytest.mark.skipif(not find_spec("torch"), reason="research")
MODELS = ["res2-elm", "alhm", pytest.param("xgb-lstm", marks=RESEARCH)]
DAYS = 23
WEATHER, LOG = roof_history(DAYS)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_learns_the_shade_without_looking_ahead(model):
    hours = solar_hours(make_site(), Days(day(0), day(DAYS - 1)))
    is_lit = hours["ghi_clear"] > 0
    X = ai_forecasts.site_features(make_site(), hours, WEATHER[["ghi"]], np.zeros(len(hours)))
    X = X[is_lit]
    actual = LOG["power_kw"][is_lit].to_numpy() / make_site().kwp
    is_late = on_days(LOG, DAYS - 3, DAYS)[is_lit].to_numpy()
    new_model = partial(registry.day_ahead_model, model, ResearchSettings())

    def forecast(target):
        served_on = np.where(is_late, X["day"], np.nan)
        predictions, _ = walk_forward(
            new_model, X, target, served_on, phase=int(X["day"].max()) - 2
        )
        return predictions.point[is_late]

    def daily_mae(predicted):
        return (
            pd.Series(predicted - actual[is_late])
            .groupby(X["day"].values[is_late])
            .sum()
            .abs()
            .mean()
        )

    predicted = forecast(actual)
    assert daily_mae(predicted) < daily_mae(X["physics"].to_numpy()[is_late]) / 3
    assert (forecast(actual * np.where(is_late, 0.3, 1)) == predicted).all()


def test_the_backtest_runs_the_named_model_with_the_home_s_settings(fusion, tmp_path, monkeypatch):
    home = make_home(
        tmp_path / "home", DAYS, extra="[fusion.research]\nhourly_calibration = 'bias'"
    )
    models = []

    def spy(new_model, *rest, **named):
        models.append(new_model())
        return walk_forward(new_model, *rest, **named)

    monkeypatch.setattr(ai_forecasts, "walk_forward", spy)
    fusion("backtest", "--home", home.path, "--model", "res2-elm", "--output", tmp_path / "x.csv")
    assert {type(model.stack.calibration).__name__ for model in models} == {"HourlyBias"}
    days = pd.read_csv(tmp_path / "x.csv").tail(3)
    mae_kwh = days[["ai_kwh", "gti_kwh"]].sub(days["actual_kwh"], axis="index").abs().mean()
    assert mae_kwh["ai_kwh"] < mae_kwh["gti_kwh"] / 3


def test_a_setting_outdates_only_the_sites_whose_model_has_it(tmp_path):
    def fingerprint(model, setting=""):
        extra = f"[fusion]\nmodel = '{model}'\n[fusion.research]\n{setting}"
        return fingerprints(write_settings(tmp_path, 2, extra=extra).config, "roof")

    for setting, owner in (
        ("interval = 'gaussian'", "xgb-lstm"),
        ("tuning_trials = 3", "xgb-lstm"),
        ("hourly_calibration = 'bias'", "res2-elm"),
    ):
        models = registry.MODEL_MODULES
        assert [x for x in models if fingerprint(x, setting) != fingerprint(x)] == [owner]


@pytest.mark.parametrize(
    ("model", "setting", "parameter", "expected"),
    [
        ("res2-elm", "hourly_calibration = 'affine'", "stack__calibration", "HourlyAffine"),
        ("res2-elm", "hourly_calibration = 'bias'", "stack__calibration", "HourlyBias"),
        pytest.param("xgb-lstm", "interval = 'gaussian'", "intervals", "gaussian", marks=RESEARCH),
        pytest.param("xgb-lstm", "tuning_trials = 3", "trees", "trials=3", marks=RESEARCH),
    ],
)
def test_each_setting_reaches_its_model_a_day_ahead_and_in_the_nowcast(
    tmp_path, model, setting, parameter, expected
):
    settings = write_settings(tmp_path, 2, extra=f"[fusion.research]\n{setting}").config.fusion
    day_ahead = registry.day_ahead_model(model, settings.research)
    for made in (day_ahead, new_nowcaster(model, settings).model):
        assert expected in repr(made.get_params()[parameter])


def test_a_missing_extra_is_named_before_anything_is_written(fusion, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda name: None)
    home = make_home(tmp_path, 2, extra="[fusion]\nmodel = 'xgb-lstm'")
    for command in (["run"], ["backtest"], ["nowcast", "--model", "xgb-lstm"]):
        result = fusion(*command, "--home", home.path)
        assert result.status == 2
        assert "Install the `research` extra" in result.err
    assert not home.database_path.exists()
    assert "--model: should be" in fusion("backtest", "--home", home.path, "--model", "x").err


def nowcast(fusion, home, *flags):
    result = fusion("nowcast", "--home", home.path, "--format", "csv", *flags)
    return pd.read_csv(io.StringIO(result.out), keep_default_na=False), result.err


@pytest.fixture(scope="module")
def home_with_its_inbox_read(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("read"), DAYS)
    with kept_open(home) as database:
        read_inbox(home, database)
        request = Request(Days(day(0), day(DAYS - 1)), is_forced=False)
        run_stage(daily_production.STAGE, home, database, request)
    return home


@pytest.fixture
def home(home_with_its_inbox_read, tmp_path):
    return Home.load(shutil.copytree(home_with_its_inbox_read.path, tmp_path / "home"))


@pytest.mark.parametrize("model", MODELS)
def test_the_nowcast_follows_the_readings_so_far(fusion, home, model):
    flags = ["--model", model, "--steps", 3, "--at", f"{day(DAYS - 1)} 10:20"]
    rows, _ = nowcast(fusion, home, *flags)
    starts = [f"{day(DAYS - 1)}T{hour}:00:00+02:00" for hour in (10, 11, 12)]
    assert rows["period_start"].tolist() == starts
    actual_kw = LOG.set_index("period_start")["power_kw"][pd.to_datetime(rows["period_start"])]
    assert rows["forecast_kw"].tolist() == approx(actual_kw.tolist(), rel=0.25)
    assert (rows["lower_kw"] <= rows["forecast_kw"]).all()
    assert (rows["lower_kw"] < rows["upper_kw"]).all()
    assert "short_history" not in rows["flags"][0]


def test_the_nowcast_knows_no_later_readings(fusion, home):
    flags = ["--model", "res2-elm", "--steps", 3, "--at", f"{day(DAYS - 1)} 10:20"]
    rows, _ = nowcast(fusion, home, *flags)
    write_file(home, "production", LOG[LOG["period_start"] < rows["period_start"][0]])
    shutil.rmtree(home.path / "cache")
    assert nowcast(fusion, home, *flags)[0].equals(rows)


def test_an_old_log_is_called_old_but_a_sleeping_inverter_is_not(fusion, short_home):
    log = LOG[on_days(LOG, 0, 5) & (LOG["power_kw"] > 0)]
    write_file(short_home, "production", log)
    rows, warnings = nowcast(fusion, short_home, "--model", "res2-elm", "--at", f"{day(6)} 05:10")
    assert rows["period_start"][0].startswith(f"{day(6)}T05")
    assert rows["flags"][0] == "short_history"
    assert rows["forecast_kw"][0] == 0
    assert rows["forecast_kw"][5] > 0
    assert "Warning" not in warnings

    rows, warnings = nowcast(fusion, short_home, "--model", "res2-elm")
    assert "log_too_old" in rows["flags"][0] and "too long ago to help" in warnings

    write_file(short_home, "production", f"date,energy_kwh\n{day(0)},9")
    assert "steps of an hour or less" in fusion("nowcast", "--home", short_home.path).err
