import numpy as np
from pytest import approx

from fusion_pipeline.fusion import conformal, outlook
from fusion_pipeline.fusion.history import windows
from fusion_pipeline.stats import conformal_quantile

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def offsets(errors, spread):
    days, spread = np.arange(len(errors)), np.broadcast_to(spread, len(errors))
    recent = windows(days, conformal.scores(errors, spread, spread), days, 365)
    return conformal.offsets(recent, spread, spread, LEVELS)


def test_skewed_errors_of_changing_size_are_covered_on_calm_and_on_wild_days():
    random = np.random.default_rng(0)
    spread = random.choice([1.0, 5.0], 2500)
    errors = spread * (1 - random.exponential(size=2500))
    bands = offsets(errors, spread)
    for days in (spread == 1, spread == 5):
        assert (errors[days, None] < bands[days]).mean(axis=0) == approx(LEVELS, abs=0.025)
    assert -bands[-1, 0] > 2 * bands[-1, -1]


def test_misses_widen_their_own_side():
    errors = np.random.default_rng(1).normal(size=400)
    errors[390:395] = -2.4
    before, after = offsets(errors, 1.0)[[390, 395]]
    assert after[1] < before[1] - 0.25
    assert after[3] <= before[3]


def test_the_finite_sample_correction():
    assert conformal_quantile(np.arange(1.0, 20), 0.9) == approx(18)


def test_bands_widen_with_the_lead_up_to_climatology():
    day_ahead, climate = np.array([[-2, -1, 0, 1, 2.0]]), np.array([[-9, -7, -3, 0, 1.0]])
    bands = outlook.widened(day_ahead, climate, LEVELS, np.array([1, 2, 4, 7, np.inf]))
    assert bands[[0, -1]].tolist() == [day_ahead[0].tolist(), [-9, -7, 0, 1.5, 3]]
    assert (np.diff(bands[:, 0]) < 0).all() and (np.diff(bands[:, -1]) > 0).all()
