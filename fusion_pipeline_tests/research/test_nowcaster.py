from types import SimpleNamespace

import numpy as np
import pandas as pd

from fusion_pipeline.research.nowcast_inputs import LagFeatures
from fusion_pipeline.research.nowcaster import Nowcaster, odd_readings
from fusion_pipeline.research.res2_elm.detectors import ResidualSeries
from fusion_pipeline_tests.forecast.synthetic import quarter_hours

EXPECTED = 0.6


def marked_steps(*powers):
    """The positions of the odd ones, where one ordinary reading in ten was a cloud of 0.3."""
    noise = np.random.default_rng(0).normal(0, 0.01, 300)
    clouds = np.where(np.arange(300) % 10 == 0, 0.3, 0)
    nowcaster = SimpleNamespace(
        held_out_=ResidualSeries(EXPECTED + noise - clouds, np.full(300, EXPECTED)),
        predict=lambda X: np.full((len(X), 1), EXPECTED),
    )
    past = quarter_hours(1, 1.0)[: len(powers)].reset_index(drop=True).assign(power=powers)
    X = pd.DataFrame({"clear_sky_1": 1.0}, past.index)
    odd = odd_readings(nowcaster, past, X, kwp=5, since=past["period_start"][0])
    return past.index[past["period_end"].isin(odd["period_end"])].tolist()


def test_a_usual_cloud_is_not_odd_though_two_detectors_flag_it():
    assert marked_steps(0.6, 0.35, 0.6, 0.0, 0.6) == [3]


def test_a_dropout_is_marked_while_it_lasts_and_the_way_back_is_not():
    assert marked_steps(0.6, 0.0, 0.0, 1.2, 0.6) == [1, 2]


def test_under_rare_deep_clouds_the_band_reaches_down_and_not_up():
    # Persistence is the model. It is right but for a sudden fall, and the slow rise that follows.
    clearness = np.tile(np.linspace(0.2, 0.9, 8), 12 * 3)
    steps = quarter_hours(3, clearness)
    nowcaster = Nowcaster(None, LagFeatures(), count=1, confidence=0.9).fit(steps)
    X, _ = nowcaster.features_and_targets(steps)
    power, lower, upper = nowcaster.predict_with_band(X.loc[["2025-03-03 11:45Z"]])
    assert power - lower > 3 * (upper - power) > 0
