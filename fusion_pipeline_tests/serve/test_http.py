"""What the server hands out, what it does not, and whom it lets in."""

import os

import pytest
from starlette.requests import Request

from fusion_pipeline.publish.problems import record_problems
from fusion_pipeline.serve.access import Access, take_token
from fusion_pipeline.util import progress
from fusion_pipeline.util.heartbeat import Heartbeat
from fusion_pipeline.util.problems import Problem
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.homes import day, write_settings
from fusion_pipeline_tests.serve.published import client_of, list_sites, published_home, site_entry

TOKEN = "grün:secret"
BEARER = {"Authorization": f"Bearer {TOKEN}".encode()}


@pytest.fixture
def home(tmp_path):
    return published_home(tmp_path)


@pytest.fixture
def client(home):
    with client_of(home) as client:
        yield client


def test_each_file_comes_with_its_type_and_is_never_cached(home, client):
    for address, file, content_type in [
        ("/", "report.html", "text/html; charset=utf-8"),
        ("/sites.json", "sites.json", "application/json"),
        ("/roof/daily.csv", "roof/daily.csv", "text/csv; charset=utf-8"),
        ("/roof/forecast.json", "roof/forecast.json", "application/json"),
    ]:
        answer = client.get(address)
        assert answer.content == (home.exports / file).read_bytes()
        assert answer.headers["content-type"] == content_type
        assert answer.headers["cache-control"] == "no-store"
        assert client.head(address).headers["content-length"] == str(len(answer.content))


def test_the_report_is_compressed_for_a_client_that_asks(home, client):
    page = "<p>Süd</p>" * 1000
    write_atomically(home.report_path, page)
    compressed = client.get("/", headers={"Accept-Encoding": "gzip"})
    plain = client.get("/", headers={"Accept-Encoding": "identity"})
    assert compressed.text == plain.text == page
    assert compressed.num_bytes_downloaded < plain.num_bytes_downloaded / 10


def test_new_sites_and_new_files_are_served_at_once(home, client):
    assert client.get("/roof/daily.csv").text == "date\n"
    list_sites(home, {"roof": site_entry(), "Süd 2": site_entry()})
    write_atomically(home.exports / "roof" / "daily.csv", "newer")
    write_atomically(home.exports / "Süd 2" / "daily.csv", "south")
    assert client.get("/roof/daily.csv").text == "newer"
    assert client.get("/S%C3%BCd%202/daily.csv").text == "south"


def test_nothing_else_of_the_home_is_served(home, client):
    roof = home.exports / "roof"
    for path in ("keys.json", "exports/removed/daily.csv", "exports/roof/.draft.json"):
        write_atomically(home.path / path, "private")
    write_atomically(roof / "notes.txt", "private")
    (roof / "link.json").symlink_to(home.path / "keys.json")
    (roof / "loop.json").symlink_to(roof / "loop.json")
    (roof / "folder.json").mkdir()
    os.mkfifo(roof / "pipe.json")
    (home.exports / "linked").symlink_to(home.path)
    list_sites(home, {name: site_entry() for name in ("roof", "linked", "..")})
    for address in [
        "/fusion.toml",
        "/%2e%2e/keys.json",
        "/roof/..%2f..%2fkeys.json",
        "/linked/keys.json",
        "/removed/daily.csv",
        "/roof",
        "/roof/",
        "/roof/daily.csv/",
        "/roof/.draft.json",
        "/roof/notes.txt",
        "/roof/link.json",
        "/roof/loop.json",
        "/roof/folder.json",
        "/roof/pipe.json",
        "/roof/a%00.json",
        f"/roof/{'a' * 300}.json",
    ]:
        assert client.get(address).status_code == 404, address


def test_the_exports_may_lie_on_another_disk(home, client):
    home.exports.symlink_to(home.exports.rename(home.path / "elsewhere"))
    assert client.get("/roof/daily.csv").text == "date\n"


def test_nothing_can_be_changed(client):
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        for address in ("/", "/health", "/sites.json", "/roof/daily.csv"):
            assert client.request(method, address).status_code == 405


def test_health_gives_the_age_of_the_oldest_forecast(home, client):
    list_sites(home, {"roof": site_entry(age_hours=1), "barn": site_entry(age_hours=9)})
    answer = client.get("/health")
    assert answer.status_code == 200
    assert answer.json()["age_s"] // 3600 == 9
    assert answer.json()["problems"] == []


def test_health_fails_and_names_each_site_that_is_stale_or_without_forecast(home, client):
    stale = site_entry(age_hours=5, fresh_for_hours=-1)
    new = {"issued_at": None, "stale_at": None, "timezone": "UTC"}
    for entry, problem in [
        (stale, f"barn: the forecast is stale since {stale['stale_at']}"),
        (new, "barn: there is no forecast yet"),
    ]:
        list_sites(home, {"roof": site_entry(), "barn": entry})
        answer = client.get("/health")
        assert answer.status_code == 503
        assert answer.json()["problems"] == [f"{problem} [forecast_stale]"]


def test_a_forecast_from_the_future_is_not_healthy_and_has_no_negative_age(home, client):
    list_sites(home, {"roof": site_entry(age_hours=-72)})
    answer = client.get("/health")
    assert (answer.status_code, answer.json()["age_s"]) == (503, 0)
    assert answer.json()["problems"][0].endswith("[clock_wrong]")


@pytest.mark.parametrize(("code", "status"), [("file_unreadable", 200), ("weather_missing", 503)])
def test_health_lists_a_warning_and_fails_for_an_error(home, client, code, status):
    record_problems(home, {"finder": [Problem(code, "Look.", "roof", day(0))]})
    answer = client.get("/health")
    assert answer.status_code == status
    assert answer.json()["problems"] == [f"roof: Look. (since 10 March 2025) [{code}]"]


def test_a_damaged_list_of_sites_is_not_healthy(home, client):
    without_zone = '{"roof": {"issued_at": "2025-01-01T00:00", "stale_at": "2999-01-01T00:00"}}'
    for text in ("{", "[]", "{}", '{"roof": {}}', without_zone):
        write_atomically(home.site_list_path, text)
        assert client.get("/health").status_code == 503, text


def test_a_new_home_says_that_it_has_no_forecast_yet(tmp_path):
    with client_of(write_settings(tmp_path, 1)) as client:
        for address in ("/", "/sites.json", "/health"):
            answer = client.get(address)
            assert answer.status_code == 503
            assert "no forecast yet" in answer.text


def test_a_new_home_s_page_follows_the_first_run_beside_any_problem(tmp_path):
    home = write_settings(tmp_path, 1)
    heartbeat = Heartbeat.named("run-1", tmp_path / "dagster")
    with client_of(home) as client, heartbeat.showing_status():
        page = client.get("/").text
        assert "Gathering the readings" in page
        assert 'data-refresh-s="5"' in page
        with progress.step("ai_forecasts"), progress.part(3, 4, of=4):
            assert 'value="50"' in client.get("/").text
            record_problems(home, {"finder": [Problem("readings_missing", "<!-- progress -->")]})
            page = client.get("/").text
            assert (page.count("50 % done"), "Readings are missing" in page) == (1, True)
            heartbeat.status_file.write_text("[")
            assert "Waiting for a run" in client.get("/").text


def test_a_watchdog_needs_no_token_and_no_forecast(tmp_path):
    with client_of(write_settings(tmp_path, 1), TOKEN.encode()) as client:
        assert client.get("/alive").status_code == 200
        assert client.get("/alive/daily.csv").status_code == 401


def test_the_ingress_proxy_is_known_by_its_address_and_not_by_its_headers(home):
    headers = {"X-Ingress-Path": "/api/hassio_ingress/a", "X-Forwarded-For": "127.0.0.2"}
    with client_of(home, TOKEN.encode(), ingress_proxy="127.0.0.2") as client:
        assert client.get("/", headers=headers).status_code == 401
        assert client.get("/", headers=BEARER).status_code == 200
    with client_of(home, TOKEN.encode(), ingress_proxy="127.0.0.1") as client:
        assert client.get("/", headers=headers | {"Host": "home.example"}).status_code == 200


@pytest.fixture
def guarded(home):
    with client_of(home, TOKEN.encode()) as client:
        yield client


def test_loopback_answers_only_to_its_own_names(client):
    for host in ("localhost", "LocalHost:9000", "127.0.0.1:8321", "[::1]", "[::1]:8321"):
        assert client.get("/", headers={"Host": host}).status_code == 200, host
    for host in ("a.example", "localhost.example", "127.0.0.1.example", "localhost:1@x", ""):
        assert client.get("/", headers={"Host": host}).status_code == 400, host


def test_the_token_does_not_excuse_a_foreign_name_on_loopback(guarded):
    assert guarded.get("/", headers=BEARER | {"Host": "a.example"}).status_code == 400


def request_with(**headers):
    pairs = [(name.encode(), value.encode()) for name, value in headers.items()]
    return Request({"type": "http", "path": "/", "headers": pairs, "client": ("192.0.2.1", 1)})


def test_another_address_answers_to_any_name_with_the_token():
    access = Access(is_loopback=False, token=b"secret")
    assert access.refusal(request_with(host="solar.lan", authorization="Bearer secret")) is None
    assert access.refusal(request_with(host="localhost")).status_code == 401


def test_every_address_needs_the_token_as_bearer_or_password(guarded):
    for address in ("/", "/health", "/sites.json", "/roof/daily.csv"):
        refused = guarded.get(address)
        assert refused.status_code == 401
        assert refused.headers["www-authenticate"].startswith("Basic ")
        assert guarded.get(address, headers=BEARER).status_code == 200
        assert guarded.get(address, auth=("anyone", TOKEN)).status_code == 200
    assert guarded.get("/roof/absent.csv").status_code == 401


def test_a_wrong_or_malformed_token_is_refused(guarded):
    token = TOKEN.encode()
    for header in [
        b"",
        b"Bearer",
        b"Bearer " + token[:-1],
        b"Bearer " + token + b"x",
        b"Bearer \xff\xfe",
        b"Basic " + token,
        b"Basic abc",
        b"Digest " + token,
        token,
    ]:
        assert guarded.get("/", headers={"Authorization": header}).status_code == 401, header
    assert guarded.get("/", auth=(TOKEN, "")).status_code == 401


@pytest.mark.parametrize(("value", "token"), [("", None), (" \n", None), ("ü\n", "ü".encode())])
def test_the_token_is_taken_out_of_the_environment(monkeypatch, value, token):
    monkeypatch.setenv("FUSION_TOKEN", value)
    assert take_token() == token
    assert "FUSION_TOKEN" not in os.environ
