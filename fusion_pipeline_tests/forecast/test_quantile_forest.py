import numpy as np
from pytest import approx
from sklearn.ensemble import ExtraTreesRegressor

from fusion_pipeline.forecast.ensemble import QuantileForest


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
