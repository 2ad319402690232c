import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.forecast.learned_model import PER_MODEL_FEATURES, LearnedRoof, WeatherMix


@pytest.mark.parametrize(("old_size", "new_size"), [(1.0, 0.5), (0.5, 1.0)])
def test_the_last_months_of_a_changed_roof_outweigh_a_longer_past(old_size, new_size):
    day = np.arange(730)
    clearness = np.random.default_rng(0).uniform(0.3, 1, len(day))
    X = pd.DataFrame({"day": day, "plane_forecast_0": clearness, "plane_clear_0": 1.0})
    # Two thirds of the days saw the old roof, so it would win if all days weighed alike.
    y = clearness * np.where(day < 490, old_size, new_size)

    expected = LearnedRoof().fit(X, y).transform(X)["expected"]

    assert expected.to_numpy() == approx(new_size * clearness, rel=0.1)


def features(day_count):
    """Two models that err alike and a useless one; and the truth."""
    random = np.random.default_rng(0)
    truth, useless = random.uniform(0.2, 0.8, (2, 10 * day_count))
    first, second = truth + random.normal(0, 0.05, (2, len(truth)))
    by_model = {"@": first, "@b": second, "@c": useless, "": (first + second + useless) / 3}
    columns = {
        name + model: x
        for model, x in by_model.items()
        for name in ("physics", *PER_MODEL_FEATURES)
    }
    return pd.DataFrame(columns).assign(day=np.arange(len(truth)) // 10), truth


@pytest.mark.parametrize(("day_count", "useless_weight"), [(30, 1 / 6), (600, 0.03)])
def test_a_useless_model_loses_its_weight_as_the_days_show_it(day_count, useless_weight):
    X, y = features(day_count)
    mix = WeatherMix().fit(X, y)
    other_weight = (1 - useless_weight) / 2
    expected = [other_weight, other_weight, useless_weight]
    assert list(mix.weights_.values()) == approx(expected, abs=0.03)
    mixed = X[["clearness@", "clearness@b", "clearness@c"]] @ list(mix.weights_.values())
    assert mix.transform(X)["clearness"].tolist() == approx(mixed.tolist(), abs=1e-5)


def test_a_model_of_few_days_does_not_keep_the_others_at_equal_weights():
    X, y = features(600)
    X["physics@rare"] = X["physics@"].where(X["day"] == 0) + 0.01
    assert WeatherMix().fit(X, y).weights_["c"] < 0.05


def test_the_plain_mean_stands_in_for_a_model_that_is_missing_or_new():
    X, y = features(30)
    mix = WeatherMix().fit(X, y)
    names = X.filter(like="@").columns
    alone = mix.transform(X.drop(columns=names).assign(**{"clearness@new": 1.0}))
    pd.testing.assert_frame_equal(alone, mix.transform(X.assign(**dict.fromkeys(names, np.nan))))
    assert alone["clearness"].equals(X["clearness"])
    assert alone["clearness@b"].equals(X["clearness"])
    assert alone["disagreement"].max() == 0 < mix.transform(X)["disagreement"].min()
