import numpy as np
from pytest import approx

from fusion_pipeline.forecast import bands
from fusion_pipeline.fusion.history import windows

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def offsets(errors, spread):
    days = np.arange(len(errors))
    spread = np.broadcast_to(spread, len(errors))
    recent = windows(days, bands.scores(errors, spread, spread), days, 365)
    return bands.offsets(recent, spread, spread, LEVELS)


def test_skewed_errors_of_changing_size_are_covered_on_calm_and_on_wild_days():
    random = np.random.default_rng(0)
    spread = random.choice([1.0, 5.0], 2500)
    errors = spread * (1 - random.exponential(size=2500))
    found = offsets(errors, spread)
    for days in (spread == 1, spread == 5):
        assert (errors[days, None] < found[days]).mean(axis=0) == approx(LEVELS, abs=0.025)
    assert -found[-1, 0] > 2 * found[-1, -1]


def test_misses_widen_their_own_side():
    errors = np.random.default_rng(1).normal(size=400)
    errors[390:395] = -2.4
    before, after = offsets(errors, 1.0)[[390, 395]]
    assert after[1] < before[1] - 0.25
    assert after[3] <= before[3]


def test_an_error_is_divided_by_the_spread_on_its_own_side():
    scores = bands.scores(np.array([-6.0, 6.0]), np.full(2, 3.0), np.full(2, 2.0))
    assert scores.tolist() == [-2, 3]


def test_the_band_holds_its_share_of_errors_that_lean_another_way_each_day():
    random = np.random.default_rng(2)
    spread_down = random.choice([1.0, 4.0], 1200)
    spread_up = 5 - spread_down
    noise = random.normal(size=1200)
    errors = noise * np.where(noise < 0, spread_down, spread_up)

    days = np.arange(1200)
    recent = windows(days, bands.scores(errors, spread_down, spread_up), days, 200)
    found = bands.offsets(recent, spread_down, spread_up, LEVELS)
    for is_alike in (spread_down > spread_up, spread_down < spread_up):
        shares_below = (errors[is_alike, None] < found[is_alike]).mean(axis=0)
        assert shares_below == approx(LEVELS, abs=0.04)


def test_recent_misses_widen_the_band_and_old_ones_do_not():
    # The three rows hold the same scores, with the five lowest last, in the middle and first.
    ordinary = np.random.default_rng(3).normal(size=195)
    recent = np.array([np.insert(ordinary, place, np.full(5, -4.0)) for place in (195, 100, 0)])
    found = bands.offsets(recent, np.ones(3), np.ones(3), LEVELS)
    just_missed, missed_earlier, missed_long_ago = found[:, 1]
    assert just_missed < missed_earlier - 0.25
    assert missed_long_ago == approx(missed_earlier, abs=0.05)


def test_a_clear_day_has_more_to_lose_and_an_overcast_one_more_to_gain():
    down_kwh, up_kwh = bands.spreads_by_sky(np.array([27.0, 6.0]), np.array([0.9, 0.2]))
    clear, overcast = down_kwh / up_kwh
    assert clear > 1 > overcast


def test_the_prior_is_the_band_at_first_and_is_gone_once_the_record_is_as_long():
    prior = bands.ScorePrior(scale=0.25, size=80)
    recent = np.full((2, 365), np.nan)
    recent[1, -80:] = np.resize([-0.1, 0.1], 80)
    first, later = bands.offsets(recent, np.ones(2), np.ones(2), LEVELS, prior)
    assert first == approx(0.25 * np.log(LEVELS / (1 - LEVELS)), rel=0.1, abs=1e-9)
    assert later[[0, -1]] == approx([-0.1, 0.1])
