import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.research.nowcast_inputs import ahead, is_learnable, lag_features
from fusion_pipeline.research.res2_elm.forecasters import day_ahead_model, nowcast_model
from fusion_pipeline.research.res2_elm.stack import (
    Guardrail,
    HourlyAffine,
    HourlyBias,
    HourlyGain,
    Res2Elm,
    ResidualGate,
    WinsorScaler,
    condition_number,
    is_daylight,
    top_features,
)
from fusion_pipeline_tests.forecast.synthetic import rmse

NO_CALIBRATION = HourlyGain(prior_rows=1e15)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_daylight_starts_at_five_degrees():
    assert is_daylight([30, 84.9, 85, 120]).tolist() == [True, True, False, False]


def test_scaling_ignores_outliers_and_fills_gaps():
    X = np.column_stack([[*range(100), 1e9], np.full(101, 7), np.full(101, np.nan)])
    scaled = WinsorScaler().fit(X).transform([[26, 8, 1], [1e9, 7, 1], [np.nan, 7, np.inf]])
    np.testing.assert_allclose(scaled, [[-0.5, 0, 0], [1, 0, 0], [0, 0, 0]])


def test_selection_finds_informative_columns_even_without_correlation(random):
    X = random.uniform(-1, 1, (2000, 20))
    y = X[:, 3] + 2 * X[:, 11] ** 2
    assert set(top_features(X, y[:, None], 2)) == {3, 11}


def test_orthogonalization_lowers_the_condition_number(random):
    first = random.normal(size=1000)
    own = random.normal(size=1000)
    X = np.column_stack([first, first + 0.5 * own])
    gate = ResidualGate().fit(X, X @ [0.5, 0.5] + random.normal(0, 0.3, 1000))
    assert gate.gamma_ == 1
    assert condition_number(X @ gate.rotation_) < condition_number(X) / 3
    assert rmse(gate.predict(X), X @ [0.5, 0.5]) < 0.03


def test_orthogonalization_is_refused_where_it_costs_accuracy(random):
    # Orthogonal to the first layer, the second would need a negative weight on it.
    first = random.normal(size=1000)
    own = random.normal(size=1000)
    X = np.column_stack([first, own - first])
    assert ResidualGate().fit(X, X[:, 1] + random.normal(0, 0.1, 1000)).gamma_ == 0


@pytest.mark.parametrize("harm", [0.0, 0.5])
def test_gates_drop_a_useless_or_harmful_layer(random, harm):
    X = random.normal(size=(2000, 2))
    alpha, beta = ResidualGate().fit(X, X @ [0.8, -harm] + random.normal(0, 0.1, 2000)).weights_
    assert alpha == pytest.approx(0.8, abs=0.05)
    assert 0 <= beta < 0.01


def test_each_residual_layer_finds_what_those_before_it_miss(random):
    X = random.uniform(-1, 1, (3000, 8))
    y = 4 * X[:, 2] + 2 * X[:, 5] ** 2 + 0.5 * X[:, 7]
    model = Res2Elm(NO_CALIBRATION, top_k=1).fit(X[:2000], y[:2000])
    assert [layer.columns_[0] for layer in model.layers_] == [2, 5, 7]
    # Without the last layer, its variable alone would leave an error of 0.29.
    assert rmse(model.predict(X[2000:]), y[2000:]) < 0.19


def test_calibration_removes_a_constant_bias(random):
    y = random.uniform(0, 1, 2400)
    hour = np.arange(2400) % 24
    calibration = HourlyGain(30).fit(y - 0.2, y, hour, np.ones(2400))
    assert calibration.biases_ == pytest.approx(0.2, abs=0.01)
    assert rmse(calibration.predict(y - 0.2, hour), y) < 0.005


def test_the_hourly_gain_removes_a_planted_bias(random):
    X = random.uniform(0.2, 1, (3000, 1))
    hour = 9 + np.arange(3000) % 6
    y = X[:, 0] * np.where(hour < 12, 0.8, 1.2)
    plain = Res2Elm(NO_CALIBRATION).fit(X, y, hour=hour)
    calibrated = Res2Elm(HourlyGain(1)).fit(X, y, hour=hour)
    assert rmse(calibrated.predict(X, hour), y) < rmse(plain.predict(X, hour), y) / 4
    np.testing.assert_allclose(
        calibrated.calibrations_[0].gains_[[3, 9, 14]], [1, 0.8, 1.2], atol=0.03
    )


def test_the_affine_calibration_finds_each_hour_s_line_and_trusts_few_rows_less(random):
    forecast = random.uniform(0.2, 1, 2000)
    hour = 9 + np.arange(2000) % 2
    y = np.where(hour == 9, 0.7 * forecast + 0.3, 1.2 * forecast - 0.1)
    exact = HourlyAffine(prior_rows=1e-6).fit(forecast, y, hour, np.ones(2000))
    assert exact.gains_[[3, 9, 10]] == pytest.approx([1, 0.7, 1.2])
    assert exact.biases_[[3, 9, 10]] == pytest.approx([0, 0.3, -0.1])
    halved = HourlyAffine(prior_rows=1000).fit(forecast, y, hour, np.ones(2000))
    assert halved.predict(forecast, hour) == pytest.approx((forecast + y) / 2, abs=0.005)


def test_the_hourly_bias_is_smoothed_and_clipped_and_zero_at_night():
    hour = np.arange(8, 16)
    errors = np.array([0.2, 0, 0, 0.4, 0, 0, 0, 9])
    calibration = HourlyBias(prior_rows=1).fit(np.ones(8), 1 + errors, hour, np.ones(8))
    by_hour = calibration.predict(np.ones(24), np.arange(24)) - 1
    assert by_hour[7:17] == pytest.approx([0, 0.05, 0.025, 0.05, 0.1, 0.05, 0, 0.25, 0.25, 0])


def test_the_guardrail_clips(random):
    guardrail = Guardrail(0.1).fit(np.array([0.0, 10.0]))
    assert guardrail.predict(np.array([-5, 4, 50])).tolist() == [-1, 4, 11]
    X = random.uniform(0, 1, (200, 1))
    np.testing.assert_allclose(
        Res2Elm(HourlyGain(30)).fit(X, X[:, 0]).predict(X, baseline=9), 1.05, atol=0.02
    )


def test_direct_steps_each_get_their_own_answer(random):
    X = random.uniform(-1, 1, (1500, 6))
    Y = -X
    forecast = Res2Elm(HourlyGain(30)).fit(X[:1000], Y[:1000]).predict(X[1000:])
    assert (rmse(Y[1000:], forecast, axis=0) < 0.05).all()


def test_only_the_seed_changes_a_fit(random):
    X = random.normal(size=(200, 3))
    y = random.normal(size=200)

    def forecast(seed):
        return Res2Elm(HourlyGain(30), random_state=seed).fit(X, y).predict(X)

    first = forecast(seed=0)
    assert (forecast(seed=0) == first).all()
    assert (forecast(seed=1) != first).any()


def hours_of_a_roof(random, days):
    """A roof that gives 80 % of its plane's output, and less in fog, of which `ghi` is unaware."""
    hour = np.tile(np.arange(6.25, 18), days)
    day = np.repeat(np.arange(days), 12)
    clear = np.sin(np.pi * (hour - 6) / 12)
    clearness = random.uniform(0.3, 1, days)[day]
    fog = random.uniform(0.3, 1, days)[day]
    X = pd.DataFrame(
        {
            "day": day.astype(float),
            "zenith": 90 - 60 * clear,
            "azimuth": 15 * hour,
            "clearness": clearness,
            "weather_fog": fog,
            "weather_empty": np.nan,
            "plane_forecast_0": clear * clearness,
            "plane_clear_0": clear,
        }
    )
    return X, 0.8 * clear * clearness * (1.3 - fog)


def test_the_day_ahead_model_learns_what_the_roof_cannot(random):
    X, y = hours_of_a_roof(random, 120)
    fitted = clone(day_ahead_model(ResearchSettings())).fit(X[:1200], y[:1200])
    model = pickle.loads(pickle.dumps(fitted))
    X = X[1200:]
    y = y[1200:]
    forecast = model.predict(X)
    roof = model.roof_.transform(X)["expected"].to_numpy()
    assert rmse(forecast, y) < rmse(roof, y) / 3
    assert (forecast[::12] == roof[::12]).all()
    np.testing.assert_allclose(model.predict(X[:12].assign(weather_new=1)), forecast[:12])
    assert rmse(model.predict(X.drop(columns="weather_fog")), y) < 1.3 * rmse(roof, y)


def test_the_day_ahead_model_copes_with_a_dead_roof_and_a_polar_winter(random):
    X, y = hours_of_a_roof(random, 14)
    np.testing.assert_allclose(
        day_ahead_model(ResearchSettings()).fit(X, 0 * y).predict(X), 0, atol=1e-9
    )
    X = X.assign(zenith=88.0)
    y = 0.1 * X["plane_forecast_0"]
    np.testing.assert_allclose(day_ahead_model(ResearchSettings()).fit(X, y).predict(X), y)


@pytest.mark.parametrize(("rows", "count"), [(100, 1), (100, 6), (1500, 6)])
def test_the_nowcast_beats_persistence_under_passing_clouds(rows, count):
    start = pd.date_range("2024-03-01", periods=96 * 40, freq="15min", tz="UTC")
    hour = np.arange(len(start)) % 96 / 4
    clear = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0).round(6)
    steps = pd.DataFrame(
        {
            "period_start": start,
            "period_end": start + pd.Timedelta("15min"),
            "zenith": 90 - 60 * clear,
            "solar_hour": hour,
            "power": clear * np.random.default_rng(0).uniform(0.3, 0.9, len(start)),
            "clear_sky": clear,
            "physics": np.nan,
        }
    )
    X, Y = lag_features(steps, count)
    is_kept = is_learnable(X, Y)
    X = X[is_kept]
    Y = Y[is_kept]
    early = slice(-rows - 300, -300)
    late = slice(-300, None)

    model = clone(nowcast_model(ResearchSettings())).fit(X[early], Y[early])
    forecast = pickle.loads(pickle.dumps(model)).predict(X[late])

    assert forecast.shape == (300, count)
    persistence = ahead(X[late], "persistence")
    assert (rmse(Y[late], forecast, axis=0) < 0.9 * rmse(Y[late], persistence, axis=0)).all()
    assert (forecast[ahead(X[late], "clear_sky") == 0] == 0).all()
