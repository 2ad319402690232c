# ruff: noqa: E402
import pytest

pytest.importorskip("optuna")
pytest.importorskip("xgboost")
torch = pytest.importorskip("torch")

import pickle
from datetime import date

import numpy as np
import pandas as pd
from pytest import approx
from sklearn.base import clone

from fusion_pipeline.config import FusionSettings, ResearchSettings
from fusion_pipeline.evaluation.metrics import coverage_percent
from fusion_pipeline.pipeline.stages.ai_forecasts import site_features
from fusion_pipeline.research.nowcast_inputs import (
    WEATHER_VARIABLES,
    ahead,
    is_learnable,
    lag_features,
)
from fusion_pipeline.research.nowcaster import new_nowcaster
from fusion_pipeline.research.xgb_lstm.boosting import UNTUNED_SETTINGS, Trees, hold_out, tune
from fusion_pipeline.research.xgb_lstm.features import (
    GapImputer,
    apply_rules,
    completed_irradiance,
    feature_groups,
    is_implausible,
    is_night,
    weather_features,
)
from fusion_pipeline.research.xgb_lstm.forecasters import (
    NowcastXgbLstm,
    PaperFeatures,
    day_ahead_model,
    nowcast_model,
)
from fusion_pipeline.research.xgb_lstm.hybrid import PredictionIntervals, constrained_correction
from fusion_pipeline.research.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.forecast.synthetic import SMALL_LSTM, autoregression, quarter_hours, rmse
from fusion_pipeline_tests.homes import make_site

NAN = np.nan


def test_only_gaps_without_production_become_zero_and_faults_become_gaps():
    rows = pd.DataFrame(
        [
            (NAN, 95, NAN, 0),  # The sun is down.
            (NAN, 80, 2, 0),  # It is up, but no light arrives.
            (NAN, 50, NAN, NAN),  # The logger is off.
            (-0.2, 50, 400, NAN),
            (1.4, 50, 400, NAN),
            (0.1, 50, 400, 0.1),
            (0.9, 50, 400, NAN),  # A spike.
            (0.1, 50, 400, 0.1),
            (0.01, 91, 0, 0.01),
        ],
        columns=["power", "zenith", "ghi", "wanted"],
    )
    is_faulty = is_implausible(rows["power"], capacity=1, max_ramp=0.5)
    is_dark = is_night(rows["zenith"], rows["ghi"])
    cleaned = apply_rules(rows["power"], is_faulty, is_dark)
    np.testing.assert_array_equal(cleaned, rows["wanted"])


def test_a_gap_in_irradiance_keeps_the_clearness_before_it():
    steps = quarter_hours(1, np.where(np.arange(96) < 44, 0.4, 0.9))
    gappy = steps["ghi"].copy()
    gappy.iloc[40:48] = NAN
    ghi = completed_irradiance(gappy, steps["ghi_clear"])
    assert (ghi / steps["ghi_clear"])[39:49].tolist() == approx([0.4] * 9 + [0.9])


def test_a_gap_is_held_then_regressed_then_given_the_median_of_its_month_and_hour():
    clearness = np.random.default_rng(0).uniform(0.2, 1, 96 * 40)
    clearness[96 * 31 :] /= 2
    true = quarter_hours(40, clearness)[["power", "ghi"]]
    gappy = true.copy()
    start = 96 * 35 + 40
    gappy.iloc[start : start + 12, 0] = NAN
    imputer = GapImputer(hold_steps=2, max_gap_steps=8).fit(gappy.assign(empty=NAN))
    filled = imputer.transform(gappy)
    gap = filled["power"].to_numpy()[start : start + 12]
    assert gap[:2] == approx(true["power"].iloc[start - 1])
    assert gap[2:8] == approx(true["power"].to_numpy()[start + 2 : start + 8], abs=0.005)
    assert gap[8] == gappy.loc["2025-04", "power"].between_time("12:00", "12:59").median()
    assert filled.where(gappy.notna()).equals(gappy)
    assert imputer.transform(gappy[: start + 4]).to_numpy() == approx(
        filled[: start + 4].to_numpy()
    )

    unseen_month = pd.DataFrame({"power": [NAN]}, pd.to_datetime(["2025-08-01 12:00Z"]))
    noon = gappy.between_time("12:00", "12:59").median()
    assert imputer.transform(unseen_month).iloc[0].to_dict() == noon.to_dict()


def test_no_feature_holds_its_target_or_anything_later():
    def features(clearness):
        steps = quarter_hours(9, clearness)
        weather = pd.DataFrame({"temp_air": 20 * clearness}, steps.index)
        groups = feature_groups(steps, weather).values()
        return pd.concat(groups, axis="columns", sort=False), steps["power"]

    clearness = np.random.default_rng(0).uniform(0.2, 1, 96 * 9)
    row = 96 * 8 + 48
    X, power = features(clearness)
    changed, _ = features(np.where(np.arange(len(X)) > row, 0.1, clearness))
    assert X[: row + 1].equals(changed[: row + 1])
    assert X["mean4"].iloc[row + 1] != changed["mean4"].iloc[row + 1]
    assert X["mean4"].iloc[row] == approx(power[row - 3 : row + 1].mean())
    assert X["before96"].iloc[row] == power.iloc[row + 1 - 96]
    assert X.loc["2025-03-02 06:00", ["hour_sin", "hour_cos"]].tolist() == approx([1, 0])


def test_vapour_pressure_matches_the_tables():
    air = pd.DataFrame({"temp_air": [20.0], "relative_humidity": [50.0]})
    derived = weather_features(air).iloc[0]
    assert derived["vapour_pressure_hpa"] == approx(11.7, abs=0.05)
    assert derived["air_minus_dew_point"] == approx(10.7, abs=0.05)


def test_the_split_keeps_order_and_a_gap():
    early, late = hold_out(np.arange(200) % 2 == 0)
    assert np.flatnonzero(early).tolist() == list(range(0, 150, 2))
    assert np.flatnonzero(late).tolist() == list(range(160, 200, 2))


def test_the_lstm_learns_an_autocorrelation_that_lies_three_steps_back():
    residuals = np.column_stack([autoregression(1500, 0.8, seed) for seed in range(3)]).ravel()
    X = residuals[:-1, None]
    Y = residuals[1:, None]
    lstm = SequenceRegressor(**SMALL_LSTM).set_params(batch_windows=16, learning_rate=0.01)
    lstm.fit(X[:3500], Y[:3500], np.zeros(3500))
    delta, _ = lstm.predict_with_sigma(X[3500:], np.zeros(len(X) - 3500))
    # The noise is 1, and without a correction the error is 1.67.
    assert rmse(Y[3500:], delta) == approx(1, abs=0.1)


def test_the_lstm_learns_a_variance_and_reads_neither_ahead_nor_across_runs():
    random = np.random.default_rng(0)
    X = random.integers(2, size=(3000, 1)).astype(float)
    runs = np.arange(3000) // 20
    Y = np.where(X, 3, 0.5) * random.normal(size=X.shape)
    Y[::7] = NAN
    lstm = SequenceRegressor(**SMALL_LSTM).fit(X, Y, runs)
    _, sigma = lstm.predict_with_sigma(X, runs)
    assert [sigma[X == 0].mean(), sigma[X == 1].mean()] == approx([0.5, 3], rel=0.15)
    _, sigma_alone = lstm.predict_with_sigma(X[40:53], np.zeros(13))
    assert sigma_alone == approx(sigma[40:53], rel=1e-5)


def test_a_correction_is_at_most_half_the_base_and_shrinks_with_its_uncertainty():
    base = np.array([4, 4, 4, 4, 0], float)
    delta = np.array([1, 9, -9, 9, 9], float)
    sigma = np.array([0, 0, 0, 3, 0], float)
    assert constrained_correction(base, delta, sigma).tolist() == [5, 6, 2, 4.5, 0]


@pytest.mark.parametrize(
    ("kind", "normal", "two_sizes"),
    [("gaussian", 1.28, 1.28), ("monte-carlo", 2.56, 2.56), ("conformal", 2.56, 1)],
)
def test_each_interval_mends_what_it_can_of_a_wrong_sigma(kind, normal, two_sizes):
    random = np.random.default_rng(0)
    sigma = random.uniform(0.5, 2, 8000)
    levels = np.array([0.1, 0.5, 0.9])

    def multiples(scores):
        return (
            PredictionIntervals(kind)
            .fit(scores * sigma[: len(scores)], sigma[: len(scores)])
            .multiples(levels)
        )

    assert multiples(2 * random.normal(size=8000)) == approx([-normal, 0, normal], abs=0.06)
    # These have the same root mean square of 2, but nine in ten are 1.
    heavy_tail = np.where(np.arange(8000) % 10 == 0, 31**0.5, -1)
    assert multiples(heavy_tail) == approx([-two_sizes, 0, two_sizes], abs=0.06)
    assert multiples(np.full(19, 50.0)) == approx([-1.28, 0, 1.28], abs=0.01)


def test_tuning_repeats_itself_and_replaces_bad_settings():
    X = np.random.default_rng(0).uniform(size=(400, 2))
    y = 5 * np.sin(6 * X[:, 0])
    bad = Trees({"n_estimators": 1})
    tuned = clone(bad).set_params(trials=4).fit(X[:300], y[:300])
    assert tuned.settings_ == tune(X[:300], y[:300], 4, tuned.seed).best_params
    untuned = bad.fit(X[:300], y[:300])
    assert rmse(y[300:], tuned.predict(X[300:])) < 0.3 * rmse(y[300:], untuned.predict(X[300:]))


def test_the_day_ahead_model_learns_a_weather_effect_and_takes_any_columns():
    site = make_site()
    random = np.random.default_rng(0)
    hours = solar_hours(site, Days(date(2025, 5, 1), date(2025, 6, 9)))
    day_of_hour, _ = pd.factorize(hours["date"])
    clearness = random.uniform(0.3, 1, 40)[day_of_hour]
    haze = random.uniform(0.3, 1, 40)[day_of_hour]
    weather = pd.DataFrame({"ghi": hours["ghi_clear"] * clearness, "haze": haze, "empty": NAN})
    X = site_features(site, hours, weather, np.zeros(len(hours)))[hours["ghi_clear"] > 0]
    y = X["physics"] * np.where(X["weather_haze"] > 0.65, 0.5, 1)
    is_late = X["day"] > X["day"].max() - 8
    model = day_ahead_model(ResearchSettings()).fit(X[~is_late], y[~is_late])

    def predict(rows):
        point, _ = model.predict_with_quantiles(rows, levels=np.empty(0))
        return point

    late = X[is_late]
    predicted = predict(late)
    roof = model.roof_.transform(late)["expected"]
    assert rmse(y[is_late], predicted) < 0.5 * rmse(y[is_late], roof)

    by_day = np.concatenate([predict(rows) for _, rows in late.groupby("day")])
    assert (by_day == predicted).all()
    assert (predict(late.assign(weather_new=1.0)) == predicted).all()
    blind = predict(late.loc[:, ~late.columns.str.contains("haze")])
    assert 0.5 < blind.sum() / predicted.sum() < 2


def test_the_day_ahead_quantiles_hold_and_widen_with_the_learned_sigma():
    site = make_site()
    hours = solar_hours(site, Days(date(2025, 4, 1), date(2025, 7, 9)))
    weather = pd.DataFrame({"ghi": 0.7 * hours["ghi_clear"]})
    X = site_features(site, hours, weather, np.zeros(len(hours)))[hours["ghi_clear"] > 0]
    y = X["physics"] * np.random.default_rng(0).uniform(0.6, 1.4, len(X))
    is_late = X["day"] > X["day"].max() - 25
    model = day_ahead_model(ResearchSettings()).set_params(lstm=SequenceRegressor(**SMALL_LSTM))
    model.fit(X[~is_late], y[~is_late])
    _, quantiles = model.predict_with_quantiles(X[is_late], np.array([0.1, 0.9]))
    assert coverage_percent(y[is_late].to_numpy(), *quantiles.T) == approx(80, abs=6)
    # Only the last fifth of the training is new to the LSTM, and can calibrate.
    assert len(model.intervals_[0].scores_) == approx((~is_late).sum() / 5, abs=1)
    widths = np.ptp(quantiles, axis=1)
    physics = X["physics"][is_late]
    assert widths[physics > 0.5].mean() > 4 * widths[physics < 0.05].mean()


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
    steps = steps_with_weather(7)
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
