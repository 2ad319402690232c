"""The default method's weights and scale."""

import numpy as np
from pytest import approx

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import train
from fusion_pipeline.fusion.calibration import calibrate
from fusion_pipeline_tests.fusion.histories import LATER, blend, history

RANDOM = np.random.default_rng(0)
SKY = RANDOM.uniform(5, 30, 90)
NOISE = RANDOM.normal(0, 2, (3, 90))


def test_the_weights_stay_with_a_good_ai_forecast_and_leave_a_bad_one():
    kept = train(history(SKY, SKY + NOISE[0], SKY + NOISE[1]), LATER, FusionSettings())
    assert (kept.w_ai, kept.w_gti, kept.b) == approx((1, 0, 0), abs=0.03)
    left = train(history(SKY + 3 * NOISE[0], SKY / 2, SKY + NOISE[1] / 4), LATER, FusionSettings())
    assert (left.w_ai, left.w_gti) == approx((0, 2), abs=0.15)


def test_the_fallback_brings_the_gti_forecast_to_the_size_of_the_production():
    result = train(history([10, 20], [20, 40], [10, 20]), LATER, FusionSettings())
    assert (result.w_ai, result.w_gti, result.b) == approx((0.7, 0.3 / 2, 0))


def scales(ratios, preset=None):
    days = history(10, 10, 10 * ratios)
    return calibrate(days, days.days, [blend()] * len(days), FusionSettings(preset=preset))["scale"]


def scale_after(ratios):
    days = history(10, 10, 10 * ratios)
    return calibrate(days, np.array([LATER]), [blend()], FusionSettings())["scale"].item()


def test_the_scale_wanders_less_in_noise_and_still_follows_a_step():
    ratios = 1 + NOISE[2] / 10
    assert scales(ratios)[20:].std() < 0.5 * scales(ratios, "paper")[20:].std()
    stepped = np.where(np.arange(90) < 60, 1, 0.6) + NOISE[2] / 50
    assert scales(stepped)[72] == approx(0.6, abs=0.03)


def test_the_scale_sides_with_the_newer_half_of_its_window():
    # Both windows hold the same ratios, which lie evenly around one.
    rising = np.repeat([0.9, 1.1], 7)
    assert scale_after(rising) > 1.005
    assert scale_after(rising[::-1]) < 0.995
