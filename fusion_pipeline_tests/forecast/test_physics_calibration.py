import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.forecast.physics_calibration import (
    PRIOR_SLOPES,
    USUAL_SKY,
    WINDOW_DAYS,
    Sky,
    broken_cloud_share,
    physics_ratio,
)

USUAL = (USUAL_SKY[0], USUAL_SKY[1], 100 * USUAL_SKY[2])
CLEAR = (1.0, 0.0, 50.0)
OVERCAST = (0.3, 0.8, 50.0)


def ratio_after(ratios, skies=USUAL, sky=USUAL, roughness=0.1):
    """What is expected under `sky`, after days with these ratios, skies and curves."""
    past = np.full((5, 1, WINDOW_DAYS), np.nan)
    recent = past[:, 0, WINDOW_DAYS - len(ratios) :]
    recent[:3].T[:] = skies
    recent[3] = ratios
    recent[4] = roughness
    today = Sky(*np.array(sky)[:, None])
    return physics_ratio(today, Sky(*past[:3]), past[3], past[4], PRIOR_SLOPES).item()


def test_a_roof_without_days_is_as_stated_and_gives_less_under_broken_cloud_or_damp_air():
    assert ratio_after([]) == approx(1)
    assert ratio_after([], sky=(0.8, 0.9, 50)) < 0.96
    assert ratio_after([], sky=(0.8, 0.4, 90)) < 0.98
    assert ratio_after([], sky=(0.8, 0.4, np.nan)) == approx(1)


def test_an_external_forecast_gets_only_a_size():
    external = (0.3, np.nan, 90)
    assert ratio_after([], sky=external) == 1
    learned = ratio_after([0.8] * 20, external, sky=external)
    assert learned == approx(0.8, rel=0.02)
    assert ratio_after([0.8] * 20, external, sky=(1, np.nan, 20)) == learned


@pytest.mark.parametrize("size", [0.001, 0.3, 0.7, 2])
def test_a_misstated_size_is_learned_within_three_days(size):
    assert ratio_after([size] * 3) == approx(size, rel=0.04)


def test_a_size_that_is_a_little_off_is_forgotten_even_under_dull_skies():
    assert ratio_after([0.8] * 30, (0.3, np.nan, 50), sky=(0.3, np.nan, 50)) == approx(
        0.8, rel=0.01
    )


def test_dull_days_that_agree_overrule_a_size_that_is_far_off():
    assert ratio_after([0.35] * 3, OVERCAST, sky=OVERCAST) == approx(0.35, rel=0.15)


def test_a_day_that_the_weather_missed_hardly_counts():
    assert ratio_after([1, 1, 1, 0.2]) == approx(1, abs=0.02)
    assert ratio_after([1, 1, 1, 0]) == approx(1)


def test_smooth_days_and_recent_days_count_most():
    assert ratio_after([0.8, 1.2] * 5, roughness=[0.02, 0.6] * 5) < 0.85
    assert ratio_after([1] * 18 + [0.8] * 12) < 0.85


def test_the_roofs_own_days_outweigh_the_priors_slopes():
    ratios = [1.1, 0.7] * 15
    skies = [CLEAR, OVERCAST] * 15
    assert ratio_after([], sky=OVERCAST) > 0.9
    assert ratio_after(ratios, skies, sky=CLEAR) == approx(1.1, rel=0.03)
    assert ratio_after(ratios, skies, sky=OVERCAST) < 0.8


def test_a_day_of_clear_and_dark_hours_has_no_broken_cloud():
    dates = pd.to_datetime(["2024-06-01"] * 2 + ["2024-06-02"] * 2 + ["2024-06-03"] * 2)
    hours = pd.DataFrame({"date": dates, "ghi_clear": 800.0})
    shares = broken_cloud_share(hours, np.array([900, 0, 410, np.nan, np.nan, np.nan]))
    assert shares == approx([0, 1, np.nan], nan_ok=True)
