import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.research.alhm.forecasters import nowcast_model
from fusion_pipeline.research.nowcast_inputs import ahead, is_learnable, lag_features
from fusion_pipeline_tests.forecast.synthetic import quarter_hours, rmse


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
