# ruff: noqa: E402
import pytest

pytest.importorskip("optuna")
pytest.importorskip("xgboost")
torch = pytest.importorskip("torch")

import pickle

import numpy as np
from pytest import approx
from sklearn.base import clone

from fusion_pipeline.config import FusionSettings, ResearchSettings
from fusion_pipeline.research.nowcast_inputs import (
    WEATHER_VARIABLES,
    ahead,
    is_learnable,
    lag_features,
)
from fusion_pipeline.research.nowcaster import new_nowcaster
from fusion_pipeline.research.xgb_lstm.boosting import UNTUNED_SETTINGS, Trees
from fusion_pipeline.research.xgb_lstm.forecasters import (
    NowcastXgbLstm,
    PaperFeatures,
    nowcast_model,
)
from fusion_pipeline.research.xgb_lstm.hybrid import PredictionIntervals
from fusion_pipeline.research.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline_tests.forecast.synthetic import SMALL_LSTM, autoregression, quarter_hours, rmse


@pytest.fixture(scope="module")
def lagged():
    clearness = 0.6 + 0.1 * autoregression(96 * 40, memory=0.4)
    X, Y = lag_features(quarter_hours(40, clearness), count=2)
    is_kept = is_learnable(X, Y)
    return X[is_kept], Y[is_kept]


def test_the_nowcast_beats_persistence_from_its_latest_rows_alone(lagged):
    X, Y = lagged
    model = nowcast_model(ResearchSettings()).fit(X[:1400], Y[:1400])
    predicted = model.predict(X[1400:])
    assert rmse(Y[1400:], predicted) < 0.9 * rmse(Y[1400:], ahead(X[1400:], "persistence"))
    assert model.predict(X[-68:-20])[-1] == approx(predicted[-21], abs=1e-6)


class BlindTrees(NowcastXgbLstm):
    def _tree_inputs(self, X, output):
        return X[["clear_sky_1"]].to_numpy(), np.zeros(len(X))


def test_the_lstm_recovers_what_trees_without_lags_miss():
    clearness = 0.6 + 0.04 * autoregression(96 * 30, memory=0.95)
    X, Y = lag_features(quarter_hours(30, clearness), count=1)
    model = BlindTrees(Trees(), SequenceRegressor(**SMALL_LSTM), PredictionIntervals("gaussian"))
    model.fit(X[:2200], Y[:2200])
    late = slice(2200, -1)
    trees_rmse = rmse(Y[late], model.forecast_of_trees(X[late]))
    assert rmse(Y[late], model.predict(X[late])) < 0.6 * trees_rmse


def steps_with_weather(days):
    clearness = np.random.default_rng(0).uniform(0.3, 0.9, 96 * days)
    steps = quarter_hours(days, clearness).reset_index(drop=True)
    return steps.assign(**dict.fromkeys(WEATHER_VARIABLES, np.nan)).assign(temp_air=20 * clearness)


def test_gaps_and_faults_are_imputed_for_the_features_and_are_never_targets():
    true = steps_with_weather(6)
    gap, spike, night = 96 * 5 + np.array([44, 50, 2])
    steps = true.copy()
    steps.loc[[gap, night], "power"] = np.nan
    steps.loc[spike, "power"] = 1.3
    steps.loc[gap, "temp_air"] = np.nan
    features = PaperFeatures().fit(steps[: 96 * 5])
    X, Y = features.transform(steps, count=1)
    assert X.notna().all(axis=None)
    rows = [gap, spike, night]
    assert X["power_lag0"][rows].tolist() == approx(true["power"][rows].tolist(), abs=0.02)
    assert Y[1][[gap - 1, spike - 1]].isna().all()
    assert X["temp_air"][gap] == true["temp_air"][gap - 1]
    assert {"month", "hour_sin", "ghi_index", "temp_change", "mean672"} <= set(X)

    later_changed = steps.assign(power=steps["power"].where(steps.index <= spike, 0.1))
    assert features.transform(later_changed, count=1)[0][: spike + 1].equals(X[: spike + 1])


def test_the_nowcast_s_band_is_the_chosen_interval_of_the_learned_sigma():
    steps = steps_with_weather(12)
    settings = FusionSettings(confidence=0.8, research={"interval": "gaussian", "tuning_trials": 1})
    nowcaster = new_nowcaster("xgb-lstm", settings, count=2)
    nowcaster.set_params(model__lstm=SequenceRegressor(**SMALL_LSTM)).fit(steps)
    X, _ = nowcaster.features_and_targets(steps)
    midday = X[-56:-48]
    power, _, upper = nowcaster.predict_with_band(midday)
    model = nowcaster.model_
    assert upper - power == approx(1.2816 * model.forecast(midday).sigma, rel=1e-3)
    assert "next_zenith" in X
    first, second = (trees.settings_ for trees in model.trees_)
    assert first == second != UNTUNED_SETTINGS


def test_a_hundred_rows_give_the_same_model_each_time_and_leave_global_state_alone(lagged):
    X, Y = lagged
    torch_state = torch.get_rng_state()
    numpy_state = pickle.dumps(np.random.get_state())
    model = nowcast_model(ResearchSettings()).fit(X[:100], Y[:100])
    predicted = model.predict(X[100:200])
    assert rmse(Y[100:200], predicted) < 0.15
    for copy in (clone(model).fit(X[:100], Y[:100]), pickle.loads(pickle.dumps(model))):
        assert (copy.predict(X[100:200]) == predicted).all()
    assert torch.get_rng_state().equal(torch_state)
    assert pickle.dumps(np.random.get_state()) == numpy_state
