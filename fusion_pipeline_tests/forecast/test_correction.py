import numpy as np
from pytest import approx

from fusion_pipeline.forecast.correction import lasting_error, physics_share


def test_an_error_lasts_as_far_as_its_day_was_clear():
    actual_kwh = np.array([9, 9, 9, np.nan])
    sky = np.array([1, 0.5, 1, 1])
    roughness = np.array([0, 0, 1, 0])
    errors = lasting_error(actual_kwh, np.full(4, 11.0), sky, roughness)
    assert errors == approx([-0.06, -0.015, 0, 0], abs=1e-4)


def test_the_physics_gets_weight_while_the_model_is_new_and_no_better():
    training_days = np.array([0, 75, 150, 0])
    physics_error_kwh = np.array([1, 1, 1, 3])
    assert physics_share(training_days, np.ones(4), physics_error_kwh) == approx(
        [0.5, 0.25, 0, 0.1]
    )
