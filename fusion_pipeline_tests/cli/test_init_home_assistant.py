"""`fusion init --home-assistant`"""

import io

import pandas as pd
import pytest
import time_machine

from fusion_pipeline.config import Home
from fusion_pipeline_tests.home_assistant_server import SOLAR, TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import local
from fusion_pipeline_tests.services import sunshine_w_m2

HALF_HOUR = pd.Timedelta("30min")
ARRAY = ["--kwp", 5, "--tilt", 35, "--azimuth", "S"]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with HomeAssistantServer({}) as server:
        server.solar = [SOLAR]
        yield server


def test_place_and_zone_come_from_it_unless_a_flag_gives_them(fusion, tmp_path, server):
    flags = ["--home-assistant", f"{server.url}/", "--longitude", 4.5, *ARRAY]
    result = fusion("init", "--home", tmp_path, *flags)
    assert (result.status, result.err) == (0, "")
    assert f"fusion serve --home {tmp_path}" in result.out

    config = Home.load(tmp_path).config
    site = config.sites["roof"]
    assert (site.latitude, site.longitude, site.timezone) == (50.9, 4.5, "Europe/Brussels")
    assert (site.home_assistant_url, config.step_minutes) == (server.url, 15)
    assert TOKEN not in (tmp_path / "fusion.toml").read_text()


def test_what_it_does_not_know_is_asked_for(fusion, tmp_path, server, monkeypatch):
    server.config = {"latitude": 0, "longitude": 0, "time_zone": "Mars/Olympus"}
    server.solar = None
    monkeypatch.setattr("sys.stdin", io.StringIO("51\n4\nEurope/Paris\n"))
    result = fusion("init", "--home", tmp_path, "--home-assistant", server.url, *ARRAY)
    assert "no solar source" in result.err
    assert "Home Assistant's timezone: unknown time zone 'Mars/Olympus'" in result.err
    site = Home.load(tmp_path).config.sites["roof"]
    assert (site.latitude, site.longitude, site.timezone) == (51, 4, "Europe/Paris")


@pytest.mark.parametrize(
    ("url", "token", "status", "message"),
    [
        ("http://{}", "", 1, "HOME_ASSISTANT_TOKEN is not set"),
        ("http://{}", "s3cr3t", 1, "refused the token"),
        ("http://{}/lovelace", TOKEN, 1, "cannot be reached: 404"),
        ("{}", TOKEN, 2, "--home-assistant: is no http or https URL"),
        ("http://me:s3cr3t@{}", TOKEN, 2, "--home-assistant: takes no password"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(
    fusion, tmp_path, server, monkeypatch, url, token, status, message
):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", token)
    url = url.format(server.url.removeprefix("http://"))
    result = fusion("init", "--home", tmp_path, "--home-assistant", url, *ARRAY)
    assert result.status == status
    [line] = result.err.splitlines()
    assert message in line
    assert "s3cr3t" not in line
    assert list(tmp_path.iterdir()) == []


@time_machine.travel(local(60, "12:00"))
@pytest.mark.parametrize(("kwp", "is_named"), [(5, False), (250, True), (0.5, True)])
def test_a_size_that_its_history_contradicts_is_named(fusion, tmp_path, server, kwp, is_named):
    starts = pd.date_range(end=pd.Timestamp.now("UTC").floor("D"), periods=5 * 288, freq="5min")
    server.energy_kwh[SOLAR] = pd.Series(5 * sunshine_w_m2(starts + HALF_HOUR) / 12000, starts)
    flags = ["--home-assistant", server.url, "--kwp", kwp, *ARRAY[2:]]
    result = fusion("init", "--home", tmp_path, *flags)
    assert (result.status, "Correct `kwp`" in result.err) == (0, is_named)
