"""The research models as AI inputs, and `fusion nowcast`."""

import io
import shutil
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.forecast import registry
from fusion_pipeline.forecast.walk_forward import walk_forward
from fusion_pipeline.pipeline.engine.planning import fingerprints
from fusion_pipeline.pipeline.stages import ai_forecasts
from fusion_pipeline.research.nowcaster import new_nowcaster
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    day,
    make_home,
    on_days,
    roof_history,
    run,
    write_file,
    write_settings,
)

RESEARCH = pytest.mark.skipif(not find_spec("torch"), reason="research")
MODELS = ["res2-elm", "alhm", pytest.param("xgb-lstm", marks=RESEARCH)]
DAYS = 26
_, LOG = roof_history(DAYS)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_learns_the_shade_without_looking_ahead(fusion, tmp_path, model):
    home = make_home(tmp_path / "home", DAYS)

    def backtest(log):
        write_file(home, "production", log)
        fusion("backtest", "--home", home.path, "--model", model, "--output", tmp_path / "x.csv")
        return pd.read_csv(tmp_path / "x.csv")

    days = backtest(LOG)
    errors_kwh = days[["ai_kwh", "gti_kwh"]].sub(days["actual_kwh"], axis="index")
    mae_kwh = errors_kwh.tail(3).abs().mean()
    assert mae_kwh["ai_kwh"] < mae_kwh["gti_kwh"] / 3

    dimming = np.where(on_days(LOG, DAYS - 3, DAYS), 0.3, 1)
    dimmed_days = backtest(LOG.assign(power_kw=LOG["power_kw"] * dimming))
    assert days["ai_kwh"][:-2].equals(dimmed_days["ai_kwh"][:-2])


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
def test_each_setting_reaches_its_model_in_a_run_and_in_the_nowcast(
    tmp_path, monkeypatch, model, setting, parameter, expected
):
    extra = f"[fusion]\nmodel = '{model}'\n[fusion.research]\n{setting}"
    home = make_home(tmp_path, 2, extra=extra)
    models = [new_nowcaster(model, home.config.fusion).model]

    def spy(new_model, *rest):
        models.append(new_model())
        return walk_forward(new_model, *rest)

    monkeypatch.setattr(ai_forecasts, "walk_forward", spy)
    run(home, database=Database(None))
    assert [expected in repr(x.get_params()[parameter]) for x in models] == [True, True]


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


@pytest.mark.parametrize("model", MODELS)
def test_the_nowcast_follows_the_readings_so_far_and_no_later_ones(fusion, tmp_path, model):
    home = make_home(tmp_path, DAYS)
    flags = ["--model", model, "--steps", 3, "--at", f"{day(25)} 10:20"]
    rows, _ = nowcast(fusion, home, *flags)
    starts = [f"{day(25)}T{hour}:00:00+02:00" for hour in (10, 11, 12)]
    assert rows["period_start"].tolist() == starts
    actual_kw = LOG.set_index("period_start")["power_kw"][pd.to_datetime(rows["period_start"])]
    assert rows["forecast_kw"].tolist() == approx(actual_kw.tolist(), rel=0.25)
    assert (rows["lower_kw"] <= rows["forecast_kw"]).all()
    assert (rows["lower_kw"] < rows["upper_kw"]).all()
    write_file(home, "production", LOG[LOG["period_start"] < rows["period_start"][0]])
    shutil.rmtree(home.path / "cache")
    assert nowcast(fusion, home, *flags)[0].equals(rows)


def test_an_old_log_is_called_old_but_a_sleeping_inverter_is_not(fusion, short_home):
    log = LOG[on_days(LOG, 0, 5) & (LOG["power_kw"] > 0)]
    write_file(short_home, "production", log)
    rows, warnings = nowcast(fusion, short_home, "--at", f"{day(6)} 05:10")
    assert rows["period_start"][0].startswith(f"{day(6)}T05")
    assert rows["flags"][0] == "short_history"
    assert rows["forecast_kw"][0] == 0
    assert rows["forecast_kw"][5] > 0
    assert "Warning" not in warnings

    rows, warnings = nowcast(fusion, short_home)
    assert "log_too_old" in rows["flags"][0] and "too long ago to help" in warnings

    write_file(short_home, "production", f"date,energy_kwh\n{day(0)},9")
    assert "steps of an hour or less" in fusion("nowcast", "--home", short_home.path).err
