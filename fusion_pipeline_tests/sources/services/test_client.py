from datetime import UTC, datetime, timedelta

from fusion_pipeline.sources.services.client import Call, Quota, shared_connections
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import told, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import online, weather


def test_requests_share_one_client_that_keeps_no_cookies(services):
    services.script = [(200, {}, {"Set-Cookie": "who=barn"}), (200, {})]
    with shared_connections() as outer:
        for _ in range(2):
            with shared_connections() as inner:
                assert inner() is outer()
                inner().get(f"{services.url}/open_meteo/")
    assert [request.headers["Cookie"] for request in services.requests] == [None, None]
    assert outer().is_closed


def test_a_proxy_that_is_no_url_is_a_failed_request(tmp_path, services, monkeypatch):
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:port")
    fetched = weather(write_settings(tmp_path, 2, online()), services, Database(None))
    [line] = told(fetched)
    assert line.startswith("roof: Open-Meteo cannot be reached (InvalidURL).")


def test_a_spent_quota_returns_at_midnight_if_it_resets_and_else_a_day_later():
    called_at = datetime(2025, 6, 13, 15, tzinfo=UTC)
    calls = [Call(called_at, cost=1)] * 2
    sliding = Quota(2, timedelta(days=1))
    assert sliding.room_at(calls[:1], cost=1) is None
    assert sliding.room_at(calls, cost=1) == called_at + timedelta(days=1)
    assert sliding._replace(resets=True).room_at(calls, cost=1) == datetime(2025, 6, 14, tzinfo=UTC)
