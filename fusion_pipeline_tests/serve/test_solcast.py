"""Solcast's rooftop calls, as its clients make them and read them."""

import json
import logging
from datetime import UTC, datetime, timedelta, timezone

import pytest
import time_machine
from pytest import approx

from fusion_pipeline.serve import solcast
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.homes import make_site, write_settings
from fusion_pipeline_tests.serve.published import client_of, list_sites, site_entry

TOKEN = "key-4711"
INDIA = timezone(timedelta(hours=5, minutes=30))
MIDNIGHT = datetime(2025, 6, 1, tzinfo=INDIA)
# This is 05:37 in UTC.
NOW = MIDNIGHT + timedelta(hours=11, minutes=7)
STALE_AT = NOW + timedelta(hours=3)
FORECASTS = "/rooftop_sites/roof/forecasts"
ACTUALS = "/rooftop_sites/roof/estimated_actuals"


def curve(minutes):
    """Four days, in which a period's kW are the hours from the first midnight to its start."""
    return [
        {
            "period_start": (MIDNIGHT + timedelta(minutes=minute)).isoformat(),
            "pv_estimate": minute / 60,
            "pv_estimate10": minute / 120,
            "pv_estimate90": minute / 30,
        }
        for minute in range(0, 4 * 1440, minutes)
    ]


def publish(home, *names):
    export = {
        "issued_at": (NOW - timedelta(hours=1)).isoformat(),
        "stale_at": STALE_AT.isoformat(),
        "detailedForecast": curve(30),
        "detailedHourly": curve(60),
    }
    for name in names:
        write_atomically(home.exports / name / "home-assistant.json", json.dumps(export))
    list_sites(home, {name: site_entry() for name in names})


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    home = write_settings(tmp_path_factory.mktemp("home"), 1)
    with client_of(home, TOKEN.encode()) as client:
        # After a crash, the server drops the connection.
        client.headers["Connection"] = "close"
        yield home, client


@pytest.fixture
def home(served):
    home, _ = served
    with time_machine.travel(NOW.astimezone(UTC), tick=False):
        publish(home, "roof")
        yield home


@pytest.fixture
def get(served, home):
    _, client = served
    return lambda path, **query: client.get(path, params={"api_key": TOKEN} | query)


def refusal(answer):
    status = answer.json()["response_status"]
    return f"{answer.status_code} {status['error_code']}: {status['message']}"


def test_forecasts_begin_with_the_running_period_and_cover_48_hours(get):
    rows = get(FORECASTS, format="json").json()["forecasts"]
    assert rows[0] == {
        "pv_estimate": 11,
        "pv_estimate10": 5.5,
        "pv_estimate90": 22,
        "period_end": "2025-06-01T06:00:00.0000000Z",
        "period": "PT30M",
    }
    assert (len(rows), rows[-1]["period_end"]) == (97, "2025-06-03T06:00:00.0000000Z")


@pytest.mark.parametrize("period", ["PT60M", "pt1h"])
def test_hours_and_period_choose_the_rows(get, period):
    rows = get(FORECASTS, hours=1, period=period).json()["forecasts"]
    assert [(row["pv_estimate"], row["period_end"], row["period"]) for row in rows] == [
        (11, "2025-06-01T06:30:00.0000000Z", "PT60M"),
        (12, "2025-06-01T07:30:00.0000000Z", "PT60M"),
    ]
    assert get(ACTUALS, hours=1, period=period).json()["estimated_actuals"] == [
        {"pv_estimate": 10, "period_end": "2025-06-01T05:30:00.0000000Z", "period": "PT60M"}
    ]


@pytest.mark.parametrize("now", [NOW, NOW.replace(minute=0)], ids=["within", "at_an_edge"])
def test_actuals_and_forecasts_together_have_each_exported_period_once_and_no_other(get, now):
    with time_machine.travel(now.astimezone(UTC), tick=False):
        newest_first = get(ACTUALS, hours=168).json()["estimated_actuals"]
        forecasts = get(FORECASTS, hours=336).json()["forecasts"]
    served_kw = [row["pv_estimate"] for row in [*reversed(newest_first), *forecasts]]
    assert served_kw == [row["pv_estimate"] for row in curve(30)]
    assert forecasts[0]["pv_estimate"] == 11


def test_fusion_s_own_client_gets_each_whole_day(served, home, monkeypatch):
    _, client = served
    monkeypatch.setenv("SOLCAST_API_KEY", TOKEN)
    site = make_site(timezone="Asia/Kolkata", solcast_ids=["roof"])
    daily_kwh = Solcast(str(client.base_url)).daily_kwh(site)
    assert list(daily_kwh.index.day) == [2, 3, 4]
    assert list(daily_kwh) == approx([24 * (24 * day + 11.75) for day in (1, 2, 3)])


def test_the_list_has_only_names_and_ids_that_fit_into_a_path(home, get):
    publish(home, "roof", "Süd #2?")
    listing = get("/rooftop_sites").json()
    assert listing["sites"][0] == {"name": "roof", "resource_id": "roof", "azimuth": None}
    assert listing["total_records"] == 2
    assert get(f"/rooftop_sites/{listing['sites'][1]['resource_id']}/forecasts").is_success


@pytest.mark.parametrize("path", ["/rooftop_sites", FORECASTS, ACTUALS])
def test_a_path_may_end_in_a_slash_or_json(get, path):
    assert get(path + "/").json() == get(path + ".json").json() == get(path).json()


def test_a_site_may_be_named_like_the_calls(home, get):
    publish(home, "rooftop_sites", "forecasts")
    assert "detailedHourly" in get("/rooftop_sites/home-assistant.json").json()
    for name in ("rooftop_sites", "forecasts"):
        assert "forecasts" in get(f"/rooftop_sites/{name}/forecasts").json()


@pytest.mark.parametrize("path", [FORECASTS, ACTUALS])
def test_a_stale_export_is_refused_although_the_list_of_sites_is_newer(home, get, path):
    with time_machine.travel(STALE_AT.astimezone(UTC) + timedelta(seconds=1), tick=False):
        list_sites(home, {"roof": site_entry()})
        assert refusal(get(path)) == (
            "503 ServiceUnavailable: the forecast is stale since 2025-06-01T14:07:00+05:30"
        )


def test_a_forecast_from_a_clock_that_ran_ahead_is_refused(get):
    with time_machine.travel(NOW.astimezone(UTC) - timedelta(days=1), tick=False):
        assert refusal(get(FORECASTS)).endswith("which is yet to come")


def test_the_key_may_come_in_solcast_s_ways_but_only_for_its_calls(served, home):
    _, client = served
    for way in ({"params": {"api_key": TOKEN}}, {"auth": (TOKEN, "")}):
        assert client.get(FORECASTS, **way).status_code == 200
        assert client.get("/sites.json", **way).status_code == 401
    for way in ({}, {"params": {"api_key": ""}}, {"auth": ("x", "")}, {"auth": (TOKEN, "x")}):
        assert client.get(FORECASTS, **way).status_code == 401


def test_a_site_without_a_forecast_gets_none_and_the_cause(home, get):
    export = home.exports / "roof" / "home-assistant.json"
    list_sites(home, {"barn": site_entry()})
    assert refusal(get(FORECASTS)).startswith("404 NotFound: No site has this id.")

    list_sites(home, {"roof": site_entry()})
    write_atomically(export, "{")
    assert refusal(get(FORECASTS)).endswith("home-assistant.json is damaged.")

    export.unlink()
    assert refusal(get(FORECASTS)) == "503 ServiceUnavailable: The site has no forecast yet."

    home.site_list_path.unlink()
    for path in ("/rooftop_sites", FORECASTS):
        assert refusal(get(path)) == "503 ServiceUnavailable: There is no forecast yet."


@pytest.mark.parametrize(
    ("name", "values"),
    [("hours", ["", "0", "-1", "1.5", "9" * 20]), ("period", ["PT15M", "30"]), ("format", ["csv"])],
)
def test_a_bad_parameter_is_named(get, name, values):
    for value in values:
        assert refusal(get(FORECASTS, **{name: value})).startswith(f"400 BadRequest: {name} must")


def test_the_key_is_never_echoed_or_logged(home, get, monkeypatch, caplog, capfd):
    # The test's own client logs each address.
    caplog.set_level(logging.WARNING, "httpx")
    caplog.set_level(logging.DEBUG)
    answers = [
        get(FORECASTS),
        *(get(FORECASTS, **{name: TOKEN}) for name in ("hours", "period", "format")),
        get(FORECASTS, api_key=TOKEN + "x"),
        get(f"/rooftop_sites/{TOKEN}/forecasts"),
        get("/rooftop_sites/roof/measurements"),
    ]
    monkeypatch.setattr(solcast, "STAMP_FORMAT", None)
    answers.append(get(FORECASTS))
    # The server logs a crash after its answer, and before the next.
    answers.append(get("/rooftop_sites/"))

    assert [x.status_code for x in answers] == [200, 400, 400, 400, 401, 404, 404, 500, 200]
    assert "Traceback" in caplog.text
    said = [caplog.text, *capfd.readouterr(), *(f"{x.headers} {x.text}" for x in answers)]
    assert [text for text in said if TOKEN in text.lower()] == []
