"""`fusion init --home-assistant`"""

import io

import pytest
import time_machine

from fusion_pipeline.config import Home
from fusion_pipeline_tests.home_assistant_server import (
    CHARGE,
    SOLAR,
    TOKEN,
    hybrid_counters,
    last_days_kw,
)
from fusion_pipeline_tests.homes import local

ARRAY = ["--kwp", 5, "--tilt", 35, "--azimuth", "S"]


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
    server.energy_kwh[SOLAR] = last_days_kw() / 12
    flags = ["--home-assistant", server.url, "--kwp", kwp, *ARRAY[2:]]
    result = fusion("init", "--home", tmp_path, *flags)
    assert (result.status, "Correct `kwp`" in result.err) == (0, is_named)


@time_machine.travel(local(60, "12:00"))
def test_a_power_sensor_is_found_beside_an_estimate_and_the_grid(fusion, tmp_path, server):
    pv_kw = last_days_kw()
    server.solar = []
    server.other_sources = [{"type": "grid", "flow_to": [{"stat_energy_to": "sensor.production"}]}]
    server.energy_kwh["sensor.production"] = pv_kw / 15
    server.power_kw = {"sensor.garage_power": pv_kw, "sensor.power_production_now": 1.2 * pv_kw}
    server.integrations["sensor.power_production_now"] = "forecast_solar"
    result = fusion("init", "--home", tmp_path, "--home-assistant", server.url, *ARRAY)
    assert (result.status, result.err) == (0, "")
    assert "Fusion takes sensor.garage_power (" in result.out
    site = Home.load(tmp_path).config.sites["roof"]
    assert site.home_assistant_statistics == ("sensor.garage_power",)


@time_machine.travel(local(60, "12:00"))
@pytest.mark.parametrize(("is_terminal", "named"), [(True, ("sensor.pv_barn",)), (False, ())])
def test_several_sensors_are_offered(fusion, tmp_path, server, monkeypatch, is_terminal, named):
    pv_kw = last_days_kw()
    server.solar = None
    server.power_kw = {"sensor.pv_barn": 0.6 * pv_kw, "sensor.pv_shed": 0.3 * pv_kw}
    monkeypatch.setattr("sys.stdin", io.StringIO("2\n"))
    monkeypatch.setattr("sys.stdin.isatty", lambda: is_terminal)
    result = fusion("init", "--home", tmp_path, "--home-assistant", server.url, *ARRAY)
    assert f"1  sensor.pv_barn + sensor.pv_shed ({0.9 * pv_kw.mean() * 24:.1f} kWh" in result.err
    setting = 'home_assistant_statistics = ["sensor.pv_barn", "sensor.pv_shed"]'
    assert (setting in result.err) != is_terminal
    assert Home.load(tmp_path).config.sites["roof"].home_assistant_statistics == named


@time_machine.travel(local(60, "12:00"))
@pytest.mark.parametrize(
    ("has_battery", "advice"), [(True, "you need do nothing"), (False, "add that inverter's")]
)
def test_solar_that_produces_at_night_is_named(fusion, tmp_path, server, has_battery, advice):
    server.energy_kwh = hybrid_counters(last_days_kw() / 12)
    if not has_battery:
        del server.energy_kwh[CHARGE]
    result = fusion("init", "--home", tmp_path, "--home-assistant", server.url, *ARRAY)
    assert f"Warning: Home Assistant's {SOLAR} produces at night" in result.err
    assert advice in result.err
