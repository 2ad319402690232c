import pytest
from hypothesis import settings

from fusion_pipeline_tests.homes import make_home

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_home_from_the_environment(monkeypatch):
    monkeypatch.delenv("FUSION_HOME", raising=False)
    monkeypatch.delenv("DAGSTER_HOME", raising=False)


@pytest.fixture
def short_home(tmp_path):
    """Eight days with logs and weather."""
    return make_home(tmp_path / "home", days=8)
