import numpy as np
from pytest import approx

from fusion_pipeline.evaluation.metrics import coverage_percent, point_scores

ACTUAL = np.array([10.0, 30.0])


def test_point_scores_by_hand():
    assert point_scores(ACTUAL, np.array([11.0, 23.0])) == approx(
        {"error_percent": 20, "mae_kwh": 4, "rmse_kwh": 5, "bias_kwh": -3}
    )


def test_a_band_holds_its_own_ends():
    assert coverage_percent(ACTUAL, np.array([10, 0]), np.array([10, 29])) == 50
