"""Open-Meteo's models, gaps, keys and neighbours."""

from datetime import date, timedelta

import numpy as np
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.backtest import backtest
from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.ingest.services import fetch_weather
from fusion_pipeline.pipeline.live import run_live
from fusion_pipeline.pipeline.stages import GRAPH, gti_forecasts
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.solar.weather import site_weather
from fusion_pipeline.sources.services import open_meteo
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, local, query, run, told, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import (
    live_home,
    online,
    rows,
    run_through,
    weather,
)
from fusion_pipeline_tests.services import (
    MODEL_REACH_DAYS,
    REGIONAL_MODEL,
    STANDARD_KEY,
    WRONG_KEY,
    sunshine_w_m2,
)

GAINS = {"best_match": 1, "ecmwf_ifs025": 0.7, "icon_seamless": 0.4, "gfs_seamless": 1.2}


def daily_ghi(home, database, site="roof"):
    """By day of the home: its mean GHI, as a share of the stand-in's plain sunshine."""
    site = home.config.sites[site]
    days = Days(home.config.start, home.config.last_day())
    hours = solar_hours(site, days)
    with database.reading() as session:
        fetched = session.read(schema.FETCHED_WEATHER, site.place, days, site.timezone)
    ghi = site_weather(site, fetched[:0], fetched, hours)["ghi"]
    sums = hours.assign(ghi=ghi, plain=sunshine_w_m2(hours["period_end"].array))
    sums = sums.groupby("date")[["ghi", "plain"]].sum()
    return (sums["ghi"] / sums["plain"]).tolist()


def test_the_weather_is_the_mean_of_the_models_that_have_the_day(tmp_path, services, database):
    services.gain = lambda model, lead: GAINS[model]
    services.null_days["ecmwf_ifs025"] = {day(1)}
    services.null_days["best_match"] = {day(2)}
    models = ["ecmwf_ifs025", REGIONAL_MODEL, "icon_seamless"]
    sites = online(weather_models=models) + online("next door", weather_models=["gfs_seamless"])
    home = write_settings(tmp_path, 3, sites)
    assert told(weather(home, services, database)) == []
    assert daily_ghi(home, database) == approx([0.7, 0.7, 0.55])
    assert daily_ghi(home, database, "next door") == approx([1.1, 1.1, 1.2])


def test_ecmwf_is_not_asked_for_the_days_before_it_had_radiation(tmp_path, services, database):
    models = ["ecmwf_ifs025", "icon_seamless"]
    home = write_settings(tmp_path, 8, online(weather_models=models), start=date(2024, 3, 1))
    weather(home, services, database)
    first_days = {x.query.get("models"): x.query["start_date"] for x in services.requests}
    assert [first_days[model] for model in models] == ["2024-03-05", "2024-02-29"]


@pytest.mark.parametrize(
    ("answer", "error_count"),
    [
        ((400, {"error": True, "reason": "No data is available for this location"}), 0),
        ((200, b"Unexpected error while streaming data"), 1),
        ((200, {"hourly": {"time": ["2025-03-10T12:00"]}}), 0),
        (
            (
                200,
                {"hourly": {"time": ["2025-03-10T12:00"], "shortwave_radiation_previous_day1": []}},
            ),
            0,
        ),
        ((400, {"error": True, "reason": "Cannot initialize MultiDomains from ecwmf"}), 1),
    ],
)
def test_a_model_without_data_costs_nothing_but_itself(
    tmp_path, services, database, answer, error_count
):
    services.gain = lambda model, lead: GAINS[model]
    served = services.open_meteo_history
    services.open_meteo_history = lambda request: (
        answer if request.query.get("models") == "ecmwf_ifs025" else served(request)
    )
    home = write_settings(tmp_path, 1, online())
    errors = told(weather(home, services, database))
    assert ["(asked for ecmwf_ifs025)" in error for error in errors] == [True] * error_count
    assert daily_ghi(home, database) == approx([(1 + 0.4 + 1.2) / 3])


def test_a_model_that_is_down_is_tried_for_one_place_only(tmp_path, services, database):
    served = services.open_meteo_history
    services.open_meteo_history = lambda request: (
        (503, {}) if request.query.get("models") == "ecmwf_ifs025" else served(request)
    )
    home = write_settings(tmp_path, 1, online() + online("far", latitude=52))
    assert weather(home, services, database).requests == 2 * 4
    assert len(services.requests) == 2 * 4 + 3


def test_an_impossible_value_is_missing(tmp_path, services, database):
    services.gain = lambda model, lead: -9999 if model == "icon_seamless" else 1
    home = write_settings(tmp_path, 1, online())
    weather(home, services, database)
    services.gain = lambda model, lead: 9999
    home = write_settings(tmp_path, 1, online(weather_models=["icon_seamless", "gfs_seamless"]))
    weather(home, services, database)
    assert daily_ghi(home, database) == approx([1], rel=0.01)


def test_a_model_that_is_added_is_fetched_alone_and_one_that_is_removed_is_not_used(
    tmp_path, services, database
):
    services.gain = lambda model, lead: GAINS[model]
    weather(write_settings(tmp_path, 2, online(weather_models="icon_seamless")), services, database)
    services.requests.clear()
    home = write_settings(tmp_path, 2, online(weather_models=["gfs_seamless"]))
    weather(home, services, database)
    assert [request.query["models"] for request in services.requests] == ["gfs_seamless"]
    assert daily_ghi(home, database) == approx([1.1, 1.1])


def test_a_first_year_takes_under_a_tenth_of_a_day_s_quota(
    tmp_path, services, database, monkeypatch
):
    monkeypatch.setattr(open_meteo, "is_free_host", lambda url: True)
    service = OpenMeteo(f"{services.url}/open_meteo", f"{services.url}/open_meteo_history")
    fetch_weather(service, GRAPH, live_home(tmp_path, days_back=365).config, database)

    def weight(query):
        values = len(query["hourly"].split(",")) * len(query.get("models", "").split(","))
        days = np.datetime64(query["end_date"]) - np.datetime64(query["start_date"])
        return max(1, values / 10 * max(1, (days.astype(int) + 1) / 14))

    calls = sum(weight(request.query) for request in services.requests)
    assert sum(call.cost for call in service.past.client.calls) == approx(calls)
    assert 95 < calls < 115


@pytest.mark.parametrize("gain", [np.nan, 0])
def test_missing_history_is_asked_for_again_until_it_is_repaired(
    tmp_path, services, database, gain
):
    services.null_days = {
        model: {day(1)} if np.isnan(gain) else set() for model in MODEL_REACH_DAYS
    }
    services.gain = lambda model, lead: 1 if np.isnan(gain) else gain
    home = write_settings(tmp_path, 3, online(weather_models=[]))
    asked_on = []
    with time_machine.travel(local(9, "12:00"), tick=False) as clock:
        for number in range(7):
            services.requests.clear()
            weather(home, services, database)
            asked_on += [number] * len(services.asked_for_all_variables("open_meteo_history"))
            if number == 0:
                run_through(gti_forecasts, home, database)
                stored_count = len(rows(database, "FROM fetched_weather"))
            clock.shift(timedelta(days=1))
        assert asked_on == [0, 1, 2, 5]
        assert len(rows(database, "FROM fetched_weather")) == stored_count
        assert rows(database, "FROM gti_forecasts WHERE fingerprint IS NULL").empty

        services.null_days = dict.fromkeys(MODEL_REACH_DAYS, ())
        services.gain = lambda model, lead: 1
        clock.shift(timedelta(days=10))
        weather(home, services, database)
        assert daily_ghi(home, database) == approx([1, 1, 1])
        assert len(rows(database, "FROM gti_forecasts WHERE fingerprint IS NULL")) >= 2
        clock.shift(timedelta(days=400))
        assert weather(home, services, database).requests == 0


def test_an_older_home_asks_again_for_its_gaps_and_fetches_the_added_history(tmp_path, services):
    services.null_days["best_match"] = {day(4)}
    on_disk = Database(write_settings(tmp_path, 3).database_path)
    for days in (3, 6):
        home = write_settings(tmp_path, days, online(weather_models=[]))
        weather(home, services, on_disk)
    query(
        home,
        """
        DELETE FROM fetched_weather WHERE temp_air IS NULL;
        DELETE FROM fetches WHERE subject LIKE '%leads' OR first_day > '2025-03-13';
        UPDATE fetches SET last_day = '2025-03-15' WHERE first_day = '2025-03-13';
        ALTER TABLE fetched_weather DROP model;
        ALTER TABLE fetches DROP failed_tries;
        UPDATE schema_version SET version = 4;
        """,
    )
    services.null_days.clear()
    services.requests.clear()
    home = write_settings(tmp_path, 6, online())
    weather(home, services, on_disk)
    [again] = services.asked_for_all_variables("open_meteo_history")
    assert (again.query["start_date"], len(services.requests)) == (str(day(2)), 5)
    assert daily_ghi(home, on_disk) == approx([1] * 6)


def test_a_wrong_key_is_tried_once_and_another_at_once(tmp_path, services, database, monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", WRONG_KEY)
    home = live_home(tmp_path, online() + online("far", latitude=52))
    for _ in range(2):
        problems = weather(home, services, database).problems
        assert [problem.site for problem in problems] == ["roof", "far"]
        assert all("correct OPEN_METEO_API_KEY" in problem.message for problem in problems)
    assert len(services.requests) == 1
    monkeypatch.setenv("OPEN_METEO_API_KEY", "right")
    assert told(weather(home, services, database)) == []


def test_a_plan_without_history_is_asked_once_a_day_and_today_has_the_live_weather(
    tmp_path, services, database, monkeypatch
):
    monkeypatch.setenv("OPEN_METEO_API_KEY", STANDARD_KEY)
    with time_machine.travel(local(2, "09:07"), tick=False) as clock:
        home = write_settings(tmp_path, None, online())
        [error] = told(weather(home, services, database))
        assert "403" in error
        assert "Professional plan" in error
        clock.shift(timedelta(hours=1))
        later = weather(home, services, database)
        [error] = told(later)
        assert ("Professional plan" in error, later.requests) == (True, 4)
        assert len(services.asked("open_meteo_history")) == 1

        run(home, database=database)
        run_live(home.config, database)
        today = rows(database, "FROM live_forecasts WHERE lead_days = 0").iloc[0]
        assert "imputed" not in today["flags"]
        # The record must not count weather from after the day began.
        gti = rows(database, "FROM gti_forecasts ORDER BY date")
        assert gti["is_imputed"].tolist() == [True, True, True, False]

        clock.shift(timedelta(days=1))
        weather(home, services, database)
        assert len(services.asked("open_meteo_history")) == 2


def test_a_backtest_of_one_site_outdates_its_neighbour_too(tmp_path, services):
    home = write_settings(tmp_path, 2, online("a") + online("b"), extra=services.settings)
    on_disk = Database(home.database_path)
    run_through(gti_forecasts, home, on_disk)
    backtest(Home(home.path, home.config.only(["a"])))
    assert weather(home, services, on_disk).requests == 0
    run_through(gti_forecasts, home, on_disk)
    assert query(home, "FROM gti_forecasts")["source"].tolist() == ["weather"] * 4


def test_a_refused_key_is_tried_again_after_six_hours(tmp_path, services, database, monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", WRONG_KEY)
    request_counts = []
    with time_machine.travel(local(0, "08:00"), tick=False) as clock:
        home = write_settings(tmp_path, None, online())
        for hours in (0, 5, 2):
            clock.shift(timedelta(hours=hours))
            weather(home, services, database)
            request_counts.append(len(services.requests))
    assert request_counts == [1, 1, 2]


def test_a_day_that_stays_missing_is_given_up(tmp_path, services, database):
    services.null_days["best_match"] = {day(0)}
    home = write_settings(tmp_path, 1, online(weather_models=[]))
    with time_machine.travel(local(9, "12:00"), tick=False) as clock:
        for _ in range(9):
            weather(home, services, database)
            clock.shift(timedelta(days=100))
    assert len(services.asked_for_all_variables("open_meteo_history")) == 7


def test_sources_and_leads_are_recorded_only_once_their_day_is_over(tmp_path, services, database):
    with time_machine.travel(local(1, "12:00"), tick=False) as clock:
        home = write_settings(tmp_path, None, online())
        weather(home, services, database)
        for day_count in (1, 2):
            run_through(gti_forecasts, home, database)
            assert len(rows(database, "FROM source_forecasts")) == 4 * day_count
            assert rows(database, "FROM gti_forecasts")["lead_2_kwh"].count() == day_count
            clock.shift(timedelta(days=1))
