import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.pipeline.stages.ai_forecasts import site_features
from fusion_pipeline.research.alhm.forecasters import day_ahead_model, nowcast_model
from fusion_pipeline.research.alhm.hybrid import AdaptiveHybrid, GeneticNetwork, UpdateDecision
from fusion_pipeline.research.alhm.linear import (
    Moments,
    TimeVaryingLinear,
    epanechnikov,
    local_fit,
    summarize,
)
from fusion_pipeline.research.nowcast_inputs import ahead, is_learnable, lag_features
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate, solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.forecast.synthetic import quarter_hours, rmse
from fusion_pipeline_tests.homes import make_site


def wave(time):
    return 2 + np.sin(2 * np.pi * time)


def planted(rows=600, seed=0):
    """After the time: a variable whose effect waves, one of noise, and one of constant effect."""
    random = np.random.default_rng(seed)
    X = np.column_stack([np.linspace(0, 1, rows), random.normal(size=(rows, 3))])
    y = wave(X[:, 0]) * X[:, 1] + X[:, 3] + random.normal(0, 0.5, rows)
    return X, y


def bowl(rows=300):
    """After the time: one variable, whose effect is a line plus a parabola."""
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, rows)
    y = 3 * x + 2 * x**2 + random.normal(0, 0.2, rows)
    return np.column_stack([np.arange(rows), x]), y


def test_the_local_fit_and_its_gcv_score_match_weighted_least_squares_at_each_time():
    X, y = planted(60)
    time = X[:, 0]
    design = X[:, 1:]
    coefficients = []
    trace = 0
    for row, now in enumerate(time):
        root = np.sqrt(epanechnikov((time - now) / 0.3))
        both = np.hstack([design, design * (time - now)[:, None]])
        solver = np.linalg.pinv(both * root[:, None]) * root
        coefficients.append(solver @ y)
        trace += both[row] @ solver[:, row]
    fit = local_fit(Moments.of(time, design, y), 0.3)
    assert np.hstack([fit.coefficients, fit.slopes]) == approx(np.array(coefficients), abs=1e-3)
    mse = rmse((design * fit.coefficients).sum(axis=1), y) ** 2
    assert fit.gcv == approx(mse / (1 - trace / 60) ** 2, rel=1e-4)


def test_a_varying_coefficient_is_recovered_and_lies_in_its_band():
    X, y = planted()
    model = TimeVaryingLinear().fit(X, y)
    true = wave(model.times_) * X[:, 1].std()
    assert rmse(model.coefficients_[:, 1], true) < 0.1
    assert (np.abs(model.bands_.centre[:, 1] - true) < model.bands_.half_width[:, 1]).all()
    assert np.median(model.bands_.half_width[:, 1]) < 0.25
    assert list(model.bands_.is_varying) == [False, True, False]
    assert rmse(model.predict(X), y) < 0.7 * rmse(
        LinearRegression().fit(X[:, 1:], y).predict(X[:, 1:]), y
    )


def test_the_band_holds_at_all_times_in_most_samples():
    def holds(X, y):
        model = TimeVaryingLinear().fit(X, y)
        true = wave(model.times_) * X[:, 1].std()
        return (np.abs(model.bands_.centre[:, 1] - true) < model.bands_.half_width[:, 1]).all()

    assert sum(holds(*planted(seed=seed)) for seed in range(20)) >= 16


def test_noise_is_dropped_and_one_of_two_collinear_variables_stays():
    X, y = planted()
    assert list(TimeVaryingLinear().fit(X, y).selected_) == [1, 3]
    copy = X[:, 3] + np.random.default_rng(1).normal(0, 0.01, len(y))
    with_copy = TimeVaryingLinear().fit(np.column_stack([X, copy]), y)
    assert list(with_copy.selected_) in ([1, 3], [1, 4])


def test_each_variable_gets_its_verdict_and_the_kept_ones_their_course():
    X, y = planted()
    found = summarize(TimeVaryingLinear().fit(X, y), ["base", "wave", "noise", "level"])
    assert [(name, verdict) for name, verdict, _ in found] == [
        ("base", "constant"),
        ("wave", "varies"),
        ("noise", "dropped"),
        ("level", "constant"),
    ]
    level = found[3].course
    assert level[["estimate", "in_use"]].mean().tolist() == approx([1, 1], abs=0.1)
    assert level["lower"].max() < X[:, 3].std() < level["upper"].min()


def test_a_trend_is_followed_for_one_bandwidth_and_then_held():
    X = np.column_stack([np.arange(101.0), np.random.default_rng(0).normal(size=101)])
    model = TimeVaryingLinear(bandwidths=(0.2,))
    later = np.array([[110.0, 0], [500, 0]])
    assert model.fit(X, X[:, 0]).predict(later) == approx([110, 120], abs=0.01)
    assert model.set_params(reach=0).predict(later) == approx([100, 100], abs=0.01)
    with pytest.raises(ValueError, match="order"):
        model.fit(X[::-1], X[:, 0])


@pytest.mark.parametrize("iterations", [1, 3])
def test_the_genetic_start_is_ahead_of_a_random_one(iterations):
    X = np.random.default_rng(0).normal(size=(200, 2))
    y = np.tanh(2 * X[:, 0]) - np.abs(X[:, 1])

    def error(generations, population=24):
        networks = [
            GeneticNetwork(8, 0, iterations, population, generations, seed) for seed in range(5)
        ]
        return np.mean([rmse(network.fit(X, y).predict(X), y) for network in networks])

    assert error(40) < error(1) < error(0, population=1)


def test_the_network_learns_what_the_line_misses():
    X, y = bowl()
    hybrid = AdaptiveHybrid(TimeVaryingLinear(), GeneticNetwork()).fit(X[:250], y[:250])
    linear_rmse = rmse(hybrid.linear_.predict(X[250:]), y[250:])
    assert rmse(hybrid.predict(X[250:]), y[250:]) < 0.5 * linear_rmse


def test_aloha_passes_over_what_it_knows_refuses_harm_and_takes_help():
    model = AdaptiveHybrid(TimeVaryingLinear(), GeneticNetwork()).fit(*bowl())
    row = np.array([[300, 0.0]])
    before = model.predict(row)
    model.partial_fit(row, before).partial_fit(row, before + 20)
    assert model.decisions_ == [UpdateDecision.NOT_NEEDED, UpdateDecision.REFUSED]
    assert model.predict(row) == before
    assert len(model.residuals_) == 300

    # The next row lies where the network corrects a little, and the line alone is right.
    rows = np.column_stack([np.full(200, 300), np.linspace(-1, 1, 200)])
    line = model.linear_.predict(rows)
    correction = np.abs(model.predict(rows) - line)
    near = np.abs(correction - 0.1).argmin(keepdims=True)
    miss = abs(model.predict(rows[near]) - line[near])
    model.partial_fit(rows[near], line[near])
    assert model.decisions_[-1] == UpdateDecision.TAKEN
    assert len(model.residuals_) == 301
    assert abs(model.predict(rows[near]) - line[near]) < miss


def test_the_day_ahead_model_learns_a_roof_and_a_loss_to_dust_whatever_the_columns():
    site = make_site()
    random = np.random.default_rng(0)
    hours = solar_hours(site, Days(date(2025, 3, 1), date(2025, 5, 9)))
    day_of_hour, _ = pd.factorize(hours["date"])
    clearness = random.uniform(0.5, 1, 70)[day_of_hour]
    dust = random.uniform(0.5, 1, 70)[day_of_hour]
    weather = pd.DataFrame({"ghi": hours["ghi_clear"] * clearness, "dust": dust, "empty": np.nan})
    X = site_features(site, hours, weather, np.zeros(len(hours)))
    y = simulate(site, hours, components(hours, weather))["power_kw"] / site.kwp * (1.5 - dust)
    is_lit = hours["ghi_clear"] > 0
    early = is_lit & (hours["date"] < "2025-05-01")
    late = is_lit & ~early
    model = day_ahead_model(ResearchSettings()).fit(X[early], y[early])
    predicted = model.predict(X[late])
    roof = model.roof_.transform(X[late])["expected"]
    assert rmse(predicted, y[late]) < 0.5 * rmse(roof, y[late])
    assert pickle.loads(pickle.dumps(model)).predict(X[late][:9]) == approx(predicted[:9])
    assert (clone(model).fit(X[early], y[early]).predict(X[late]) == predicted).all()
    other = X[late].loc[:, ~X.columns.str.contains("dust")].assign(weather_new=1.0)
    assert rmse(model.predict(other), y[late]) < 0.3 * y[late].mean()
    assert model.fit(X[early], 0 * y[early]).predict(X[late]) == approx(0, abs=1e-3)


@pytest.mark.parametrize(("rows", "count"), [(100, 1), (600, 6)])
def test_the_nowcast_beats_persistence_when_clouds_pass_quickly(rows, count):
    start = pd.date_range("2025-06-01", periods=96 * 20, freq="15min")
    hour = (start.hour + start.minute / 60).to_numpy()
    sun = np.maximum(-np.cos(hour * np.pi / 12), 0)
    clearness = np.random.default_rng(0).uniform(0.3, 1, len(sun))
    steps = pd.DataFrame({"period_start": start, "period_end": start + pd.Timedelta("15min")})
    steps = steps.assign(
        solar_hour=hour, zenith=90 - 70 * sun, clear_sky=sun, physics=np.nan, power=sun * clearness
    )
    X, Y = lag_features(steps, count)
    is_kept = is_learnable(X, Y)
    X = X[is_kept]
    Y = Y[is_kept]
    early = slice(-200 - rows, -200)
    late = slice(-190, None)

    predicted = nowcast_model(ResearchSettings()).fit(X[early], Y[early]).predict(X[late])

    assert predicted.shape == (190, count)
    assert rmse(Y[late], predicted) < 0.85 * rmse(Y[late], ahead(X[late], "persistence"))


def test_only_rows_that_aloha_takes_change_the_forecast():
    clearness = np.random.default_rng(0).uniform(0.3, 1, 96 * 12)
    X, Y = lag_features(quarter_hours(12, clearness), count=1)
    is_kept = is_learnable(X, Y)
    X = X[is_kept]
    Y = Y[is_kept]
    model = nowcast_model(ResearchSettings()).fit(X[:400], Y[:400])
    changes = set()
    for first in range(400, 520, 4):
        before = model.predict(X[-30:])
        model.partial_fit(X[first : first + 4], Y[first : first + 4])
        [verdict] = model.last_decisions()
        changes.add((verdict, bool((model.predict(X[-30:]) != before).any())))
    assert changes == {("not needed", False), ("refused", False), ("taken", True)}
