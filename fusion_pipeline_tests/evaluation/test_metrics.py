from statistics import NormalDist

import numpy as np
from pytest import approx

from fusion_pipeline.evaluation.metrics import (
    band_scores,
    coverage_percent,
    crps,
    paired_p_value,
    pinball,
    point_scores,
)

ACTUAL = np.array([10.0, 30.0])


def test_point_scores_by_hand():
    assert point_scores(ACTUAL, np.array([11.0, 23.0])) == approx(
        {"error_percent": 20, "mae_kwh": 4, "rmse_kwh": 5, "bias_kwh": -3}
        | {"mape_percent": 50 * (1 / 10 + 7 / 30), "r2": 0.75}
    )


def test_a_band_holds_its_own_ends():
    assert coverage_percent(ACTUAL, np.array([10, 0]), np.array([10, 29])) == 50


def test_a_dark_day_s_percentage_has_a_floor():
    assert point_scores(np.array([0.0, 20]), np.array([1.0, 20]))["mape_percent"] == 50


def test_interval_score_and_pinball_by_hand():
    scores = band_scores(ACTUAL, np.array([8, 20]), np.array([12, 28]), confidence=0.8)
    assert scores == approx({"coverage_percent": 50, "width_kwh": 6, "interval_score_kwh": 16})
    assert pinball(ACTUAL, np.array([[12], [20]]), np.array([0.9])) == approx((0.2 + 9) / 2)


def test_crps_of_a_normal_distribution_and_of_a_point():
    quantiles = [NormalDist().inv_cdf((n + 0.5) / 999) for n in range(999)]
    assert crps(np.zeros(1), np.array([quantiles])) == approx((2**0.5 - 1) / np.pi**0.5, abs=1e-4)
    assert crps(ACTUAL, np.full((2, 19), 12.0)) == approx(10)


def test_the_paired_test_finds_a_real_gain_and_seldom_a_false_one():
    noise = np.random.default_rng(0).normal(size=(300, 401))
    alike_days = noise[:, 1:] + noise[:, :-1]
    p_values = np.array([paired_p_value(x, 0 * x) for x in alike_days])
    assert 0.02 < (p_values < 0.05).mean() < 0.1
    assert paired_p_value(alike_days[0] + 0.6, np.zeros(400)) < 0.001
