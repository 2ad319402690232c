"""An answer that brings nothing new is not stored, and outdates nothing."""

from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
import time_machine

from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.store import fetched
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHED_FORECASTS, FETCHED_WEATHER, FETCHES
from fusion_pipeline_tests.homes import day, local, run, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import forecasts, online, weather


@pytest.fixture
def refresh(tmp_path, services):
    """Fetches and runs at a time. Gives the requests, the rows gained, and the days computed."""
    database = Database(None)

    def stored_count():
        with database.reading() as session:
            return session.count(FETCHED_WEATHER) + session.count(FETCHED_FORECASTS)

    def at(moment, **keys):
        count_before = stored_count()
        with time_machine.travel(moment, tick=False):
            home = write_settings(tmp_path, None, online(weather_models=[], **keys))
            requests = weather(home, services, database).requests
            requests += forecasts(home, services, ForecastSolar, database).requests
            computed = run(home, database=database).computed
        days = {days.first for by_site in computed.values() for days in by_site.values()}
        return requests, stored_count() - count_before, days

    return at


def test_the_same_answer_counts_as_new_only_on_another_day(refresh, services):
    refresh(local(0, "08:00"), forecast_solar=True)
    assert refresh(local(0, "12:00"), forecast_solar=True) == (2, 0, set())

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


def test_the_ledger_joins_old_days_that_came_whole_and_keeps_gaps_and_failures():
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
    rows = [("sky", name, day(first), day(last), *rest) for name, first, last, *rest in spans]
    with Database(None).writing() as session:
        session.insert(FETCHES, pd.DataFrame(rows, columns=FETCHES.column_names))
        fetched.join_old_fetches(session, "sky")
        made = fetched.fetches(session, "sky")
    assert sorted(made["a"]) == [
        (day(0), day(6), old, 0),
        (day(7), day(7), old, 2),
        (day(8), day(9), old, 0),
        (day(10), day(10), now, 0),
    ]
    assert made["b"] == [(day(7), day(7), old, 0)]


def test_the_ledger_does_not_grow_with_the_days_nor_after_a_week_without_runs(tmp_path, services):
    home = write_settings(tmp_path, None, online(weather_models=[]))
    database = Database(None)
    for number in (0, 1, 2, 10, 18):
        with time_machine.travel(local(number, "19:00"), tick=False):
            assert weather(home, services, database).errors == []
    with database.reading() as session:
        made = fetched.fetches(session, "Open-Meteo")["50.90,4.40 Europe/Brussels"]
    assert sorted((row.first_day, row.last_day) for row in made) == [
        (day(0), day(11)),
        (day(12), day(18)),
        (day(19), day(19)),
    ]
