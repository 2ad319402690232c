"""What is asked of Forecast.Solar and Solcast, and for how long their answers serve."""

from datetime import timedelta

import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.evaluation.checks import checks_of, run_checks
from fusion_pipeline.evaluation.league import league_columns
from fusion_pipeline.pipeline.stages import ai_forecasts, gti_forecasts
from fusion_pipeline.pipeline.stages import forecasts as blend
from fusion_pipeline.sources.services import client, solcast
from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline.store.migrations import migrate
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    day,
    local,
    make_site,
    roof_history,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.ingest.online import (
    KEY,
    forecasts,
    live_home,
    online,
    rows,
    run_through,
)

BOTH = {"forecast_solar": True, "solcast_ids": ["a"]}
BUSY = (429, {"response_status": {"error_code": "Busy"}})
SOUTH = {"kwp": 5, "tilt": 35, "azimuth": 180}
LATER_ARRAY = f"[[sites.roof.arrays]]\nkwp = 1\ntilt = 5\nazimuth = 9\nsince = {day(2)}\n"
PAPER = "[fusion]\npreset = 'paper'"
PAUSES_WHEN_BUSY_S = solcast.BUSY_PAUSES_S


@pytest.fixture
def fetched(tmp_path, services, database, monkeypatch):
    """A database with both services' answers from the evening of the first day."""
    monkeypatch.setenv("SOLCAST_API_KEY", KEY)
    with time_machine.travel(local(0, "19:00"), tick=False):
        home = write_settings(tmp_path, 4, online(**BOTH))
        for kind in (ForecastSolar, Solcast):
            assert forecasts(home, services, kind, database).requests == 1
    return database


def by_day(database, table, column):
    return rows(database, f"FROM {table} ORDER BY date")[column].tolist()


def sources(home, database, number=1, last=ai_forecasts):
    """Where that day's physics forecast and its learned one come from."""
    run_through(last, home, database)
    return [by_day(database, name, "source")[number] for name in ("gti_forecasts", "ai_forecasts")]


def pooled(home, database):
    """By day number, the forecasters in its pool."""
    run_through(blend, home, database)
    names = rows(database, "FROM pooled_forecasts ORDER BY forecaster").groupby("date")
    return {(date.date() - day(0)).days: list(of_day) for date, of_day in names["forecaster"]}


def test_forecast_solar_s_days_are_local_far_from_utc(services):
    site = make_site(latitude=34, longitude=-118, timezone="America/Los_Angeles")
    daily_kwh = ForecastSolar(f"{services.url}/forecast_solar").daily_kwh(site)
    assert daily_kwh.tolist() == [5.5, 5.5]
    assert daily_kwh.index[0].date() == site.today()


@pytest.mark.parametrize(
    ("arrays", "inverter_kw", "sent", "kwh"),
    [
        ([SOUTH], None, [None], 5.5),
        ([SOUTH], 1, ["1"], 4),
        ([SOUTH | {"inverter_kw": 0.5}, SOUTH], None, ["0.5", None], 7.5),
        ([SOUTH | {"inverter_kw": 0.5}, SOUTH], 1.5, ["0.5", "1.5"], 6),
    ],
)
def test_forecast_solar_keeps_to_the_inverters(services, arrays, inverter_kw, sent, kwh):
    site = make_site(arrays=arrays, inverter_kw=inverter_kw)
    daily_kwh = ForecastSolar(f"{services.url}/forecast_solar").daily_kwh(site)
    assert daily_kwh.tolist() == approx([kwh, kwh])
    assert [request.query.get("inverter") for request in services.requests] == sent


def test_forecast_solar_is_told_the_horizon_and_asked_again_for_another(services):
    site = make_site(forecast_solar=True, horizon=[[80, 0], [100, 30], [110, 0]])
    for asked in (site, make_site()):
        ForecastSolar(f"{services.url}/forecast_solar").daily_kwh(asked)
    sent = [request.query.get("horizon") for request in services.requests]
    assert sent == ["0," * 9 + "15,30" + ",0" * 25, None]
    other = make_site(forecast_solar=True, horizon=[0, 9, 0, 0])
    assert ForecastSolar.asked_for(site, day(0)) != ForecastSolar.asked_for(other, day(0))


def test_of_rows_from_format_2_only_solcast_s_serve(tmp_path, fetched):
    with fetched.writing() as session:
        session.execute("UPDATE fetched_forecasts SET asked_for = NULL")
    for keys, expected in ((BOTH, ["Solcast"]), ({}, [])):
        run_through(gti_forecasts, write_settings(tmp_path, 4, online(**keys)), fetched)
        assert by_day(fetched, "source_forecasts", "source") == expected


def test_the_services_are_pooled_beside_fusion_s_own_until_the_weather_is_newer(tmp_path, fetched):
    home = write_settings(tmp_path, 4, online(**BOTH))
    both = ["Forecast.Solar", "Solcast"]
    assert pooled(home, fetched) == {1: both, 2: ["Solcast"], 3: ["Solcast"]}
    assert by_day(fetched, "forecasts", "lead_days") == [1, 1, 2, 3]

    write_file(home, "weather", roof_history(4)[0])
    write_file(home, "forecasts", f"date,y__Solcast\n{day(0)},3\n{day(1)},4\n")
    assert pooled(home, fetched) == {0: ["Solcast"], 1: both}
    assert sorted(by_day(fetched, "pooled_forecasts", "forecast_kwh")) == [3, 4, 5.5]
    assert sources(home, fetched) == ["weather", "physics"]


def test_as_published_they_take_the_two_places_until_the_weather_is_newer(tmp_path, fetched):
    home = write_settings(tmp_path, 4, online(**BOTH), PAPER)
    assert pooled(home, fetched) == {}
    assert sources(home, fetched, 3, last=blend)[1] == "ready_made"
    assert by_day(fetched, "forecasts", "lead_days") == [1, 1, 2, 3]

    write_file(home, "weather", roof_history(4)[0])
    assert sources(home, fetched, 1) == ["ready_made", "ready_made"]
    assert sources(home, fetched, 3, last=blend) == ["weather", "physics"]
    assert by_day(fetched, "forecasts", "lead_days") == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("site", "is_served"),
    [
        (online(), [False, False]),
        (online(forecast_solar=True, solcast_ids=["b"]), [True, False]),
        (online(**BOTH).replace("kwp = 5.0", "kwp = 8"), [False, False]),
        (online(**BOTH).replace("tilt = 35", "tilt = 10"), [False, True]),
        (online(**BOTH) + LATER_ARRAY, [True, True]),
    ],
)
def test_a_fetch_serves_only_the_roof_that_it_was_asked_for(tmp_path, fetched, site, is_served):
    home = write_settings(tmp_path, 4, site, PAPER)
    assert [source == "ready_made" for source in sources(home, fetched)] == is_served


def test_a_corrected_roof_is_asked_for_at_once(tmp_path, services, fetched):
    with time_machine.travel(local(0, "19:10"), tick=False):
        home = write_settings(tmp_path, 4, online(**BOTH).replace("kwp = 5.0", "kwp = 8"))
        assert forecasts(home, services, ForecastSolar, fetched).requests == 1
    run_through(gti_forecasts, home, fetched)
    assert by_day(fetched, "gti_forecasts", "gti_kwh")[1] == approx(8.8)


def test_both_services_are_recorded_for_the_comparison_at_a_lead_of_one_day(tmp_path, fetched):
    home = write_settings(tmp_path, 4, online(**BOTH))
    write_file(home, "forecasts", f"date,y_ai\n{day(1)},9\n")
    run_through(gti_forecasts, home, fetched)
    with fetched.reading() as session:
        by_source = league_columns(session, "roof", home.config.sites["roof"], Days(day(0), day(3)))
    assert by_source.to_dict("records") == [
        {"date": pd.Timestamp(day(1)), "source Forecast.Solar": 5.5, "source Solcast": 2}
    ]


@pytest.mark.parametrize(("method", "name"), [("", "Forecast.Solar"), (PAPER, "y_gti")])
def test_an_impossible_fetch_is_dropped_flagged_and_named(tmp_path, fetched, method, name):
    with fetched.writing() as session:
        session.execute("UPDATE fetched_forecasts SET forecast_kwh = 5500 WHERE y_gti > 0")
    home = write_settings(tmp_path, 4, online(**BOTH), method)
    run_through(blend, home, fetched)
    assert by_day(fetched, "forecasts", "forecast_kwh")[1] == approx(2)
    assert "impossible_input" in by_day(fetched, "forecasts", "flags")[1]
    with fetched.reading() as session:
        days = {"roof": Days(day(3), day(3))}
        found = run_checks(checks_of("forecasts"), session, home.config, days)
    [problem] = found["within_physical_bounds"]
    assert problem.code == "forecast_impossible"
    assert f"Check the unit of {name}, and" in problem.message


def test_the_fetches_of_format_8_get_their_forecaster(fetched):
    before = rows(fetched, "FROM fetched_forecasts ORDER BY ALL")
    with fetched.writing() as session:
        session.execute("ALTER TABLE fetched_forecasts DROP forecaster")
        session.execute("UPDATE fetched_forecasts SET forecast_kwh = NULL")
        migrate(session, 8)
    after = rows(fetched, "FROM fetched_forecasts ORDER BY ALL")
    pd.testing.assert_frame_equal(after, before, check_like=True)


def test_a_busy_solcast_is_waited_for_and_costs_no_quota(tmp_path, services, database, monkeypatch):
    monkeypatch.setenv("SOLCAST_API_KEY", KEY)
    monkeypatch.setattr(solcast, "BUSY_PAUSES_S", PAUSES_WHEN_BUSY_S)
    waits_s = []
    monkeypatch.setattr(client.time, "sleep", waits_s.append)
    services.script = [BUSY] * 14
    with time_machine.travel(local(0, "09:00"), tick=False) as clock:
        home = live_home(tmp_path, online(solcast_ids="a"), 0)
        answered = []
        for _ in range(3):
            answered.append(forecasts(home, services, Solcast, database).requests)
            clock.shift(timedelta(hours=1))
    assert answered == [0, 0, 1]
    assert waits_s == [15, 20, 30, 45] * 3


def test_the_stored_digest_of_a_roof_never_changes():
    site = make_site(forecast_solar=True, solcast_ids=["b", "a"], inverter_kw=4)
    digests = [service.asked_for(site, day(0)) for service in (Solcast, ForecastSolar)]
    assert digests == ["73ba11c4", "d909ca40"]
