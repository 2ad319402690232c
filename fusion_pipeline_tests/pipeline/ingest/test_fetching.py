"""When a service is asked, how often, and what an answer outdates."""

import logging
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.config.services import SERVICES
from fusion_pipeline.pipeline.ingest import fetching
from fusion_pipeline.pipeline.ingest.services import fetch_forecasts, fetch_weather
from fusion_pipeline.pipeline.stages import GRAPH, ai_forecasts, forecast_uncertainty, gti_forecasts
from fusion_pipeline.sources.services import client, open_meteo
from fusion_pipeline.sources.services.client import Quota
from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline.store import fetched
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHED_FORECASTS, FETCHED_WEATHER, FETCHES
from fusion_pipeline_tests.homes import day, local, roof_history, told, write_file, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import (
    KEY,
    forecasts,
    live_home,
    online,
    rows,
    run_through,
    weather,
)
from fusion_pipeline_tests.services import MODEL_REACH_DAYS


def test_history_comes_in_chunks_and_nothing_is_fetched_twice(tmp_path, services, database):
    home = live_home(tmp_path, online() + online("next door", latitude=50.901), days_back=200)
    assert told(weather(home, services, database)) == []
    # The best match and three models; and in the history, the best match's longer leads too.
    assert [len(services.asked(x)) for x in ("open_meteo", "open_meteo_history")] == [4, 5 * 3]
    assert weather(home, services, database).requests == 0
    assert weather(live_home(tmp_path, days_back=205), services, database).requests == 5
    hours = rows(database, "FROM fetched_weather WHERE temp_air IS NOT NULL ORDER BY period_start")
    # Today also has the live issue, which came after it began.
    midnight = pd.Timestamp(home.config.today(), tz="Europe/Brussels")
    is_today = hours["period_start"].dt.tz_convert("Europe/Brussels").dt.normalize() == midnight
    is_live = is_today & (hours["issued_at"] >= midnight)
    assert set(hours["period_start"][~is_live].diff().dropna()) == {pd.Timedelta("1h")}
    assert is_live.sum() == is_today.sum() / 2


def test_today_is_asked_for_each_hour_and_the_week_less_often(tmp_path, services, database):
    with time_machine.travel(local(3, "08:07"), tick=False) as clock:
        home = write_settings(tmp_path, None, online())
        for _ in range(4):
            weather(home, services, database)
            assert weather(home, services, database).requests == 0
            clock.shift(timedelta(hours=1))
    asked = [(x.query["start_date"], x.query["end_date"]) for x in services.asked("open_meteo")]
    # Days are asked for in UTC, where Brussels' begin on the evening before.
    week = (str(day(2)), str(day(10)))
    today = (str(day(2)), str(day(3)))
    assert asked == [days for days in (week, today, today, week) for _ in range(4)]
    assert len(rows(database, "FROM fetches")) == 4 * 3 + 1


def test_today_s_live_weather_does_not_stand_in_for_its_history(tmp_path, services, database):
    # The live service refuses the history's variables.
    without_history = OpenMeteo(f"{services.url}/open_meteo", f"{services.url}/open_meteo")
    with time_machine.travel(local(0, "08:07"), tick=False) as clock:
        home = write_settings(tmp_path, None, online())
        for _ in range(2):
            result = fetch_weather(without_history, GRAPH, home.config, database)
            assert (result.requests, bool(told(result))) == (4, True)
            clock.shift(timedelta(hours=1))
        weather(home, services, database)
    assert len(services.asked_for_all_variables("open_meteo_history")) == 1


def test_a_day_of_hourly_runs_stays_inside_the_quotas(tmp_path, services, database, monkeypatch):
    monkeypatch.setenv("SOLCAST_API_KEY", KEY)
    monkeypatch.setattr(open_meteo, "FREE_QUOTAS", (Quota(60, timedelta(days=1)),))
    monkeypatch.setattr(open_meteo, "is_free_host", lambda url: True)
    sites = online(solcast_ids=["a", "b", "c"]) + online("other", latitude=52)
    with time_machine.travel(local(0, "01:07"), tick=False) as clock:
        config = write_settings(tmp_path, None, sites, start=day(1)).config
        for _ in range(23):
            of_weather = OpenMeteo(f"{services.url}/open_meteo")
            of_solcast = Solcast(f"{services.url}/solcast")
            assert told(fetch_weather(of_weather, GRAPH, config, database)) == []
            assert told(fetch_forecasts(of_solcast, GRAPH, config, database)) == []
            clock.shift(timedelta(hours=1))
    assert [len(services.asked(x)) for x in ("open_meteo", "solcast")] == [24, 9]


def test_every_day_has_weather_that_was_issued_before_it(tmp_path, services, database):
    home = live_home(tmp_path)
    weather(home, services, database)
    run_through(gti_forecasts, home, database)
    assert set(rows(database, "FROM gti_forecasts")["source"]) == {"weather"}
    assert rows(database, "FROM fetched_weather WHERE issued_at > now()").empty


def test_history_that_comes_late_outdates_the_days_of_all_its_chunks(
    tmp_path, services, database, monkeypatch
):
    monkeypatch.setattr(OpenMeteo, "history_chunk_days", 2)
    home = write_settings(tmp_path, 6, online())
    run_through(gti_forecasts, home, database)
    assert set(rows(database, "FROM gti_forecasts")["source"]) == {"clear_sky_proxy"}
    assert weather(home, services, database).requests == 5 * 3
    run_through(gti_forecasts, home, database)
    assert set(rows(database, "FROM gti_forecasts")["source"]) == {"weather"}


def test_nulls_stay_missing_and_the_owner_s_files_come_first(tmp_path, services, database):
    home = write_settings(tmp_path, 3, online())
    services.null_days = {model: {day(1)} for model in MODEL_REACH_DAYS}
    weather(home, services, database)
    write_file(home, "weather", roof_history(1)[0].assign(ghi=1.0))
    run_through(gti_forecasts, home, database)
    gti = rows(database, "FROM gti_forecasts ORDER BY date")
    assert gti["source"].tolist() == ["weather", "clear_sky_proxy", "weather"]
    assert gti["gti_kwh"][0] < 0.2 < gti["gti_kwh"][2]
    assert services.asked("open_meteo") == []


def test_no_radiation_under_a_high_sun_is_missing_too(tmp_path, services, database):
    ends = pd.date_range(day(0), periods=24, freq="h").strftime("%Y-%m-%dT%H:%M").tolist()
    values = {"shortwave_radiation_previous_day1": [0] * 24, "cloud_cover_previous_day1": [0] * 24}
    services.script = [(200, {"hourly": {"time": ends, **values}})]
    services.gain = lambda model, lead: 0
    home = write_settings(tmp_path, 1, online())
    weather(home, services, database)
    run_through(gti_forecasts, home, database)
    day_kwh = rows(database, "SELECT gti_kwh, clear_sky_kwh FROM gti_forecasts, solar_days").iloc[0]
    assert day_kwh["gti_kwh"] == approx(day_kwh["clear_sky_kwh"], rel=0.15)


def test_a_moved_site_does_not_use_the_weather_of_its_old_place(tmp_path, services, database):
    weather(write_settings(tmp_path, 1, online()), services, database)
    moved = write_settings(tmp_path, 1, online(latitude=52))
    run_through(gti_forecasts, moved, database)
    assert rows(database, "FROM gti_forecasts")["source"].item() == "clear_sky_proxy"
    weather(moved, services, database)
    run_through(gti_forecasts, moved, database)
    assert rows(database, "FROM gti_forecasts")["source"].item() == "weather"


@pytest.mark.parametrize(
    ("script", "requests", "error"),
    [
        ([(503, b"<html>"), 5.0], 3, None),
        ([(429, {}, {"Retry-After": "0"})], 2, None),
        ([(500, {})] * 9, 3, "answered 500"),
        ([(400, {"error": True, "reason": "Invalid date"})], 1, "answered 400: Invalid date"),
        ([(200, b"Error while streaming")], 2, None),
        ([(200, b"Error while streaming")] * 9, 3, "unexpected answer: Error while streaming"),
        ([(200, {"error": True, "reason": "Too slow"})] * 9, 3, "unexpected answer: Too slow"),
        ([(200, {"hourly": {"time": ["2025-03-10T01:00"], "snowfall": [1, 2]}})], 1, "unexpected"),
    ],
)
def test_retries_are_bounded_and_only_where_they_can_help(
    tmp_path, services, database, monkeypatch, script, requests, error
):
    monkeypatch.setattr(client, "TIMEOUT_S", 1.0)
    services.script = list(script)
    home = write_settings(tmp_path, 2, online(weather_models=[]))
    errors = told(weather(home, services, database))
    assert len(services.asked_for_all_variables("open_meteo_history")) == requests
    assert [error in x for x in errors] == [True] if error else errors == []
    services.script = []
    weather(home, services, database)
    assert len(services.asked_for_all_variables("open_meteo_history")) == requests + bool(error)


@pytest.fixture
def morning(monkeypatch):
    """Far from the midnight at which daily quotas return."""
    moment = datetime.now(UTC).replace(hour=9)
    for module in ("client", "open_meteo", "solcast"):
        monkeypatch.setattr(f"fusion_pipeline.sources.services.{module}.now", lambda: moment)
    return moment


def test_a_spent_quota_is_remembered_between_runs(tmp_path, services, database, morning):
    home = live_home(tmp_path)
    services.script = [(429, {"error": True, "reason": "Daily API request limit exceeded."})]
    for _ in range(2):
        assert "quota is spent until" in told(weather(home, services, database))[0]
    assert len(services.requests) == 1


def test_forecast_solar_and_solcast_serve_days_that_have_not_begun(
    tmp_path, services, database, monkeypatch
):
    monkeypatch.setenv("SOLCAST_API_KEY", KEY)
    west = '[[sites."roof".arrays]]\nkwp = 2\ntilt = 10\nazimuth = "W"\n'
    site = online(forecast_solar=True, solcast_ids=["a", "b"]) + west
    home = live_home(tmp_path, site + '[fusion]\npreset = "paper"\n', 0)
    for kind in (ForecastSolar, Solcast):
        assert [forecasts(home, services, kind, database).requests for _ in range(2)] == [1, 0]
    assert [x.path.split("/", 3)[3] for x in services.asked("forecast_solar")] == [
        "35/0/5",
        "10/90/2",
    ]
    run_through(ai_forecasts, home, database)
    days = rows(database, "FROM gti_forecasts g JOIN ai_forecasts a USING (date) ORDER BY date")
    assert days["source"][:2].tolist() == ["clear_sky_proxy", "ready_made"]
    assert days.loc[1, ["gti_kwh", "ai_kwh"]].tolist() == approx([7.7, 4])


def test_forecast_solar_s_twelve_calls_an_hour_are_kept(tmp_path, services, database):
    home = live_home(tmp_path, "".join(online(f"roof {n}", forecast_solar=True) for n in range(14)))
    assert "quota is spent" in told(forecasts(home, services, ForecastSolar, database))[0]
    forecasts(home, services, ForecastSolar, database)
    assert len(services.requests) == 12


def test_forecast_solar_says_when_to_come_back(tmp_path, services, database):
    at = datetime.now(UTC) + timedelta(minutes=40)
    services.script = [(429, {"result": "", "message": {"ratelimit": {"retry-at": f"{at}"}}})]
    home = live_home(tmp_path, online(forecast_solar=True))
    [error] = told(forecasts(home, services, ForecastSolar, database))
    assert (f"{at:%H:%M} UTC" in error, len(services.requests)) == (True, 1)


@pytest.mark.parametrize(("code", "requests"), [("TooManyRequests", 1), ("Busy", 2)])
def test_solcast_s_429_is_a_spent_quota_or_worth_a_retry(
    tmp_path, services, database, monkeypatch, morning, code, requests
):
    monkeypatch.setenv("SOLCAST_API_KEY", KEY)
    services.script = [(429, {"response_status": {"error_code": code}})]
    errors = told(
        forecasts(live_home(tmp_path, online(solcast_ids="a")), services, Solcast, database)
    )
    assert (len(services.requests), len(errors)) == (requests, 2 - requests)


def test_keys_are_sent_and_never_shown(tmp_path, services, monkeypatch, caplog):
    for variable in (service.key_variable for service in SERVICES):
        monkeypatch.setenv(variable, KEY)
    caplog.set_level(logging.DEBUG)
    home = live_home(tmp_path, online(forecast_solar=True, solcast_ids="a"))
    services.script = [(401, {"reason": f"{KEY} is not valid"})] * 3
    on_disk = Database(home.database_path)
    results = [
        weather(home, services, on_disk),
        *(forecasts(home, services, x, on_disk) for x in (ForecastSolar, Solcast)),
    ]
    assert all("s3cr3t" in f"{request}{request.headers}" for request in services.requests)
    assert all("401: <key> is not valid" in told(result)[0] for result in results)
    assert "s3cr3t" not in caplog.text
    assert b"s3cr3t" not in home.database_path.read_bytes()


def test_forecast_solar_counts_an_array_on_its_days_alone(tmp_path, services):
    today = write_settings(tmp_path, None).config.today()
    array = '[[sites."roof".arrays]]\nkwp = 5\ntilt = 35\nazimuth = 180\n'
    coming = f"{array}since = {today + timedelta(1)}\n"
    gone = f"{array}until = {today - timedelta(1)}\n"
    service = ForecastSolar(f"{services.url}/forecast_solar")

    def daily_kwh(more_arrays):
        home = write_settings(tmp_path, None, online(forecast_solar=True) + more_arrays)
        return service.daily_kwh(home.config.sites["roof"])

    factors = daily_kwh(coming + gone) / daily_kwh("")
    assert factors[[str(today), str(today + timedelta(1))]].tolist() == [1, 2]
    assert len(services.asked("forecast_solar")) == 3


def test_long_histories_are_stored_a_few_at_a_time(tmp_path, services, database, monkeypatch):
    monkeypatch.setattr(fetching, "DAYS_PER_WRITE", 5)
    stored_counts = []
    store = fetching._store

    def counting(*arguments):
        stored_counts.append(len(arguments[-1]))
        return store(*arguments)

    monkeypatch.setattr(fetching, "_store", counting)
    assert weather(write_settings(tmp_path, 3, online()), services, database).requests == 5
    assert stored_counts == [2, 2, 1]


@pytest.fixture
def refresh(tmp_path, services, database):
    """Fetches and runs at a time. Gives the requests, the rows gained, and the days computed.

    The run ends with the physics forecast, on which all others rest, unless `last` says otherwise.
    """

    def stored_count():
        with database.reading() as session:
            return session.count(FETCHED_WEATHER) + session.count(FETCHED_FORECASTS)

    def at(moment, last=gti_forecasts, **keys):
        count_before = stored_count()
        with time_machine.travel(moment, tick=False):
            home = write_settings(tmp_path, None, online(weather_models=[], **keys))
            requests = weather(home, services, database).requests
            requests += forecasts(home, services, ForecastSolar, database).requests
            computed = run_through(last, home, database).computed
        days = {days.first for by_site in computed.values() for days in by_site.values()}
        return requests, stored_count() - count_before, days

    return at


def test_the_same_answer_counts_as_new_only_on_another_day(refresh, services):
    refresh(local(0, "08:00"), forecast_uncertainty, forecast_solar=True)
    assert refresh(local(0, "12:00"), forecast_uncertainty, forecast_solar=True) == (2, 0, set())

    services.gain = lambda model, lead: 1.01
    assert refresh(local(0, "16:00"), forecast_solar=True) == (2, 8 * 24, {day(1)})
    services.gain = lambda model, lead: 1
    assert refresh(local(0, "22:30"), forecast_solar=True) == (2, 8 * 24, {day(1)})

    _, gained, _ = refresh(local(1, "00:10"), forecast_solar=True)
    assert gained >= 8 * 24 + 2


@pytest.mark.parametrize(
    ("timezone", "computed"), [("Europe/Brussels", set()), ("Asia/Kolkata", {day(0)})]
)
def test_new_weather_for_today_outdates_nothing_unless_an_hour_reaches_into_tomorrow(
    refresh, services, timezone, computed
):
    refresh(local(0, "08:00"), timezone=timezone)
    services.gain = lambda model, lead: 1.01
    requests, gained, days = refresh(local(0, "09:00"), timezone=timezone)
    assert (requests, days) == (1, computed)
    assert gained >= 24


def test_old_fetches_that_came_whole_are_joined_and_gaps_and_failures_stay(database):
    now = datetime.now(UTC)
    old = now - timedelta(days=8)
    spans = [
        ("a", 0, 5, old, 0),
        ("a", 2, 2, old, 0),
        ("a", 6, 6, old, 0),
        ("a", 7, 7, old, 2),
        ("a", 8, 8, old, 0),
        ("a", 9, 9, old, 0),
        ("a", 10, 10, now, 0),
        ("b", 7, 7, old, 0),
    ]
    made = [("sky", name, day(first), day(last), *rest) for name, first, last, *rest in spans]
    with database.writing() as session:
        session.insert(FETCHES, pd.DataFrame(made, columns=FETCHES.column_names))
        fetched.join_old_fetches(session, "sky")
        made = fetched.fetches(session, "sky")
    assert sorted(made["a"]) == [
        (day(0), day(6), old, 0),
        (day(7), day(7), old, 2),
        (day(8), day(9), old, 0),
        (day(10), day(10), now, 0),
    ]
    assert made["b"] == [(day(7), day(7), old, 0)]


def test_the_record_of_fetches_does_not_grow_with_the_days_nor_after_a_pause(
    tmp_path, services, database
):
    home = write_settings(tmp_path, None, online(weather_models=[]))
    for number in (0, 1, 2, 10, 18):
        with time_machine.travel(local(number, "19:00"), tick=False):
            assert told(weather(home, services, database)) == []
    with database.reading() as session:
        made = fetched.fetches(session, "Open-Meteo")["50.90,4.40 Europe/Brussels"]
    assert sorted((row.first_day, row.last_day) for row in made) == [
        (day(0), day(11)),
        (day(12), day(18)),
        (day(19), day(19)),
    ]
