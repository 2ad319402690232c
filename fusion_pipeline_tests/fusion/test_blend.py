import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import linear_kwh, train, trainings_in_force
from fusion_pipeline_tests.fusion.histories import LATER, forecasts, history

AI, GTI, NOISE = forecasts(90)


def trained(actual, *features, ai=AI, gti=GTI, **settings):
    return train(
        history(ai, gti, actual, *features), LATER, FusionSettings(**{"preset": "paper"} | settings)
    )


@pytest.mark.parametrize("regressor", ["huber", "ransac"])
def test_outliers_do_not_move_the_weights(regressor):
    actual = 0.6 * AI + 0.5 * GTI - 1 + 0.1 * NOISE
    actual[::8] *= 0.1
    result = trained(actual, regressor=regressor)
    assert (result.w_ai, result.w_gti) == approx((0.6, 0.5), abs=0.02)
    assert result.b == approx(-1, abs=0.25)


def test_ransac_is_seeded_and_is_not_huber():
    actual = AI + NOISE
    assert trained(actual, regressor="ransac") == trained(actual, regressor="ransac")
    assert trained(actual, regressor="ransac") != trained(actual)


def test_cross_validation_shrinks_more_when_the_inputs_say_nothing():
    runs = [forecasts(90, seed) for seed in range(8)]
    useless = [trained(20 + 4 * noise, ai=ai, gti=gti).ridge for ai, gti, noise in runs]
    precise = [trained(ai + 0.05 * noise, ai=ai, gti=gti).ridge for ai, gti, noise in runs]
    assert np.median(useless) >= 1e-2
    assert max(precise) <= 1e-4


def test_the_span_is_short_after_a_change_and_long_without_one():
    steady = 0.5 * AI + 0.5 * GTI + NOISE
    changed = steady * np.where(np.arange(90) < 35, 0.5, 1)
    settings = {"train_window_candidates": (10, 90), "min_train_samples": 10}
    assert trained(changed, **settings).train_days == 10
    assert trained(steady, **settings).train_days == 90


def test_only_the_window_counts():
    actual = np.where(np.arange(90) < 50, 3 * GTI, AI)
    result = trained(actual, train_window_size=40)
    assert (result.w_ai, result.w_gti, result.train_days) == approx((1, 0, 40), abs=1e-6)


def test_constraints_are_off_until_asked_for():
    actual = 1.6 * AI - 0.3 * GTI + 0.1 * NOISE
    assert trained(actual).w_gti == approx(-0.3, abs=0.02)
    assert trained(actual, non_negative=True).w_gti == 0
    pulled = trained(actual, sum_to_one_penalty=100)
    assert pulled.w_ai + pulled.w_gti == approx(1, abs=0.01)


@pytest.mark.parametrize("gti", [AI, 0.8 * AI + 1, AI + 1e-3 * NOISE, np.full(90, 7.0)])
def test_ill_conditioned_inputs_fall_back(gti):
    result = trained(0.7 * AI + 0.3 * gti + 2, gti=gti)
    assert result.fallback_reason == "ill_conditioned"
    assert (result.w_ai, result.w_gti, result.b) == approx((0.7, 0.3, 2))


def test_an_extra_feature_gets_its_weight_and_may_be_missing():
    temperature = 15 + 5 * NOISE
    actual = AI - 0.2 * temperature + 5
    constant = np.full(90, 0.1)
    absent = np.full(90, np.nan)
    result = trained(actual, temperature, constant, absent, extra_features=("t", "c", "a"))
    assert result.feature_weights == approx([-0.2, 0, 0], abs=1e-6)
    days = np.array([[20, 20, 30, 0.1, 1], [20, 20, np.nan, 0.1, 1]])
    assert linear_kwh([result] * 2, days) == approx([19, 25 - 0.2 * temperature.mean()])


LONG_AI, LONG_GTI, LONG_NOISE = forecasts(200)
STEADY = 0.5 * LONG_AI + 0.5 * LONG_GTI + 0.5 * LONG_NOISE


def triggers(actual, **settings):
    """By day, for days 800 to 999."""
    days = history(LONG_AI, LONG_GTI, actual)
    trainings = trainings_in_force(days, days.days, FusionSettings(preset="paper", **settings))
    return {training.day: training.trigger for training in trainings}


def test_trains_daily_until_there_are_enough_days_and_then_by_the_calendar():
    cold = dict.fromkeys(range(800, 831), "cold_start")
    assert triggers(STEADY, retrain_frequency=50) == cold | dict.fromkeys(
        (850, 900, 950), "schedule"
    )


def test_a_lasting_drop_is_drift_and_one_bad_day_is_not():
    day = np.arange(800, 1000)
    lasting = triggers(STEADY * np.where(day >= 920, 0.6, 1), retrain_frequency=100)
    assert 923 < min(day for day in lasting if lasting[day] == "drift") <= 927
    assert "drift" not in triggers(STEADY * np.where(day == 920, 0.1, 1)).values()
