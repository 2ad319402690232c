import numpy as np
from pytest import approx

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.calibration import calibrate
from fusion_pipeline_tests.fusion.histories import LATER, blend, forecasts, history


def calibrated(actual, days, **settings):
    days = np.array(days)
    return calibrate(
        history(10, 10, actual),
        days,
        [blend()] * len(days),
        FusionSettings(**{"preset": "paper"} | settings),
    )


def test_the_scale_keeps_its_last_valid_value_through_dark_days():
    result = calibrated([8] * 14 + [0] * 40, range(LATER - 40, LATER + 1))
    assert result["scale"] == approx([0.8] * 41)
    assert result["is_scale_kept"].tolist() == [False] * 10 + [True] * 31


def test_the_window_steps_over_invalid_days_but_not_over_years():
    result = calibrated([8] * 14 + [np.nan] * 40, [LATER, LATER + 400])
    assert result["is_scale_kept"].tolist() == [False, True]


def test_the_adaptive_window_is_short_after_a_step_and_long_in_noise():
    settings = {"calibration_window_candidates": (3, 28)}
    after_step = calibrated([10] * 50 + [6] * 8, [LATER], **settings)
    assert (after_step["window_days"], after_step["scale"]) == (3, approx(0.6))
    in_noise = calibrated(10 + forecasts(300)[2], range(LATER - 250, LATER), **settings)
    assert (in_noise["window_days"] == 28).mean() > 0.6
