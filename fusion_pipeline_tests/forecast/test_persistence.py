import numpy as np
from pytest import approx

from fusion_pipeline.forecast import persistence

DAYS = np.arange(1000, 1060)


def after(clearness, days_later=0):
    days = DAYS[: len(clearness)]
    return persistence.recent_clearness(days, np.array(clearness), days[-1:] + 1 + days_later)[0]


def test_odd_and_unknown_days_do_not_move_it():
    assert after([0.5] * 30 + [0.02, np.nan, 3]) == approx(0.5)


def test_it_follows_a_change_within_two_weeks():
    assert after([0.8] * 45 + [0.4] * 7) == approx(0.6, abs=0.01)
    assert after([0.8] * 45 + [0.4] * 14) == approx(0.4)


def test_it_needs_three_days_of_the_last_year():
    assert np.isnan(after([0.5] * 2))
    assert after([0.5] * 3, days_later=300) == approx(0.5)
    assert np.isnan(after([0.5] * 3, days_later=365))


def test_the_band_holds_what_it_states():
    days = np.arange(1000, 2500)
    clearness = np.random.default_rng(1).beta(3, 1.2, len(days))
    forecast = persistence.recent_clearness(days, clearness, days)
    scores = persistence.recent_scores(days, clearness, days)
    levels = np.array([0.025, 0.1, 0.9, 0.975])
    quantiles = forecast[:, None] + persistence.offsets_kwh(scores, forecast, levels)
    assert (clearness[:, None] < quantiles)[60:].mean(axis=0) == approx(levels, abs=0.015)
