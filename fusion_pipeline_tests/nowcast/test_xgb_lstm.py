# ruff: noqa: E402
import pytest

pytest.importorskip("optuna")
pytest.importorskip("xgboost")
torch = pytest.importorskip("torch")

import pickle

import numpy as np
from pytest import approx
from sklearn.base import clone

from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.nowcast.lags import ahead, is_learnable, lag_features
from fusion_pipeline.nowcast.xgb_lstm import nowcast_model
from fusion_pipeline_tests.models.synthetic import SMALL_LSTM, autoregression, quarter_hours, rmse


@pytest.fixture(scope="module")
def lagged():
    clearness = 0.6 + 0.1 * autoregression(96 * 40, memory=0.4)
    X, Y = lag_features(quarter_hours(40, clearness), count=2)
    is_kept = is_learnable(X, Y)
    return X[is_kept], Y[is_kept]


def test_the_nowcast_beats_persistence_from_its_latest_rows_alone(lagged):
    X, Y = lagged
    model = nowcast_model().fit(X[:1400], Y[:1400])
    predicted = model.predict(X[1400:])
    assert rmse(Y[1400:], predicted) < 0.9 * rmse(Y[1400:], ahead(X[1400:], "persistence"))
    assert model.predict(X[-68:-20])[-1] == approx(predicted[-21], abs=1e-6)


def test_the_lstm_recovers_what_trees_without_lags_miss():
    clearness = 0.6 + 0.04 * autoregression(96 * 30, memory=0.95)
    X, Y = lag_features(quarter_hours(30, clearness), count=1)
    model = nowcast_model().set_params(
        lstm=SequenceRegressor(**SMALL_LSTM), columns=["clear_sky_1"]
    )
    forecast = model.fit(X[:2200], Y[:2200]).forecast(X[2200:-1])
    assert rmse(Y[2200:-1], forecast.hybrid) < 0.6 * rmse(Y[2200:-1], forecast.trees)


def test_a_hundred_rows_give_the_same_model_each_time_and_leave_global_state_alone(lagged):
    X, Y = lagged
    torch_state = torch.get_rng_state()
    numpy_state = pickle.dumps(np.random.get_state())
    model = nowcast_model().fit(X[:100], Y[:100])
    predicted = model.predict(X[100:200])
    assert rmse(Y[100:200], predicted) < 0.15
    for copy in (clone(model).fit(X[:100], Y[:100]), pickle.loads(pickle.dumps(model))):
        assert (copy.predict(X[100:200]) == predicted).all()
    assert torch.get_rng_state().equal(torch_state)
    assert pickle.dumps(np.random.get_state()) == numpy_state
