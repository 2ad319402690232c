"""Hours shared out among their quarters, under made-up skies."""

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.forecast.quarters import clipped_kw, hourly_mean, in_order_kw, smooth_kw
from fusion_pipeline.util.arrays import ratio

HOURS = np.arange(25)
QUARTERS_H = (np.arange(100) + 0.5) / 4
CLEAR_KW = np.sin(np.pi * (QUARTERS_H - 5.7) / 12.6).clip(0)
SHAPES_KW = {
    "open": CLEAR_KW,
    "ridge": CLEAR_KW * np.where(QUARTERS_H < 14.5, 1, 0.1),
    "polar_day": 0.2 + CLEAR_KW,
}


def random_days_kwh(shape_kw, *day_count):
    """Some hours give nothing, and some more than the clear sky."""
    index = np.random.default_rng(0).uniform(-0.2, 1.2, (*day_count, 25)).clip(0)
    return index * hourly_mean(shape_kw)


@pytest.mark.parametrize("shape_kw", SHAPES_KW.values(), ids=SHAPES_KW)
def test_each_hour_keeps_its_energy_whatever_the_unit_and_the_other_days(shape_kw):
    hourly_kwh = random_days_kwh(shape_kw, 50)
    power_kw = smooth_kw(hourly_kwh, shape_kw)
    np.testing.assert_allclose(hourly_mean(power_kw), hourly_kwh, rtol=1e-12)
    assert power_kw.min() == 0
    assert not power_kw[:, shape_kw == 0].any()
    np.testing.assert_allclose(smooth_kw(1e3 * hourly_kwh, 1e3 * shape_kw), 1e3 * power_kw)
    np.testing.assert_array_equal(smooth_kw(hourly_kwh[7], shape_kw), power_kw[7])


@pytest.mark.parametrize("shape_kw", SHAPES_KW.values(), ids=SHAPES_KW)
def test_a_constant_share_of_the_shape_stays_along_it(shape_kw):
    assert smooth_kw(0.4 * hourly_mean(shape_kw), shape_kw) == approx(0.4 * shape_kw, rel=1e-12)


def test_a_sky_that_changes_slowly_is_followed_within_the_hours():
    true_kw = CLEAR_KW * (0.6 + 0.35 * np.sin(QUARTERS_H))
    power_kw = smooth_kw(hourly_mean(true_kw), CLEAR_KW)
    stepped_kw = CLEAR_KW * ratio(hourly_mean(true_kw), hourly_mean(CLEAR_KW), 0).repeat(4)
    # Most of what is left is at a trough that two hours share, which is kept flat.
    assert np.abs(power_kw - true_kw).sum() < np.abs(stepped_kw - true_kw).sum() / 3


def test_steady_hours_do_not_ring_beside_a_sharp_change():
    index = np.select([HOURS < 11, HOURS == 11], [1, 0.6], 0.2)
    power_kw = smooth_kw(index, np.ones(100))
    assert power_kw[:44] == approx(1)
    assert power_kw[48:] == approx(0.2)
    assert np.diff(power_kw[43:49]).max() < -0.1


def test_bright_cloud_in_the_shade_does_not_spike_the_last_sunlit_quarters():
    is_lit = QUARTERS_H < 14
    shape_kw = CLEAR_KW * np.where(is_lit, 1, 0.1)
    true_kw = shape_kw * np.where(is_lit, (QUARTERS_H / 10 - 0.6).clip(0.2), 2.5)
    power_kw = smooth_kw(hourly_mean(true_kw), shape_kw)
    assert power_kw[48:56] == approx(true_kw[48:56], rel=0.03)
    assert power_kw[~is_lit] == approx(true_kw[~is_lit])


def test_an_unknown_hour_stays_unknown_and_does_not_pull_down_the_others():
    hourly_kwh = np.where(HOURS == 12, np.nan, hourly_mean(CLEAR_KW) * (1 - HOURS / 25))
    power_kw = clipped_kw(smooth_kw(hourly_kwh, CLEAR_KW), np.array(1.0))
    np.testing.assert_allclose(hourly_mean(power_kw), hourly_kwh)
    assert power_kw[47] == approx(hourly_kwh[11], rel=0.05)


def test_the_twilight_of_a_polar_night_is_shared_out_evenly():
    hourly_kwh = np.where(HOURS == 12, 0.01, 0)
    assert smooth_kw(hourly_kwh, np.zeros(100)) == approx(hourly_kwh.repeat(4))


def test_no_quarter_is_above_the_limit_and_a_plateau_is_flat():
    hourly_kwh = random_days_kwh(CLEAR_KW, 200).clip(max=0.5)
    power_kw = clipped_kw(smooth_kw(hourly_kwh, CLEAR_KW), np.array(0.5))
    np.testing.assert_allclose(hourly_mean(power_kw), hourly_kwh)
    assert power_kw.max() == approx(0.5)
    np.testing.assert_allclose(power_kw[(hourly_kwh == 0.5).repeat(4, axis=1)], 0.5)


def test_quantiles_are_put_in_order_and_keep_their_hours():
    hourly_kwh = np.sort(random_days_kwh(CLEAR_KW, 3, 50).round(1), axis=0)
    hourly_kwh[:, 0] = np.nan
    crossing_kw = smooth_kw(hourly_kwh, CLEAR_KW)
    assert np.diff(crossing_kw[:, 1:], axis=0).min() < -0.01
    ordered_kw = np.array(in_order_kw(*crossing_kw))
    assert np.diff(ordered_kw[:, 1:], axis=0).min() == 0
    np.testing.assert_allclose(hourly_mean(ordered_kw), hourly_kwh)
