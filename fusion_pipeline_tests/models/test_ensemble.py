from datetime import date

import numpy as np
import pandas as pd
from pytest import approx
from sklearn.ensemble import ExtraTreesRegressor

from fusion_pipeline.days import Days
from fusion_pipeline.models.ensemble import ForestEnsemble
from fusion_pipeline.models.quantile_forest import QuantileForest
from fusion_pipeline.models.roof import LearnedRoof
from fusion_pipeline.solar.clear_sky import solar_hours
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.stages.ai_forecasts.examples import site_features
from fusion_pipeline_tests.homes import make_site


def test_the_forest_s_quantiles_average_to_scikit_learn_s_mean_and_follow_the_spread():
    random = np.random.default_rng(0)
    X = random.uniform(size=(3000, 3)).astype(np.float32)
    y = 5 * X[:, 0] + np.where(X[:, 1] > 0.5, 2, 0.2) * random.normal(size=3000)
    trees = ExtraTreesRegressor(20, min_samples_leaf=20, random_state=0).fit(X, y)
    forest = QuantileForest.of(trees, X, y)
    quantiles = forest.quantiles(X[:50], (np.arange(2000) + 0.5) / 2000)
    assert quantiles.mean(axis=1) == approx(trees.predict(X[:50]), abs=0.01)
    calm, wild = np.diff(
        forest.quantiles(np.array([[0.5, 0.1, 0.5], [0.5, 0.9, 0.5]]), np.array([0.1, 0.9]))
    )
    assert wild > 2 * calm


def test_a_wrong_size_and_orientation_are_learned_and_carry_into_another_season():
    stated, true = make_site(), make_site(arrays=[{"kwp": 3, "tilt": 45, "azimuth": 250}])
    hours = solar_hours(stated, Days(date(2025, 2, 1), date(2025, 5, 31)))
    clearness = np.random.default_rng(0).uniform(0.2, 1, 120)[pd.factorize(hours["date"])[0]]
    weather = pd.DataFrame({"ghi": hours["ghi_clear"] * clearness})
    X = site_features(stated, hours, weather, np.zeros(len(hours)))
    y = simulate(true, hours, components(hours, weather))["power_kw"] / stated.kwp
    is_lit = hours["ghi_clear"] > 0
    early, late = is_lit & (hours["date"] < "2025-04-01"), is_lit & (hours["date"] >= "2025-05-01")

    def error(predicted):
        return np.abs(predicted - y[late]).sum() / y[late].sum()

    assert error(X["physics"][late]) > 0.7
    assert error(LearnedRoof().fit(X[early], y[early]).transform(X[late])["expected"]) < 0.06
    assert error(ForestEnsemble().fit(X[early], y[early]).predict(X[late])) < 0.15
