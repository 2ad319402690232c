from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.ensemble import ExtraTreesRegressor

from fusion_pipeline.forecast.learned_model import ForestEnsemble, LearnedRoof, QuantileForest
from fusion_pipeline.pipeline.stages.ai_forecasts import site_features
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate, solar_hours
from fusion_pipeline.solar.weather import site_weather
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import make_site


def test_a_wrong_size_and_orientation_are_learned_and_carry_into_another_season():
    stated = make_site()
    true = make_site(arrays=[{"kwp": 3, "tilt": 45, "azimuth": 250}])
    hours = solar_hours(stated, Days(date(2025, 2, 1), date(2025, 5, 31)))
    day_of_hour, _ = pd.factorize(hours["date"])
    clearness = np.random.default_rng(0).uniform(0.2, 1, 120)[day_of_hour]
    weather = pd.DataFrame({"ghi": hours["ghi_clear"] * clearness})
    X = site_features(stated, hours, weather, np.zeros(len(hours)))
    y = simulate(true, hours, components(hours, weather))["power_kw"] / stated.kwp
    is_lit = hours["ghi_clear"] > 0
    early = is_lit & (hours["date"] < "2025-04-01")
    late = is_lit & (hours["date"] >= "2025-05-01")

    def error(predicted):
        return np.abs(predicted - y[late]).sum() / y[late].sum()

    assert error(X["physics"][late]) > 0.7
    assert error(LearnedRoof().fit(X[early], y[early]).transform(X[late])["expected"]) < 0.06
    model = ForestEnsemble().fit(X[early], y[early])
    point, _ = model.predict_with_quantiles(X[late], levels=np.empty(0))
    assert error(point) < 0.15


def features_of_file(hours, columns):
    site = make_site()
    periods = hours[["period_start", "period_end"]]
    rows = periods.assign(**columns).melt(list(periods))
    rows = rows.assign(issued_at=rows["period_start"] - pd.Timedelta("1D"), file="weather.csv")
    weather = site_weather(site, rows, pd.DataFrame(), hours)
    return site_features(site, hours, weather, np.zeros(len(hours)))


@pytest.mark.parametrize("models", [[""], ["", "__b"]])
def test_a_duplicate_weather_model_changes_no_feature_of_the_days_on_which_it_is_one(models):
    hours = solar_hours(make_site(), Days(date(2025, 5, 1), date(2025, 5, 2)))
    random = np.random.default_rng(0)
    clear = {"ghi": hours["ghi_clear"], "dni": hours["dni_clear"], "temp_air": 20}
    columns = {
        variable + model: values * random.uniform(0.2, 1, len(hours))
        for variable, values in clear.items()
        for model in models
    }
    copy = {f"{variable}__copy": columns[variable] for variable in clear}
    copy["ghi__copy"] = copy["ghi__copy"].round()
    expected = features_of_file(hours, columns)
    assert features_of_file(hours, columns | copy).equals(expected)

    copy["ghi__copy"] *= np.repeat([1, 0.5], 24)
    features = features_of_file(hours, columns | copy)
    assert features[:24].dropna(axis="columns", how="all").equals(expected[:24])
    assert features["physics@copy"][24:].notna().all()


def test_the_forest_s_quantiles_average_to_scikit_learn_s_mean_and_follow_the_spread():
    random = np.random.default_rng(0)
    X = random.uniform(size=(3000, 3)).astype(np.float32)
    y = 5 * X[:, 0] + np.where(X[:, 1] > 0.5, 2, 0.2) * random.normal(size=3000)
    trees = ExtraTreesRegressor(20, min_samples_leaf=20, random_state=0).fit(X, y)
    forest = QuantileForest.of(trees.estimators_, X, y)
    quantiles = forest.quantiles(X[:50], (np.arange(2000) + 0.5) / 2000)
    assert quantiles.mean(axis=1) == approx(trees.predict(X[:50]), abs=0.01)

    calm_and_wild = np.array([[0.5, 0.1, 0.5], [0.5, 0.9, 0.5]])
    calm_width, wild_width = np.diff(forest.quantiles(calm_and_wild, np.array([0.1, 0.9])))
    assert wild_width > 2 * calm_width
