from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import REFERENCE_PLANES, kwp_in_service, reference_output, simulate
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.solar.sun import sun_on

EAST = {"kwp": 4, "tilt": 40, "azimuth": 90}
WEST = {"kwp": 4, "tilt": 40, "azimuth": 270}


SUN = sun_on(date(2025, 6, 13), make_site())
CLEAR = pd.DataFrame({name: SUN[f"{name}_clear"] for name in ("ghi", "dni", "dhi")})


def power_kw(weather=CLEAR, **site):
    return simulate(make_site(**site), SUN, weather)["power_kw"]


def test_standard_conditions_give_the_rated_power_less_the_losses():
    overhead = SUN[:1].assign(apparent_zenith=0.0, azimuth=180.0, dni_extra=1367.0)
    # Faiman: 1000 W/m² in still air puts the cell 40 K above it.
    weather = pd.DataFrame({"ghi": [1e3], "dni": 1e3, "dhi": 0.0, "temp_air": -15, "wind_speed": 0})
    site = make_site(arrays=[{"kwp": 5, "tilt": 0, "azimuth": 180}])
    assert simulate(site, overhead, weather)["power_kw"][0] == approx(5 * 0.886 * 0.96, rel=1e-3)


def test_heat_costs_and_wind_cools():
    cool = power_kw(CLEAR.assign(temp_air=10, wind_speed=1)).sum()
    hot = power_kw(CLEAR.assign(temp_air=35, wind_speed=1)).sum()
    windy = power_kw(CLEAR.assign(temp_air=35, wind_speed=8)).sum()
    assert hot / cool == approx(0.9, abs=0.02)
    assert hot < windy < cool


def test_arrays_add_up_each_facing_its_own_way():
    east = power_kw(arrays=[EAST])
    west = power_kw(arrays=[WEST])
    assert east.idxmax() < 13 < west.idxmax()
    assert power_kw(arrays=[EAST, WEST]).tolist() == approx((east + west).tolist())


def test_inverters_limit_their_own_array_and_then_the_sum():
    east = power_kw(arrays=[EAST])
    west = power_kw(arrays=[WEST])
    limited = power_kw(arrays=[EAST | {"inverter_kw": 1.5}, WEST], inverter_kw=3.5)
    assert limited.tolist() == approx(np.minimum(np.minimum(east, 1.5) + west, 3.5).tolist())
    assert limited.max() == 3.5


@pytest.mark.parametrize(
    ("given", "tolerance"),
    [(["ghi", "dni"], 1e-3), (["ghi", "dhi"], 1e-3), (["dni", "dhi"], 1e-3), (["ghi"], 0.03)],
)
def test_missing_components_are_derived(given, tolerance):
    derived = components(SUN, CLEAR[given])
    assert power_kw(derived).sum() == approx(power_kw().sum(), rel=tolerance)


def test_cloud_cover_serves_only_where_there_is_no_irradiance():
    weather = pd.DataFrame({"ghi": {11: 200.0}, "cloud_cover": {11: 0, 12: 0, 13: 100}}, SUN.index)
    sky = components(SUN, weather)
    assert sky["ghi"][11:14].tolist() == approx([200, CLEAR["ghi"][12], 0.35 * CLEAR["ghi"][13]])
    assert sky.loc[14].isna().all()


@pytest.mark.parametrize(("latitude", "equator_azimuth"), [(35, 180), (-35, 0)])
def test_the_reference_planes_face_the_equator(latitude, equator_azimuth):
    arrays = [{"kwp": 5, "tilt": 60, "azimuth": equator_azimuth}]
    site = make_site(latitude=latitude, arrays=arrays)
    sun = sun_on(date(2025, 3, 20), site)
    clear = pd.DataFrame({name: sun[f"{name}_clear"] for name in ("ghi", "dni", "dhi")})
    stated, *planes = reference_output(site, sun, clear).T
    assert planes[REFERENCE_PLANES.index((60, 0))] == approx(stated)
    assert stated.max() > 0.7


def test_an_array_is_in_service_on_its_first_and_its_last_day():
    site = make_site(arrays=[EAST, WEST | {"since": date(2025, 6, 2), "until": date(2025, 6, 3)}])
    days = pd.DataFrame({"date": pd.date_range("2025-06-01", periods=4)})
    assert kwp_in_service(site, days).tolist() == [[4, 0], [4, 4], [4, 4], [4, 0]]
