import numpy as np
from pytest import approx

from fusion_pipeline.forecast.correction import lasting_error, physics_share
from fusion_pipeline_tests.changing_roof import EVENT, ChangingRoof


def test_an_error_lasts_as_far_as_its_day_was_clear():
    actual_kwh = np.array([9, 9, 9, np.nan])
    sky = np.array([1, 0.5, 1, 1])
    roughness = np.array([0, 0, 1, 0])
    errors = lasting_error(actual_kwh, np.full(4, 11.0), sky, roughness)
    assert errors == approx([-0.06, -0.015, 0, 0], abs=1e-4)


def test_the_physics_has_a_say_while_the_model_is_new_and_no_better():
    training_days = np.array([0, 75, 150, 0])
    physics_error_kwh = np.array([1, 1, 1, 3])
    assert physics_share(training_days, np.ones(4), physics_error_kwh) == approx([0.5, 0.25, 0, 0.1])


def test_haze_on_a_clear_day_lowers_the_next_clear_day_alone(tmp_path):
    plain = ChangingRoof().run(tmp_path / "plain")
    hazy = ChangingRoof().times(0.85, days=1).run(tmp_path / "hazy")
    kept_share = hazy["forecast_kwh"] / plain["forecast_kwh"]
    assert kept_share[EVENT] == 1
    assert 0.93 < kept_share[EVENT + 1] < 0.96 < 0.975 < kept_share[EVENT + 3]
