"""Who is let in."""

import os

import pytest
from starlette.datastructures import Headers

from fusion_pipeline.serve.http import Access, take_token
from fusion_pipeline_tests.serve.published import client_of, published_home

TOKEN = "grün:secret"
BEARER = {"Authorization": f"Bearer {TOKEN}".encode()}


@pytest.fixture
def client(tmp_path):
    with client_of(published_home(tmp_path), TOKEN.encode()) as client:
        yield client


def test_loopback_answers_only_to_its_own_names(tmp_path):
    with client_of(published_home(tmp_path)) as client:
        for host in ("localhost", "LocalHost:9000", "127.0.0.1:8321", "[::1]", "[::1]:8321"):
            assert client.get("/", headers={"Host": host}).status_code == 200, host
        for host in ("a.example", "localhost.example", "127.0.0.1.example", "localhost:1@x", ""):
            assert client.get("/", headers={"Host": host}).status_code == 400, host


def test_the_token_does_not_excuse_a_foreign_name_on_loopback(client):
    assert client.get("/", headers=BEARER | {"Host": "a.example"}).status_code == 400


def test_another_address_answers_to_any_name_with_the_token():
    access = Access(is_loopback=False, token=b"secret")
    assert access.refusal(Headers({"host": "solar.lan", "authorization": "Bearer secret"})) is None
    assert access.refusal(Headers({"host": "localhost"})).status_code == 401


def test_every_address_needs_the_token_as_bearer_or_password(client):
    for address in ("/", "/health", "/sites.json", "/roof/daily.csv"):
        refused = client.get(address)
        assert refused.status_code == 401
        assert refused.headers["www-authenticate"].startswith("Basic ")
        assert client.get(address, headers=BEARER).status_code == 200
        assert client.get(address, auth=("anyone", TOKEN)).status_code == 200
    assert client.get("/roof/absent.csv").status_code == 401


def test_a_wrong_or_malformed_token_is_refused(client):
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
        assert client.get("/", headers={"Authorization": header}).status_code == 401, header
    assert client.get("/", auth=(TOKEN, "")).status_code == 401


@pytest.mark.parametrize(("value", "token"), [("", None), (" \n", None), ("ü\n", "ü".encode())])
def test_the_token_is_taken_out_of_the_environment(monkeypatch, value, token):
    monkeypatch.setenv("FUSION_TOKEN", value)
    assert take_token() == token
    assert "FUSION_TOKEN" not in os.environ
