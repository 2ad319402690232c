import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.nowcast.alhm import nowcast_model
from fusion_pipeline.nowcast.lags import ahead, is_learnable, lag_features
from fusion_pipeline_tests.models.synthetic import rmse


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

    predicted = nowcast_model().fit(X[early], Y[early]).predict(X[late])

    assert predicted.shape == (190, count)
    assert rmse(Y[late], predicted) < 0.85 * rmse(Y[late], ahead(X[late], "persistence"))
