from datetime import date

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import sun_rise_set_transit_spa
from pytest import approx

from fusion_pipeline.solar.geometry import daylight_hours, sun_and_clear_sky
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import make_site

EAST = {"kwp": 4, "tilt": 40, "azimuth": 90}
WEST = {"kwp": 4, "tilt": 40, "azimuth": 270}


def sun_on(day, site):
    hours = Days(day, day).hours(site.timezone)
    return hours.join(sun_and_clear_sky(site, hours))


SUN = sun_on(date(2025, 6, 13), make_site())
CLEAR = pd.DataFrame({name: SUN[f"{name}_clear"] for name in ("ghi", "dni", "dhi")})


def power_kw(weather=CLEAR, **site):
    return simulate(make_site(**site), SUN, weather)["power_kw"]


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


def test_standard_conditions_give_the_rated_power_less_the_losses():
    overhead = pd.DataFrame({"apparent_zenith": [0.0], "azimuth": 180.0, "dni_extra": 1367.0})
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
