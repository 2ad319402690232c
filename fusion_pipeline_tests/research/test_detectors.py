import numpy as np
import pytest

from fusion_pipeline.evaluation.odd_hours import is_unexplained, with_expectation
from fusion_pipeline.research.res2_elm.detectors import DETECTORS, ResidualSeries, is_odd


def readings(rows, noise=0.02, seed=0):
    random = np.random.default_rng(seed)
    expected = random.uniform(0.3, 0.8, rows)
    return ResidualSeries(expected + random.normal(0, noise, rows), expected)


@pytest.mark.parametrize("detector", DETECTORS)
def test_detectors_find_planted_faults_without_looking_ahead(detector):
    ordinary = readings(300)
    judged = readings(1000, seed=1)
    is_fault = np.arange(1000) % 50 == 0
    judged.actual[is_fault] += np.resize([0.25, -0.25], 20)
    judged.actual[7] = np.nan
    flags = detector(ordinary, judged)
    assert flags[is_fault].all()
    assert flags[~is_fault].mean() < 0.05
    assert not flags[7]
    judged.actual[500:] += np.random.default_rng(2).normal(0, 5, 500)
    assert (detector(ordinary, judged)[:500] == flags[:500]).all()


def test_a_small_miss_is_not_odd_and_nothing_is_without_enough_ordinary_readings():
    judged = ResidualSeries(np.array([0.55, 0.3]), np.array([0.6, 0.6]))
    ordinary = readings(300, noise=0.001)
    assert all(detector(ordinary, judged).all() for detector in DETECTORS)
    assert is_odd(ordinary, judged, votes=3).tolist() == [False, True]
    assert not is_odd(readings(49, noise=0.001), judged, votes=3).any()


def test_votes_count_the_detectors():
    # Only the quartiles remember the calm before a long restless spell.
    ordinary = readings(300)
    judged = readings(200, noise=0.3, seed=1)
    judged.actual[-1] = judged.expected[-1] + 0.2
    assert [is_odd(ordinary, judged, votes)[-1] for votes in (1, 2)] == [True, False]


def test_an_hour_is_expected_to_have_its_usual_shade_and_its_day_s_weather():
    forecast = np.tile([0.1, 2.0, 4.0, 4.0, 0.1], 5)
    usual = forecast * np.tile([1, 1, 1, 0.5, 1], 5)
    # The last day is dull, but for its twilight, and has a dropout.
    actual = np.array([*usual[:20], 0.9, 1.0, 0.0, 1.0, 0.9])
    days = np.repeat(np.arange(5), 5)
    expected = with_expectation(actual, forecast, days, np.tile(np.arange(8, 13), 5)).expected
    assert expected.tolist() == [*usual[:20], 0.05, 1, 2, 1, 0.05]


def test_an_hour_is_unexplained_only_if_no_cloud_has_come_near_it():
    ordinary = readings(300)
    judged = ResidualSeries(np.array([0.3, 0.01, 0.0]), np.full(3, 0.7))
    assert is_unexplained(ordinary, judged).tolist() == [True, True, True]
    ordinary.actual[0] = 0.32
    ordinary.actual[1] = 0
    ordinary.expected[:2] = 0.7
    assert is_unexplained(ordinary, judged).tolist() == [False, True, True]
    # A thunderstorm may be a good deal darker than any recent cloud.
    assert not is_unexplained(ordinary, ResidualSeries(np.array([0.2]), np.array([0.7]))).any()
    # No cloud excuses an hour without any output.
    ordinary.actual[2] = 0.03
    ordinary.expected[2] = 0.8
    assert is_unexplained(ordinary, judged).tolist() == [False, False, True]
