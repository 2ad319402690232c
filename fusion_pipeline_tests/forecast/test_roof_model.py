import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.forecast.roof_model import LearnedRoof


@pytest.mark.parametrize(("old_size", "new_size"), [(1.0, 0.5), (0.5, 1.0)])
def test_the_last_months_of_a_changed_roof_outweigh_a_longer_past(old_size, new_size):
    day = np.arange(730)
    clearness = np.random.default_rng(0).uniform(0.3, 1, len(day))
    X = pd.DataFrame({"day": day, "plane_forecast_0": clearness, "plane_clear_0": 1.0})
    # Two thirds of the days saw the old roof, so it would win if all days weighed alike.
    y = clearness * np.where(day < 490, old_size, new_size)

    expected = LearnedRoof().fit(X, y).transform(X)["expected"]

    assert expected.to_numpy() == approx(new_size * clearness, rel=0.1)
