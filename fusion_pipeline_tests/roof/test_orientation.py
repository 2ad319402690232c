import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.roof.orientation import fit_orientation
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.roof.made_up import EAST_WEST, logged_hours

NO_ANGLES = make_site(arrays=[{"kwp": 5}])


def stated(*planes):
    keys = ("kwp", "tilt", "azimuth")
    return make_site(arrays=[dict(zip(keys, plane, strict=True)) for plane in planes])


@pytest.mark.parametrize(("tilt", "azimuth"), [(45, 180), (25, 120), (40, 265), (30, 350)])
def test_a_plane_is_found_whatever_size_is_stated(tilt, azimuth):
    fit = fit_orientation(NO_ANGLES, logged_hours([(4, tilt, azimuth)]))
    assert fit.angles == approx((tilt, azimuth, 0), abs=6)
    assert fit.angles.opposite_share == 0
    assert fit.is_sure


def test_an_east_west_roof_is_two_planes():
    tilt, azimuth, west_share = fit_orientation(NO_ANGLES, logged_hours(EAST_WEST)).angles
    assert (tilt, azimuth) == approx((35, 90), abs=10)
    assert west_share == approx(0.4, abs=0.05)


def test_only_the_array_without_angles_is_fitted():
    site = make_site(arrays=[{"kwp": 3, "tilt": 35, "azimuth": 180}, {"kwp": 2, "tilt": 40}])
    fit = fit_orientation(site, logged_hours([(3, 35, 180), (2, 40, 270)]))
    assert fit.angles.azimuth == approx(270, abs=10)


@pytest.mark.parametrize("known", [{"tilt": 40}, {"azimuth": 265}])
def test_with_one_angle_stated_the_other_is_found_for_sure(known):
    site = make_site(arrays=[{"kwp": 5, **known}])
    fit = fit_orientation(site, logged_hours([(5, 40, 265)]))
    assert fit.angles == approx((40, 265, 0), abs=5)
    assert fit.is_sure


def test_clipped_hours_do_not_flatten_the_roof():
    hours = logged_hours([(5, 40, 220)])
    clipped = hours.assign(energy_kwh=hours["energy_kwh"].clip(upper=2.8))
    assert fit_orientation(NO_ANGLES, clipped).angles == approx((40, 220, 0), abs=6)


def test_hours_that_are_known_to_be_shaded_are_left_out():
    hours = logged_hours()
    is_shaded = hours["azimuth"] > 200
    dimmed_kwh = hours["energy_kwh"] * np.where(is_shaded, (300 - hours["azimuth"]) / 100, 1)
    shaded = hours.assign(energy_kwh=dimmed_kwh.clip(lower=0), beam_share=1.0 * ~is_shaded)
    assert fit_orientation(NO_ANGLES, shaded).angles.azimuth == approx(180, abs=6)


def test_two_weeks_give_a_fit_that_is_unsure():
    hours = logged_hours([(5, 35, 240)])[: 13 * 24]
    fit = fit_orientation(NO_ANGLES, hours)
    assert fit.angles.azimuth == approx(240, abs=15)
    assert not fit.is_sure
    assert fit_orientation(make_site(arrays=[{"kwp": 5}], curtailed=True), hours) is None


def test_days_without_sun_give_no_fit():
    hours = logged_hours()
    diffuse_only = logged_hours(horizon=[(0, 90)])
    noise = np.random.default_rng(0).uniform(0, 1.5, len(hours))
    for energy_kwh in (diffuse_only["energy_kwh"], noise * hours["energy_kwh"], 0.0):
        assert fit_orientation(NO_ANGLES, hours.assign(energy_kwh=energy_kwh)) is None


@pytest.mark.parametrize(
    ("site", "true_planes", "is_contradicted"),
    [
        (stated((5, 35, 180)), [(5, 35, 240)], True),
        (stated((5, 35, 180)), EAST_WEST, True),
        (stated((5, 35, 180)), [(5, 40, 200)], False),
        (stated(*EAST_WEST), EAST_WEST, False),
        (stated((3, 35, 150), (2, 45, 250)), [(3, 35, 150), (2, 45, 250)], False),
    ],
)
def test_only_angles_that_are_clearly_wrong_are_contradicted(site, true_planes, is_contradicted):
    assert fit_orientation(site, logged_hours(true_planes)).contradicts_settings == is_contradicted
