import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.roof.performance import (
    WINDOW_DAYS,
    Evidence,
    Performance,
    Window,
    reconsidered,
    update_performance,
)


def states(shares, roughness=0.03, daylight_h=12.0):
    """The state after each of these days, which were all forecast to be clear."""
    days = np.arange(len(shares))
    evidence = Evidence.of(shares, np.ones(len(days)), np.broadcast_to(roughness, len(days)))
    daylight_h = np.broadcast_to(daylight_h, len(days))
    levels = np.ones(len(days))
    found = [Performance()]
    for today in days:
        seen = slice(max(today + 1 - WINDOW_DAYS, 0), today + 1)
        levels[today] = found[-1].level
        window = Window(days[seen], evidence.on(seen), levels[seen], daylight_h[seen], known={})
        found.append(update_performance(found[-1], window))
        levels[today] = found[-1].level
    return found[1:]


def test_shade_that_leaves_with_the_season_is_no_change_point():
    daylight_h = np.linspace(7, 14, 70)
    shares = (daylight_h / 14) ** 2
    assert {state.level for state in states(shares, daylight_h=daylight_h)} == {1}
    # Under a sun that stays as it is, the same rise is the roof's own.
    assert states(shares)[-1].level > 2


def test_a_change_s_size_is_refined_by_the_days_after_it():
    found = states(np.array([1.0] * 30 + [0.44, 0.44] + [0.5] * 8))
    assert (found[31].since, found[31].level) == (30, approx(0.44, rel=0.03))
    assert (found[-1].since, found[-1].level) == (30, approx(0.5, rel=0.04))


def test_a_small_change_is_left_to_the_scale():
    assert states(np.array([1.0] * 30 + [0.9] * 12))[-1].level == 1


def test_a_roof_with_erratic_days_needs_more_evidence():
    def days_until_taken(before):
        found = states(np.append(before, [0.55] * 12), roughness=0.15)
        return [state.level < 1 for state in found[len(before) :]].index(True)

    assert days_until_taken(np.tile([1, 0.9, 0.4], 14)) > days_until_taken(np.full(42, 0.95))


@pytest.mark.parametrize(
    ("days", "share_after", "today", "level"),
    [
        (np.arange(40), 1.0, 40, 1),
        (np.arange(40), 0.5, 40, 0.5),
        (np.arange(30), 0.5, 40, 1),
        (np.arange(30, 40), 0.5, 40, 1),
        (np.arange(30, 40), 0.5, 140, 0.5),
        (np.arange(30, 30 + WINDOW_DAYS), 0.5, 90, 0.5),
    ],
    ids=["was_shade", "is_real", "none_after", "none_before", "is_old", "has_filled_the_window"],
)
def test_a_change_point_goes_if_learned_shade_explains_it(days, share_after, today, level):
    shares = np.where(days < 30, 1, share_after)
    ones = np.ones(len(days))
    window = Window(days, Evidence.of(shares, ones, 0.03 * ones), ones, 12 * ones, known={})
    assert reconsidered(Performance(level=0.5, since=30), window, today).level == level
