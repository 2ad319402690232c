"""Which runs count after a wrong clock, what is said of it, and what their rows can still do."""

from datetime import timedelta

import pandas as pd
import pytest
import time_machine

from fusion_pipeline import job
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.ingest import clock
from fusion_pipeline.pipeline.ingest.home_assistant import fetch_production
from fusion_pipeline.pipeline.stages import GRAPH, solar_days
from fusion_pipeline.sources.services.client import clock_error
from fusion_pipeline.sources.services.home_assistant import HomeAssistant
from fusion_pipeline.store import results, schema
from fusion_pipeline.store import runs as stored
from fusion_pipeline.store.runs import Run
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.home_assistant_server import SOLAR, TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    day,
    five_columns,
    local,
    site_toml,
    told,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.ingest.online import online, rows, weather

NOON = local(5, "12:00")
HOUR = timedelta(hours=1)
YEAR_H = 365 * 24


def at(hours):
    return NOON + hours * HOUR


def told_time(true_h, witness="Open-Meteo"):
    return {"true_h": true_h, "witness": witness}


LOG = {"fits_log": True}


def listed(*runs):
    """Each run is the hour on its clock, or that and what else is known of it."""
    made = []
    for run in runs:
        clock_h, known = run if isinstance(run, tuple) else (run, {})
        known = dict(known)
        if "true_h" in known:
            known["error_s"] = 3600 * (clock_h - known.pop("true_h"))
        made.append(clock.next_run(made, at(clock_h))._replace(**known))
    return made


def right(hours):
    return hours, told_time(hours)


def set_aside(runs):
    trusted = clock.timeline(runs)
    return [round((run.clock_at - NOON) / HOUR) for run in runs if run not in trusted]


@pytest.mark.parametrize(
    ("runs", "wrong", "code"),
    [
        # On files alone.
        ([0, 1, 0.9, 500], [], None),
        ([0, 1, 74, 2], [74], "clock_jumped"),
        ([0, 1, 74, 2, 3], [74], None),
        ([0, 73, 2, 100], [73], None),
        ([72, (1, LOG), 100], [72], None),
        ([-48, -24, 0, -71, -70], [-48, -24, 0], "clock_jumped"),
        ([(0, LOG), -71, -70], [0], "clock_jumped"),
        ([-48, -24, 0, -71, 2], [-71], None),
        ([0, -71, 2], [-71], None),
        ([(0, LOG), 73, (2, LOG)], [73], None),
        ([(0, LOG), (25, LOG), (2, LOG)], [25], "clock_jumped"),
        # With a service.
        ([right(0), (73, told_time(1))], [], "clock_wrong"),
        ([right(0), (73, told_time(1)), 74], [], "clock_wrong"),
        ([right(0), (73, told_time(1)), 2], [73], None),
        ([right(0), (73, told_time(1)), right(100)], [73], None),
        ([right(0), 73, right(2)], [73], None),
        ([right(0), -71], [0], "clock_wrong"),
        ([right(0), -71, -70, 3], [-71, -70], None),
        ([(-72, told_time(0)), -71, right(2)], [-72, -71], None),
        ([(72, told_time(0)), (73, told_time(1)), right(2), right(100)], [72, 73], None),
        ([(0, told_time(1)), (24, told_time(25)), right(49)], [], None),
        # The service's own time is wrong.
        ([(0, told_time(-72)), (24, told_time(-48)), right(48)], [], None),
        ([right(0), (24, told_time(-48)), right(48)], [], None),
        ([(0, told_time(72)), (96, told_time(168)), right(120)], [], None),
        ([(24, told_time(0)), (48, told_time(0)), (72, told_time(0))], [], "clock_wrong"),
        ([(0, told_time(-YEAR_H)), 24, 48, 73], [], None),
    ],
)
def test_which_runs_are_set_aside_and_what_is_said(runs, wrong, code):
    runs = listed(*runs)
    problem = clock.problem_of(runs)
    assert (set_aside(runs), problem and problem.code) == (wrong, code)


@pytest.mark.parametrize(
    ("earlier", "heard", "is_outranked"),
    [
        (told_time(-72), told_time(1, "Home Assistant"), True),
        (told_time(0), told_time(-71, "Solcast"), True),
        (told_time(0), told_time(-71), False),
        (told_time(0, "Home Assistant"), told_time(-71), False),
    ],
)
def test_witnesses_that_disagree(earlier, heard, is_outranked):
    first, second = listed((0, earlier), (1, heard))
    assert clock.is_outranked(second, [first]) == is_outranked


@pytest.mark.parametrize(
    ("headers", "hours"),
    [
        ({"Date": "Sat, 15 Mar 2025 09:00:00 GMT"}, 2),
        ({"Date": "Sat, 15 Mar 2025 09:00:00 GMT", "Age": "3600"}, 1),
        ({"Date": "Sat, 15 Mar 2025 11:00:00 GMT", "Age": "3600"}, 0),
        ({"Date": "Sat Mar 15 14:00:00 2025", "Age": "3600"}, -3),
        ({"Date": "yesterday"}, None),
        ({}, None),
    ],
)
def test_what_an_answer_says_of_the_clock(headers, hours):
    with time_machine.travel(NOON, tick=False):
        assert clock_error(headers) == (None if hours is None else hours * HOUR)


def trusted_rows(database, table):
    with database.reading() as session:
        found = session.read_all(table)
    return found.sort_values(list(found), ignore_index=True)


def clock_codes(database):
    return [problem.code for problem in clock.check_clock(database)]


@pytest.fixture
def fetch(tmp_path, services, database):
    """Fetches weather with the clock so many hours off. Gives the requests, and all problems."""
    home = write_settings(tmp_path, None, online(weather_models=[]))

    def at_true_time(true_h, error_h=0):
        services.lag = error_h * HOUR
        with time_machine.travel(at(true_h + error_h), tick=False):
            clock.read_clock(home.config, database, is_input=True)
            fetched = weather(home, services, database)
            return fetched.requests, told(fetched) + clock_codes(database)

    return at_true_time


@pytest.mark.parametrize("error_h", [72, -72])
def test_what_a_wrong_run_has_fetched_stays_and_is_not_read(fetch, services, database, error_h):
    # A clock that is ahead tries this day again, and one that is behind repeats the first run.
    services.null_days["best_match"] = {day(0)}
    fetch(-72)
    fetch(0)
    before = [trusted_rows(database, x) for x in (schema.FETCHED_WEATHER, schema.FETCHES)]
    services.gain = lambda model, lead: 1.1
    assert fetch(0.2, error_h)[1] == ["clock_wrong"]
    assert fetch(0.3, error_h) == (0, ["clock_wrong"])
    assert fetch(0.4) == (0, [])
    assert trusted_rows(database, schema.FETCHED_WEATHER).equals(before[0])
    assert trusted_rows(database, schema.FETCHES).equals(before[1])
    with database.reading() as session:
        view = schema.FETCHED_WEATHER.newest(lead_count=1, has_late_ones=True)
        read = session.read(view, "50.90,4.40", Days(day(0), day(20)), "Europe/Brussels")
    assert set(read["issued_at"]) <= set(before[0]["issued_at"])
    assert len(rows(database, "FROM fetched_weather")) > len(before[0])


def test_a_fresh_answer_of_a_run_that_is_then_refuted_is_asked_for_again(fetch, database):
    fetch(0)
    fetch(1, error_h=72)
    assert fetch(74)[1] == []
    tomorrow = trusted_rows(database, schema.FETCHED_WEATHER).query("period_start == @at(96)")
    assert tomorrow["issued_at"].max() == at(74)


def test_a_jump_without_a_witness_is_settled_by_asking(fetch, services):
    fetch(0)
    services.script = [(503, {})] * 9
    fetch(0.1, error_h=72)
    services.script = []
    assert fetch(0.2) == (1, [])


def test_a_pause_from_a_year_ahead_ends_and_a_true_one_is_kept(fetch, services):
    services.script = [(429, {}, {"Retry-After": "7200"})] * 2
    fetch(0)
    fetch(0.5, error_h=YEAR_H)
    assert "quota is spent" in fetch(1)[1][0]
    assert fetch(2.5) == (3, [])


def test_home_assistant_tells_the_time_too(tmp_path, database, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    energy_kwh = pd.Series(0.1, pd.date_range(at(-2), at(2), freq="5min"))
    with HomeAssistantServer({SOLAR: energy_kwh}) as server:
        home = write_settings(
            tmp_path, None, site_toml(place=BRUSSELS | {"home_assistant_url": server.url})
        )
        for error_h, codes in ((YEAR_H, ["clock_wrong"]), (0, [])):
            server.lag = error_h * HOUR
            with time_machine.travel(at(error_h), tick=False):
                fetch_production(HomeAssistant(), GRAPH, home.config, database)
                assert clock_codes(database) == codes
    readings = trusted_rows(database, schema.FETCHED_PRODUCTION)
    assert len(readings) == 2 + 24
    assert readings["fetched_at"].max() < at(1)


def test_a_backdated_issue_is_not_scored_and_does_not_keep_a_true_one_from_being_issued(
    tmp_path, database
):
    config = write_settings(tmp_path, None).config
    forecast = f"""
        INSERT INTO forecasts (site, date, forecast_kwh) VALUES ('roof', '{day(6)}', 7);
        INSERT INTO forecast_uncertainty (site, date) VALUES ('roof', '{day(6)}')
    """
    for hours in (0, -72, 1):
        with time_machine.travel(at(hours), tick=False):
            clock.read_clock(config, database)
            with database.writing() as session:
                if hours:
                    session.execute(forecast)
                    results.issue_forecasts(session, ["roof"], Days(day(6), day(6)), day(0))
    with database.writing() as session:
        session.execute(
            "INSERT INTO daily_production (site, date, energy_kwh, is_usable) "
            f"VALUES ('roof', '{day(6)}', 8, true)"
        )
        results.score_issued_forecasts(session, {"roof": "Europe/Brussels"})
    assert rows(database, "FROM issued_forecasts")["issued_at"].tolist() == [at(-72), at(1)]
    assert rows(database, "FROM forecast_scores")["issued_at"].tolist() == [at(1)]


def test_days_that_were_over_only_by_a_wrong_clock_are_made_again(tmp_path, database):
    home = write_settings(tmp_path, None)

    def computed(hours):
        with time_machine.travel(at(hours), tick=False):
            request = Request(Days(day(0), home.config.last_day()), is_forced=False)
            step = job.DailyStep(solar_days.STAGE)
            return job.run_step(step, home, database, request, {}).outcome.computed

    computed(72)
    assert computed(0)[schema.SOLAR_DAYS]["roof"].first <= day(5)
    assert rows(database, "FROM solar_hours")["date"].max().date() == day(6)


def test_a_jump_that_the_log_settles_is_logged_and_is_no_problem(tmp_path, database, caplog):
    home = write_settings(tmp_path, None)
    write_file(home, "forecasts", five_columns(5))
    job.read_inbox(home, database)
    for hours in (72, 0):
        with time_machine.travel(at(hours), tick=False):
            clock.read_clock(home.config, database, is_input=True)
            assert clock_codes(database) == []
    runs = rows(database, "SELECT fits_log, is_trusted FROM runs ORDER BY run_number")
    assert runs.to_numpy().tolist() == [[False, False], [True, True]]
    assert "while it showed 2025-03-18 11:00 UTC is set aside" in caplog.messages[-1]


def test_future_stamps_of_an_older_format_never_come_to_count(tmp_path, database):
    config = write_settings(tmp_path, None).config
    with database.writing() as session:
        session.execute(
            "INSERT INTO issued_forecasts (issued_at) VALUES (?), (?)", [at(-1), at(72)]
        )
    for hours in (0, 1, 100):
        with time_machine.travel(at(hours), tick=False):
            clock.read_clock(config, database)
        assert trusted_rows(database, schema.ISSUED_FORECASTS)["issued_at"].tolist() == [at(-1)]


def test_old_runs_are_forgotten_and_a_wrong_one_stays_aside(tmp_path, database, monkeypatch):
    monkeypatch.setattr(stored, "TRUSTED_RUNS_KEPT", 2)
    config = write_settings(tmp_path, None).config
    for hours in (0, 72, 1, 2, 100, 101, 102):
        with time_machine.travel(at(hours), tick=False):
            clock.read_clock(config, database)
    with database.reading() as session:
        assert stored.open_runs(session) == [Run(6, at(101)), Run(7, at(102))]
    assert rows(database, "FROM runs WHERE NOT is_trusted")["clock_at"].tolist() == [at(72)]
