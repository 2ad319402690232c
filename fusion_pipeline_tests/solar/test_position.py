import numpy as np
import pandas as pd
import pytest
from pvlib import clearsky, location, solarposition

from fusion_pipeline.solar import geometry
from fusion_pipeline.solar.geometry import sun_angles
from fusion_pipeline.util.hours import micros
from fusion_pipeline_tests.homes import make_site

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
