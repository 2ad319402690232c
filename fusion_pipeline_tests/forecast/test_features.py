import numpy as np
from pytest import approx

from fusion_pipeline.forecast.learned_model import LOW_SUN_W_M2, features_of_model
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site


def test_an_hour_sees_the_clear_sky_index_of_the_hours_before_and_after_it():
    hours = solar_hours(make_site(), Days(day(0), day(0)))
    ghi = np.arange(24) / 100 * (hours["ghi_clear"].to_numpy() + LOW_SUN_W_M2)
    features = features_of_model("a", hours, ghi, planes=np.zeros((24, 1)))
    at_noon = [features[f"clearness{offset}@a"][12] for offset in ("_-2h", "", "_+1h")]
    assert at_noon == approx([0.10, 0.12, 0.13])
