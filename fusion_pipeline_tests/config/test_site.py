from datetime import date

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.homes import make_site

TABLE = """\
Our roofs

Site;Address;Latitude;Longitude;Time zone;Weather;kWp;Tilt;Azimuth
barn;Lane 1;50,9;4,4;Europe/Brussels;files;5;35;SW
barn;;;;;;2,5;10;90
house;Lane 2;51;4,4;Europe/Brussels;files;5;35;180
shed;Lane 3;51,1;4,4;Europe/London;files;4;20;S
Total;;;;;;16,5;;
"""


def sites_of(path, table):
    (path / "sites.csv").write_text(table, "utf-16")
    (path / "fusion.toml").write_text("start = 2025-03-10\nsites_file = 'sites.csv'")
    return Home.load(path).config.sites


def test_sites_come_from_a_table(tmp_path):
    sites = sites_of(tmp_path, TABLE)
    assert [(x.kwp, x.azimuth) for x in sites["barn"].arrays] == [(5, 225), (2.5, 90)]
    assert (list(sites), sites["shed"].latitude) == (["barn", "house", "shed"], 51.1)


def test_a_cell_may_name_several_statistics(tmp_path):
    table = (
        "site,latitude,longitude,timezone,kwp,tilt,azimuth,"
        "home_assistant_url,home_assistant_statistics\n"
        "barn,51,4,UTC,5,35,S,http://barn:8123,sensor.east sensor.west\n"
    )
    site = sites_of(tmp_path, table)["barn"]
    assert site.home_assistant_url == "http://barn:8123"
    assert site.home_assistant_statistics == ("sensor.east", "sensor.west")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (";51;", ";151;", "line 6: latitude: should be less"),
        ("barn;;;", "barn;;51;", "line 5: barn has another latitude"),
        ("barn;;;", "Barn;;;", "site 'Barn', line 5: latitude: is missing"),
        (";4;20", ";20.000;20", "one decimal mark"),
        ("Latitude", "Breite", "needs rows of site, latitude"),
        ("shed", "../shed", "no slashes"),
        (";35;SW", ";95;SW", "line 4: tilt: should be less than or equal to 90"),
        ("Azimuth", "Orientation", "line 4: is 'orientation' the azimuth"),
        ("Tilt", "Neigung", "line 4: is 'neigung' the tilt"),
        ("Address;Latitude", "Horizon;Latitude", "line 4: horizon: .*Lane 1: cannot be read"),
    ],
)
def test_a_fault_in_the_table_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        sites_of(tmp_path, TABLE.replace(old, new))


def test_each_angle_may_be_left_out_of_a_table(tmp_path):
    sites = sites_of(tmp_path, TABLE.replace(";35;SW", ";;SW").replace(";10;90", ";10;auto"))
    assert [(x.tilt, x.azimuth) for x in sites["barn"].arrays] == [(None, 225), (10, None)]
    table = "site,latitude,longitude,timezone,kwp,town\nbarn,51,4,UTC,5,Gent"
    [array] = sites_of(tmp_path, table)["barn"].arrays
    assert (array.tilt, array.azimuth) == (None, None)
    with pytest.raises(InputError, match="is 'azimut' the tilt or the azimuth"):
        sites_of(tmp_path, table.replace("town", "azimut").replace("Gent", "Süd"))


@pytest.mark.parametrize("angle", ["tilt", "azimuth"])
def test_forecast_solar_needs_both_angles(angle):
    with pytest.raises(ValueError, match="forecast_solar needs the tilt and the azimuth"):
        make_site(forecast_solar=True, arrays=[{"kwp": 4, angle: 30}])


def test_a_row_may_date_its_array_and_say_that_the_site_is_curtailed(tmp_path):
    table = TABLE.replace("Azimuth\n", "Azimuth;Since;Until;Curtailed\n")
    barn = sites_of(tmp_path, table.replace(";10;90\n", ";10;90;2025-05-01;;true\n"))["barn"]
    assert [str(array.since) for array in barn.arrays] == ["None", "2025-05-01"]
    assert barn.curtailed
    with pytest.raises(InputError, match="line 5: since: write a date as 2025-01-31"):
        sites_of(tmp_path, table.replace(";10;90\n", ";10;90;1.5.2025\n"))


@pytest.mark.parametrize(("shared_kw", "expected_kw"), [(None, 7), (6, 6), (9, 7)])
def test_the_most_power_follows_the_inverters(shared_kw, expected_kw):
    array = {"kwp": 4, "tilt": 30, "azimuth": 90}
    site = make_site(arrays=[array, array | {"inverter_kw": 3}], inverter_kw=shared_kw)
    assert site.max_power_kw == expected_kw


@pytest.mark.parametrize(("direction", "azimuth"), [("N", 0), ("ese", 112.5), ("South-West", 225)])
def test_an_azimuth_may_be_a_compass_point(direction, azimuth):
    site = make_site(arrays=[{"kwp": 4, "tilt": 30, "azimuth": direction}])
    assert site.arrays[0].azimuth == azimuth


@pytest.mark.parametrize(
    ("path", "inverter"),
    [("production/a1.csv", "a"), ("production/A2.csv", "2"), ("production/b.csv", "last")],
)
def test_the_last_matching_hints_win_over_those_for_all_files(path, inverter):
    blocks = [
        {"inverter": "first"},
        {"inverter": "a", "match": "a*"},
        {"inverter": "2", "match": "a2.csv"},
        {"inverter": "last"},
    ]
    assert make_site(files=blocks).hints_for(path).inverter == inverter


def test_the_size_is_the_most_that_is_in_service_at_one_time():
    plane = {"tilt": 30, "azimuth": 180}
    old = plane | {"kwp": 3, "until": date(2025, 5, 1)}
    new = plane | {"kwp": 4, "since": date(2025, 5, 2)}
    assert make_site(arrays=[old, new]).kwp == 4
    assert make_site(arrays=[old, new | {"since": date(2025, 5, 1)}]).kwp == 7


def test_weather_models_are_names_that_count_once():
    names = ["gfs_seamless", "best_match", "gfs_seamless"]
    assert make_site(weather_models=names).weather_models == ("gfs_seamless",)
    with pytest.raises(ValueError, match="'icon,gfs' is not the name of a model"):
        make_site(weather_models="icon,gfs")
