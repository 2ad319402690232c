"""A request that always fails holds up no other."""

from datetime import timedelta

import pytest
import time_machine

from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline_tests.homes import day, local, told, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import online, rows, weather

FAILED = (500, {})


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(OpenMeteo, "history_chunk_days", 2)


def fail(services, service, is_bad, answer=FAILED):
    """Returns the list of the requests that are failed."""
    served = getattr(services, service)
    failed = []

    def serve(request, **more):
        if request.service != service or not is_bad(request.query):
            return served(request, **more)
        failed.append(request)
        return answer

    setattr(services, service, serve)
    return failed


def fetched_days(database):
    """By subject, the numbers of the days that have come."""
    days = {}
    for row in rows(database, "FROM fetches").itertuples():
        first, last = ((x.date() - day(0)).days for x in (row.first_day, row.last_day))
        days.setdefault(row.subject, set()).update(range(first, last + 1))
    return days


@pytest.mark.parametrize("answer", [FAILED, (200, b"garbage"), (400, {"error": True}), 0.0])
def test_the_other_chunks_come_in_the_same_run(tmp_path, services, database, answer):
    fail(services, "open_meteo_history", lambda query: query["end_date"] == str(day(3)), answer)
    home = write_settings(tmp_path, 4, online(weather_models=["icon_seamless"]))
    assert len(told(weather(home, services, database))) == 1
    assert list(fetched_days(database).values()) == [{0, 1}] * 3


def test_a_failing_chunk_is_asked_for_ever_less_and_is_a_problem_for_a_month(
    tmp_path, services, database
):
    def is_bad(query):
        return query["end_date"] == str(day(1)) and "temperature_2m" in query["hourly"]

    failed = fail(services, "open_meteo_history", is_bad)
    home = write_settings(tmp_path, 2, online(weather_models=[]))
    tries = []
    messages = []
    for hours in (0, 1, 8, 9, 10, 29 * 24, 31 * 24, 40 * 24):
        with time_machine.travel(local(9, "12:00") + timedelta(hours=hours), tick=False):
            messages.append(told(weather(home, services, database)))
        tries.append(len(failed))
        failed.clear()
    assert tries == [3, 1, 1, 0, 1, 1, 0, 1]
    assert "answered 500" in messages[0][0]
    assert messages == [messages[0]] * 6 + [[]] * 2


def test_later_days_do_not_join_a_failing_chunk_and_its_own_come_once_it_is_mended(
    tmp_path, services, database
):
    bad_days = {str(day(-1))}
    fail(services, "open_meteo_history", lambda query: query["start_date"] in bad_days)
    for day_count in (1, 2):
        home = write_settings(tmp_path, day_count, online(weather_models=[]))
        assert told(weather(home, services, database))
    assert list(fetched_days(database).values()) == [{1}] * 2
    bad_days.clear()
    assert told(weather(home, services, database)) == []
    assert list(fetched_days(database).values()) == [{0, 1}] * 2
    assert rows(database, "FROM failed_fetches").empty


@time_machine.travel(local(0, "12:00"), tick=False)
def test_places_that_fail_do_not_keep_the_others_from_their_coming_days(
    tmp_path, services, database
):
    fail(services, "open_meteo", lambda query: float(query["latitude"]) < 52)
    sites = "".join(online(f"at {x}", latitude=x, weather_models=[]) for x in (50, 51, 52))
    home = write_settings(tmp_path, None, sites)
    # The first run takes two failures in a row for a service that is down.
    weather(home, services, database)
    assert [x.site for x in weather(home, services, database).problems] == ["at 50", "at 51"]
    assert fetched_days(database)["52.00,4.40 Europe/Brussels"] == {0, 1}


def test_a_service_that_is_down_gets_one_request_beyond_the_first_one_s_tries(
    tmp_path, services, database
):
    services.script = [(503, {})] * 99
    home = write_settings(tmp_path, None, online() + online("far", latitude=52))
    with time_machine.travel(local(9, "12:00"), tick=False):
        assert len(told(weather(home, services, database))) == 2
    assert len(services.requests) == 1 + len(client.PAUSES_S) + 1
