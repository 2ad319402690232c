"""Each procedure of the paper, on a case small enough to work out by hand."""

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import train
from fusion_pipeline.fusion.calibration import calibrate
from fusion_pipeline.fusion.prediction import band, forecast, sigma_kwh
from fusion_pipeline_tests.fusion.histories import LATER, blend, history

PAPER = FusionSettings(preset="paper")
DAY = np.array([LATER])


def test_train_falls_back_with_the_median_residual():
    # 0.7 AI + 0.3 GTI is 13, 17 and 30, so the residuals are 1, 5 and -3.
    result = train(history([10, 20, 30], [20, 10, 30], [14, 22, 27]), LATER, PAPER)
    assert (result.w_ai, result.w_gti, result.b) == approx((0.7, 0.3, 1))
    assert result.fallback_reason == "too_few_days"


def test_train_without_any_day_has_no_intercept():
    result = train(history([], [], []), LATER, PAPER)
    assert (result.w_ai, result.w_gti, result.b) == (0.7, 0.3, 0)


def test_train_finds_an_exact_plane():
    # 0.5 AI + 0.25 GTI + 2
    days = history(
        [4, 8, 12, 4, 8, 12, 4, 8, 12, 16, 16, 16],
        [4, 12, 8, 8, 4, 12, 12, 8, 4, 4, 8, 12],
        [5, 9, 10, 6, 7, 11, 7, 8, 9, 11, 12, 13],
    )
    result = train(days, LATER, FusionSettings(preset="paper", min_train_samples=12))
    assert (result.w_ai, result.w_gti, result.b) == approx((0.5, 0.25, 2))
    assert (result.ridge, result.fallback_reason) == (0, None)


def test_scale_is_the_median_ratio_of_positive_days():
    # The blend is 10, but -1 on the last day. The ratios are 0.8, 0.9, 1.1, 1.2, 1.3 and 9.
    days = history([12] * 7 + [0], [10] * 7 + [0], [8, 9, 11, 12, 13, 90, 0, 5])
    assert calibrate(days, DAY, [blend(0.5, 0.5, -1)], PAPER)["scale"] == approx([1.15])


@pytest.mark.parametrize(("window", "needed"), [(5, 3), (10, 3), (14, 5), (20, 6), (30, 9)])
def test_scale_needs_three_ratios_and_30_percent_of_the_window(window, needed):
    settings = FusionSettings(preset="paper", calibration_window_size=window)
    enough = history(10, 10, [12] * needed)
    too_few = history(10, 10, [12] * (needed - 1))
    assert calibrate(enough, DAY, [blend()], settings, 0.9)["scale"] == approx([1.2])
    assert calibrate(too_few, DAY, [blend()], settings, 0.9)["scale"] == [0.9]
    assert calibrate(too_few, DAY, [blend()], settings)["scale"] == [1]


def test_forecast_is_scaled_and_clamped():
    # 1.1 (0.6 AI + 0.5 GTI - 2) is 16.5, -1.54 and 58.3.
    inputs = np.array([[20, 10], [1, 0], [50, 50]])
    result = forecast(inputs, [blend(0.6, 0.5, -2)] * 3, np.full(3, 1.1), np.full(3, 5 * 8))
    assert result["forecast_kwh"] == approx([16.5, 0, 40])
    assert result["is_capped"].tolist() == [False, False, True]


def test_sigma_is_the_scaled_mad_of_calibrated_residuals():
    # Against 2 x 5: residuals -2, -1, 1, 2, 20; their median 1; deviations 3, 2, 0, 1, 19.
    days = history(5, 0, [8, 9, 11, 12, 30, 0])
    assert sigma_kwh(days, DAY, [blend()], np.array([2]), np.array([14])) == approx([1.4826 * 2])


def test_sigma_needs_five_residuals():
    days = history(5, 0, [8, 9, 11, 12, 0])
    assert np.isnan(sigma_kwh(days, DAY, [blend()], np.array([2]), np.array([14])))


def test_band_is_symmetric_until_it_meets_a_bound():
    result = band(np.array([20, 3, 39]), np.full(3, 2), np.full(3, 40), 0.95)
    assert result["lower_kwh"] == approx([16.08, 0, 35.08], abs=1e-3)
    assert result["upper_kwh"] == approx([23.92, 6.92, 40], abs=1e-3)
