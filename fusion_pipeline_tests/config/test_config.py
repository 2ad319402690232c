from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.homes import make_site, site_toml, write_settings

GOOD = "start = 2025-03-10\n" + site_toml()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("latitude", "lattitude", "sites.roof: unknown key 'lattitude'; did you mean 'latitude'?"),
        ("start", "colour = 1\nstart", "unknown key 'colour'"),
        ("50.9", "509", "sites.roof.latitude: should be less than or equal to 90 (got 509)"),
        ("50.9", "nan", "sites.roof.latitude: should be a finite number"),
        ("Brussels", "Brusels", "timezone: unknown time zone 'Europe/Brusels'; did you mean"),
        ("weather", "home_assistant_url = 'hass:8123'\nweather", "_url: is no http or https URL"),
        ("weather", "home_assistant_url = 'http://hass:x'\nweather", "_url: is no URL"),
        ("weather", "home_assistant_statistics = ['a']\nweather", "needs a home_assistant_url"),
        ("kwp = 5.0", "", "sites.roof.arrays[1].kwp: is missing"),
        ("kwp = 5.0", "kwp = 0", "sites.roof.arrays[1].kwp: should be greater than 0"),
        (
            "tilt",
            "since = 2025-05-02\nuntil = 2025-05-01\ntilt",
            "arrays[1]: until (2025-05-01) is",
        ),
        ("tilt", "since = 2025\ntilt", "sites.roof.arrays[1].since: write a date as"),
        ("kwp = 5.0", "kwp = 5,0", "line 8"),
        ('[[sites."roof".arrays]]', '[sites."roof".arrays]', "double brackets"),
        ("roof", "../roof", "sites.../roof: a site's name is also its folder's"),
        ("2025-03-10", "2025", "start: write a date as"),
        ("2025-03-10", "2150-01-01", "start (2150-01-01) is later than tomorrow"),
        ("start", "end = 2025-01-01\nstart", "end (2025-01-01) is before start"),
        ("start", "daily_run_at = 21\nstart", "daily_run_at: write"),
        ("azimuth = 180", "azimuth = 180\n[fusion]\npreset = 'best'", "fusion.preset: should be"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(tmp_path, old, new, message):
    (tmp_path / "fusion.toml").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError) as raised:
        Home.load(tmp_path)
    assert str(raised.value).startswith(f"{tmp_path / 'fusion.toml'}: ")
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_by_any_editor(tmp_path, encoding):
    text = GOOD.replace("roof", "Zoë").replace("\n", "\r\n")
    (tmp_path / "fusion.toml").write_bytes(text.encode(encoding))
    assert list(Home.load(tmp_path).config.sites) == ["Zoë"]


def test_tomorrow_is_that_of_the_easternmost_site(tmp_path):
    east = {"latitude": -36.8, "longitude": 174.8, "timezone": "Pacific/Auckland"}
    config = write_settings(tmp_path, None, site_toml() + site_toml("east", place=east)).config
    assert config.last_day(datetime(2025, 6, 1, 13, tzinfo=UTC)) == date(2025, 6, 3)


@pytest.mark.parametrize(("shared_kw", "expected_kw"), [(None, 7), (6, 6), (9, 7)])
def test_the_most_power_follows_the_inverters(shared_kw, expected_kw):
    array = {"kwp": 4, "tilt": 30, "azimuth": 90}
    site = make_site(arrays=[array, array | {"inverter_kw": 3}], inverter_kw=shared_kw)
    assert site.max_power_kw == expected_kw


def test_the_default_home_loads():
    assert list(Home.load(Path(__file__).parents[2] / "data").config.sites) == ["roof"]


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
