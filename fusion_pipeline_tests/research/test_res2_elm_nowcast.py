import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.research.nowcast_inputs import ahead, is_learnable, lag_features
from fusion_pipeline.research.res2_elm.forecasters import nowcast_model
from fusion_pipeline_tests.forecast.synthetic import rmse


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
