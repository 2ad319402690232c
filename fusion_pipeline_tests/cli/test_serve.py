"""`fusion serve` and `fusion ui`, as whole commands."""

import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from types import SimpleNamespace

import httpx
import psutil
import pytest

from fusion_pipeline.cli import serve
from fusion_pipeline.serve.keeper import as_only_server, instance_folder
from fusion_pipeline.store.archive import kept_backups
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import make_home, write_settings
from fusion_pipeline_tests.standing import free_port, is_alive, wait_for, write_module

TOKEN = "a-long-secret"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.delenv("FUSION_TOKEN", raising=False)
    return write_settings(tmp_path, 1)


@contextmanager
def serving(home, port, log_path):
    command = [sys.executable, "-m", "fusion_pipeline.cli", "serve", "--port", str(port)]
    variables = os.environ | {"FUSION_HOME": str(home.path), "FUSION_TOKEN": TOKEN}
    with (
        log_path.open("w") as log,
        subprocess.Popen(command, env=variables, stdout=log, stderr=log) as server,
    ):
        try:
            yield server
        finally:
            server.terminate()
            # pytest shows this when the test fails.
            print(log_path.read_text())


def run_statuses(home):
    path = instance_folder(home) / "history" / "runs.db"
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as runs:
            return [status for (status,) in runs.execute("SELECT status FROM runs ORDER BY id")]
    except sqlite3.OperationalError:
        return []


@pytest.mark.processes
def test_a_new_home_gets_its_forecast_served_and_sigterm_leaves_nothing(tmp_path):
    home = make_home(tmp_path / "home", days=1)
    port = free_port()
    client = httpx.Client(
        base_url=f"http://127.0.0.1:{port}", auth=("", TOKEN), trust_env=False, timeout=60
    )
    with client, serving(home, port, tmp_path / "log") as server:
        # The run cannot end while this test holds the write lock.
        with Database(home.database_path).write_lock():
            wait_for(lambda: "STARTED" in run_statuses(home))
            [problem] = client.get("/health").json()["problems"]
            assert problem == "there is no forecast yet [forecast_stale]"
            assert client.get(f"/health?token={TOKEN}", auth=None).status_code == 401
            [daemon, run] = psutil.Process(server.pid).children(recursive=True)
            assert os.getpgid(run.pid) == daemon.pid
        wait_for(lambda: "% done" in client.get("/").text)
        wait_for(lambda: run_statuses(home)[0] != "STARTED")
        assert run_statuses(home)[0] == "SUCCESS"
        assert client.get("/").content == home.report_path.read_bytes()
        assert client.get("/health").json()["age_s"] is not None
        assert client.get("/roof/forecast.json").json()["days"]
        wait_for(lambda: kept_backups(home.path))
    assert server.returncode == 0
    assert not is_alive(daemon)
    assert not is_alive(run)
    assert TOKEN not in (tmp_path / "log").read_text()


@pytest.mark.parametrize("token", [None, "", " "])
def test_an_address_beyond_loopback_needs_a_token(fusion, home, monkeypatch, token):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    if token is not None:
        monkeypatch.setenv("FUSION_TOKEN", token)
    result = fusion("serve", "--home", home.path, "--host", "0.0.0.0")
    assert result.status == 2
    assert "set FUSION_TOKEN" in result.err


@pytest.mark.parametrize("command", ["serve", "ui"])
def test_on_windows_it_points_to_the_container_at_once(fusion, tmp_path, monkeypatch, command):
    monkeypatch.setattr(serve, "sys", SimpleNamespace(platform="win32"))
    result = fusion(command, "--home", tmp_path)
    assert (result.status, "on Windows. Use the container" in result.err) == (1, True)


def test_the_add_on_s_flag_lets_its_proxy_in(fusion, home, monkeypatch):
    port = free_port()
    statuses = []

    def ask(*arguments, **options):
        statuses.append(httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False).status_code)

    monkeypatch.setattr(serve, "_keep_daemon_until", ask)
    for flags in ([], ["--ingress-proxy=127.0.0.1"]):
        monkeypatch.setenv("FUSION_TOKEN", TOKEN)
        fusion("serve", "--home", home.path, "--port", port, *flags)
    assert statuses == [401, 503]


def test_a_port_that_is_taken_is_named(fusion, home):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        result = fusion("serve", "--home", home.path, "--port", port)
    assert result.status == 2
    assert result.err == f"Error: --port: cannot use {port}: Address already in use\n"


def test_a_second_server_for_a_home_is_refused(fusion, home):
    with as_only_server(home), socket.create_server(("127.0.0.1", 0)) as first:
        result = fusion("serve", "--home", home.path, "--port", first.getsockname()[1])
    assert result.status == 1
    assert "another `fusion serve` is running for this home" in result.err


def test_broken_settings_are_named_before_anything_starts(fusion, tmp_path):
    (tmp_path / "fusion.toml").write_text("start =")
    result = fusion("serve", "--home", tmp_path)
    assert result.status == 2
    assert "fusion.toml: not valid TOML" in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["fusion.toml"]


def test_the_ui_gives_way_and_fails_when_its_webserver_ends(fusion, home, monkeypatch):
    ways = []

    def keep_daemon_until(is_over, home, gives_way):
        ways.append(gives_way)
        wait_for(is_over)

    monkeypatch.setattr(serve, "_keep_daemon_until", keep_daemon_until)
    monkeypatch.setattr(serve, "WEBSERVER_MODULE", "stand_in")
    write_module(home, "stand_in", "raise SystemExit(3)")
    result = fusion("ui", "--home", home.path, "--port", free_port())
    assert ways == [True]
    assert result.status == 1
    assert "Dagster's UI has ended with status 3" in result.err
