from datetime import date

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from fusion_pipeline.solar.horizon import STEP_MIDDLES, beam_share, sun_path
from fusion_pipeline.solar.pv import clear_sky, simulate, solar_hours, with_sun
from fusion_pipeline.solar.roof_geometry import Angles, RoofGeometry, guessed_angles
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.solar.sun import sun_on

DAY = date(2025, 6, 13)
WALL_IN_THE_WEST = [[0, 0], [200, 0], [200, 89], [360, 89]]


@pytest.mark.parametrize("latitude", [51, 10, -35, 78])
def test_the_path_through_an_hour_is_the_sun_s(latitude):
    hours = sun_on(DAY, make_site(latitude=latitude)).query("zenith < 75")
    azimuth, elevation = sun_path(latitude, hours)
    for step in (0, -1):
        moments = pd.DatetimeIndex(hours["period_start"] + pd.Timedelta(hours=STEP_MIDDLES[step]))
        true = pvlib.solarposition.get_solarposition(moments, latitude, 4.4)
        assert elevation[:, step] == approx(true["apparent_elevation"].to_numpy(), abs=0.1)
        assert (azimuth[:, step] - true["azimuth"].to_numpy() + 180) % 360 == approx(180, abs=0.2)


def test_an_edge_takes_its_part_of_an_hour_and_falls_in_its_quarter():
    # The sun passes 200 degrees at 14:24.
    site = make_site(horizon=WALL_IN_THE_WEST)
    assert sun_on(DAY, site)["beam_share"][13:16].tolist() == approx([1, 5 / 12, 0])
    quarters = with_sun(site, Days(DAY, DAY).quarters(site.timezone))
    assert quarters["beam_share"][56:60].tolist() == approx([1, 0.6, 0, 0], abs=0.05)


def test_the_higher_of_two_horizons_counts_and_a_flat_one_hides_nothing():
    sun = sun_on(DAY, make_site())
    low, high = ((0, 10),), ((0, 40),)
    assert beam_share([low, high], 50.9, sun).tolist() == beam_share([high], 50.9, sun).tolist()
    assert 0 < beam_share([high], 50.9, sun).sum() < beam_share([low], 50.9, sun).sum()
    _, elevation = sun_path(50.9, sun[8:20])
    assert beam_share([high], 50.9, sun[8:20]) == approx((elevation > 40).mean(axis=1))
    assert (beam_share([((0, 0),)], 50.9, sun) == 1).all()


def test_a_horizon_takes_the_beam_and_leaves_the_diffuse_light():
    site = make_site(horizon=WALL_IN_THE_WEST)
    shaded, in_the_open = sun_on(DAY, site), sun_on(DAY, make_site())
    assert shaded["unshaded_kwh"].tolist() == in_the_open["clear_sky_kwh"].tolist()
    assert 0.05 < shaded["clear_sky_kwh"][16] / shaded["unshaded_kwh"][16] < 0.3
    overcast = clear_sky(shaded).assign(dni=0.0)
    assert simulate(site, shaded, overcast).equals(simulate(site, in_the_open, overcast))


def test_each_day_has_its_own_geometry_and_stated_angles_stay():
    days = Days(DAY, date(2025, 6, 14))
    gable = RoofGeometry(Angles(20, 100, opposite_share=0.25))

    def clear_kwh(*arrays, geometries=()):
        return solar_hours(make_site(arrays=arrays), days, geometries)["clear_sky_kwh"].to_numpy()

    learned = clear_kwh({"kwp": 4, "tilt": 40}, geometries=[RoofGeometry(Angles(20, 100)), gable])
    front, back = {"tilt": 40, "azimuth": 100}, {"tilt": 40, "azimuth": 280}
    assert learned[:24] == approx(clear_kwh({"kwp": 4, **front})[:24])
    assert learned[24:] == approx(clear_kwh({"kwp": 3, **front}, {"kwp": 1, **back})[24:])
    stated = {"kwp": 4, **front}
    assert clear_kwh(stated, geometries=[gable, gable]) == approx(clear_kwh(stated))


@pytest.mark.parametrize(("latitude", "guess"), [(51, (30, 180)), (-20, (20, 0)), (2, (10, 180))])
def test_the_guess_faces_the_equator(latitude, guess):
    assert np.array(guessed_angles(make_site(latitude=latitude))).tolist() == [*guess, 0]
