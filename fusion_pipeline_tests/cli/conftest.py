import io

import pytest

from fusion_pipeline import job
from fusion_pipeline_tests.home_assistant_server import SOLAR, TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import kept_open


@pytest.fixture
def without_dagster(monkeypatch):
    """The commands run the same steps without Dagster, whose records take seconds."""

    def run_job(home, request):
        services = job.connect_services(home.config)
        with kept_open(home) as database:
            outcome = job.run_steps(job.STEPS, home, database, request, services)
        assert not outcome.failures

    monkeypatch.setattr("fusion_pipeline.serve.launch.run_job", run_job)


@pytest.fixture
def server(monkeypatch):
    """A Home Assistant whose Energy dashboard has a solar source, and nobody at the terminal."""
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with HomeAssistantServer({}) as server:
        server.solar = [SOLAR]
        yield server
