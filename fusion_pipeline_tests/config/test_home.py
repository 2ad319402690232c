from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.homes import site_toml, write_settings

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


def test_the_default_home_loads():
    assert list(Home.load(Path(__file__).parents[2] / "data").config.sites) == ["roof"]
