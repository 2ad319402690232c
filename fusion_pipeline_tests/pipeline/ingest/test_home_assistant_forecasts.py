"""The forecasts of Home Assistant's Energy dashboard, from its WebSocket to `fetched_forecasts`."""

from datetime import timedelta

import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.ingest.services import fetch_forecasts
from fusion_pipeline.pipeline.stages import GRAPH, gti_forecasts
from fusion_pipeline.sources.services.home_assistant_forecasts import HomeAssistantForecasts
from fusion_pipeline_tests.home_assistant_server import TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import day, local, make_site, told, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import online, rows, run_through

EAST = "sensor.east"
WEST = "sensor.west"
PLANES = "forecast_solar (Home Assistant)"
SOLCAST = "solcast_solar (Home Assistant)"


def periods(number, wh, first="07:00", last="18:30", step="1h"):
    """In Brussels, the sun is up from about 07:05 to 18:40 on these days."""
    starts = pd.date_range(local(number, first), local(number, last), freq=step)
    return {start.isoformat(): wh for start in starts}


@pytest.fixture
def clock():
    with time_machine.travel(local(0, "19:00"), tick=False) as clock:
        yield clock


@pytest.fixture
def server(clock, monkeypatch):
    """Two sources, with a plane each, and Solcast and Fusion for both."""
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    with HomeAssistantServer({}) as server:
        server.solar = [EAST, WEST]
        server.domains = {
            "east": "forecast_solar",
            "west": "forecast_solar",
            "both": "solcast_solar",
            "own": "fusion",
        }
        server.forecast_entries = {
            EAST: ["east", "both", "own", "deleted"],
            WEST: ["west", "both", "own"],
        }
        server.forecasts = {
            "east": {"wh_hours": periods(1, 100) | periods(2, 100)},
            "west": {"wh_hours": periods(1, 200)},
            "both": {"wh_hours": periods(1, 250, step="30min") | periods(2, 500)},
            "own": {"wh_hours": periods(1, 900)},
        }
        yield server


@pytest.fixture
def fetch(tmp_path, server, database):
    def fetch(**keys):
        site = online(home_assistant_url=server.url, **keys).replace("False", "false")
        config = write_settings(tmp_path, None, site).config
        return fetch_forecasts(HomeAssistantForecasts(), GRAPH, config, database)

    return fetch


def daily_kwh(server, **keys):
    site = make_site(home_assistant_url=server.url, **keys)
    forecasts = HomeAssistantForecasts().kwh_by_forecaster(site)
    return {name: kwh.tolist() for name, kwh in forecasts.items() if len(kwh)}


def test_each_other_integration_is_one_forecaster(tmp_path, server, fetch, database):
    assert told(fetch()) == []
    stored = rows(database, "FROM fetched_forecasts ORDER BY forecaster, date")
    assert stored["forecaster"].tolist() == [PLANES, SOLCAST, SOLCAST]
    assert stored["date"].dt.date.tolist() == [day(1), day(1), day(2)]
    assert stored["forecast_kwh"].tolist() == approx([3.6, 6, 6])
    assert stored[["y_ai", "y_gti"]].isna().all(axis=None)

    # Without any weather, the outside forecasts stand in for the physics.
    run_through(gti_forecasts, Home.load(tmp_path), database)
    assert rows(database, "FROM gti_forecasts ORDER BY date")["gti_kwh"][1] == approx((3.6 + 6) / 2)
    switched_off = make_site(home_assistant_url=server.url, home_assistant_forecasts=False)
    assert HomeAssistantForecasts.asked_for(switched_off, day(1)) == ""


def test_a_forecaster_counts_only_if_it_is_for_just_the_site_s_sources(server):
    assert daily_kwh(server, home_assistant_statistics=EAST) == {PLANES: [1.2, 1.2]}
    assert daily_kwh(server, home_assistant_statistics=[EAST, WEST, "sensor.shed"]) == {}
    server.forecast_entries[WEST].remove("west")
    assert list(daily_kwh(server)) == [SOLCAST]


def test_a_service_that_fusion_asks_by_itself_is_not_taken_twice(server):
    assert list(daily_kwh(server, forecast_solar=True)) == [SOLCAST]
    assert list(daily_kwh(server, solcast_ids="a")) == [PLANES]


NOON = local(1, "12:00").isoformat()


@pytest.mark.parametrize(
    ("wh_hours", "kwh"),
    [
        (periods(1, 100, last="15:00"), None),
        (periods(1, 100, first="09:00"), None),
        (periods(1, 100, step="3h"), None),
        (periods(1, 100, step="30min") | {NOON: None}, None),
        *((periods(1, 100) | {NOON: garbage}, None) for garbage in (-1, "100", True)),
        (None, None),
        ({}, None),
        # Forecast.Solar begins at sunrise.
        (periods(1, 100, first="08:00") | {local(1, "07:06:30").isoformat(): 50}, 1.15),
        (periods(1, 100) | {"soon": 5, "9999-12-31T23:00-05:00": 5, f"{day(1)}T02:00": [5]}, 1.2),
    ],
)
def test_a_day_with_a_gap_in_its_daylight_is_dropped_and_costs_no_other_forecaster(
    server, wh_hours, kwh
):
    server.forecasts["both"] = {"wh_hours": wh_hours}
    expected = {PLANES: approx([3.6])} | ({SOLCAST: [kwh]} if kwh else {})
    assert daily_kwh(server) == expected


@pytest.mark.parametrize("stamp_format", ["%Y-%m-%dT%H:%MZ", "%Y-%m-%dT%H:%M"])
def test_days_are_local_far_from_utc(server, stamp_format):
    zone = "Australia/Adelaide"
    starts = pd.date_range(f"{day(2)} 06:30", periods=14, freq="h", tz=zone)
    stamps = starts.tz_convert("UTC" if "Z" in stamp_format else zone).strftime(stamp_format)
    server.forecasts["both"] = {"wh_hours": dict.fromkeys(stamps, 100)}
    site = make_site(home_assistant_url=server.url, latitude=-34.9, longitude=138.6, timezone=zone)
    forecasts = HomeAssistantForecasts().kwh_by_forecaster(site)
    assert forecasts[SOLCAST].to_dict() == {pd.Timestamp(day(2)): 1.4}


@pytest.mark.parametrize(("site", "is_kept"), [("roof", False), ("next door", True)])
def test_fusion_s_own_numbers_are_not_taken_under_another_name(fetch, database, site, is_kept):
    issues = [(day(1), 6.003), (day(1), 7.0), (day(1), 3.62), (day(2), 8.0)]
    with database.writing() as session:
        for issue in issues:
            insert = "INSERT INTO issued_forecasts (site, date, forecast_kwh) VALUES (?, ?, ?)"
            session.execute(insert, [site, *issue])
    fetch()
    forecasters = set(rows(database, "FROM fetched_forecasts")["forecaster"])
    assert forecasters == ({PLANES, SOLCAST} if is_kept else {PLANES})


def test_a_dashboard_without_forecasts_costs_one_command_in_three_hours(server, fetch, clock):
    assert fetch(home_assistant_forecasts=False).requests == 0
    server.forecast_entries = {}
    for _ in range(2):
        assert told(fetch()) == []
        clock.shift(timedelta(hours=2))
    assert [command["type"] for command in server.commands] == ["energy/get_prefs"]


def test_a_failed_command_is_a_problem_and_a_server_that_is_away_is_left_to_the_readings(
    server, fetch
):
    server.script = ["answer", "answer", "close"]
    [error] = told(fetch())
    assert "during energy/solar_forecast" in error
    server.is_down = True
    assert told(fetch()) == []
