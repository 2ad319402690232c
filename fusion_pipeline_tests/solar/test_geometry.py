from datetime import date

import numpy as np
import pandas as pd
import pytest
from pvlib import clearsky, location, solarposition
from pvlib.solarposition import sun_rise_set_transit_spa
from pytest import approx

from fusion_pipeline.solar import geometry
from fusion_pipeline.solar.geometry import daylight_hours, sun_angles
from fusion_pipeline.util.hours import micros
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.solar.sun import sun_on

MOMENTS = pd.date_range("2025-01-01", periods=200, freq="43h", tz="UTC")


@pytest.mark.parametrize(("latitude", "longitude"), [(50.9, 4.4), (-35.25, 149.1), (78, -15)])
def test_the_sun_stands_where_pvlib_puts_it(latitude, longitude):
    site = make_site(latitude=latitude, longitude=longitude)
    expected = solarposition.spa_python(MOMENTS, latitude, longitude, altitude=600, pressure=94_000)
    angles = sun_angles(site, micros(MOMENTS), altitude_m=600, pressure_pa=94_000)
    np.testing.assert_equal(angles, expected[["apparent_zenith", "zenith", "azimuth"]].T.to_numpy())


@pytest.mark.parametrize(
    "degrees", [(46.5, 8.25), (46.51, 7.99), (46.749, 8.084), (-33.01, -70.01)]
)
def test_the_shared_cell_of_the_maps_is_the_site_s_own(degrees):
    centre = [geometry._cell_centre(angle) for angle in degrees]
    assert location.lookup_altitude(*centre) == location.lookup_altitude(*degrees) > 500
    own, shared = (clearsky.lookup_linke_turbidity(MOMENTS, *x) for x in (degrees, centre))
    assert own.equals(shared)


@pytest.mark.parametrize("latitude", [-35, 0, 50.9, 65])
@pytest.mark.parametrize("day", [date(2025, 3, 20), date(2025, 6, 21), date(2024, 12, 21)])
def test_daylight_agrees_with_pvlib_s_sunrise_and_sunset(latitude, day):
    events = sun_rise_set_transit_spa(pd.DatetimeIndex([day], tz="UTC"), latitude, 0).iloc[0]
    site = make_site(latitude=latitude, longitude=0, timezone="UTC")
    expected = (events["sunset"] - events["sunrise"]) / pd.Timedelta("1h")
    assert daylight_hours(latitude, sun_on(day, site)).item() == approx(expected, abs=0.03)


@pytest.mark.parametrize(("latitude", "hours"), [(69.7, 24), (90, 24), (-78, 0), (-90, 0)])
def test_daylight_in_june_beyond_the_polar_circles(latitude, hours):
    sun = sun_on(date(2025, 6, 21), make_site(latitude=latitude))
    assert daylight_hours(latitude, sun).item() == approx(hours)


def test_the_sun_is_taken_at_mid_hour():
    # On this day the sun crosses the Greenwich meridian at 12:00 UTC.
    sun = sun_on(date(2025, 6, 13), make_site(longitude=0, timezone="UTC"))
    assert sun["zenith"][11] == approx(sun["zenith"][12], abs=0.02)
