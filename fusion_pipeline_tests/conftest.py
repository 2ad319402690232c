import gc
import signal
import sys
from functools import cache
from types import SimpleNamespace

import duckdb
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from fusion_pipeline.cli import main
from fusion_pipeline.config.services import SERVICES
from fusion_pipeline.pipeline.engine import planning
from fusion_pipeline.roof import geometry
from fusion_pipeline.solar import geometry as solar_geometry
from fusion_pipeline.sources.services import client, solcast
from fusion_pipeline_tests.homes import make_home
from fusion_pipeline_tests.services import Services

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure():
    # A script's background job ignores SIGINT, and a test that waits for it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    # The tests of the whole job are long. At the end, one would leave the other core idle.
    items.sort(key=lambda item: item.path.parent.name != __package__)


def pytest_collection_finish():
    # What the imports made lives to the end, and would be scanned by every garbage collection.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_each_worker():
    """The tests' queries are tiny, and the workers already fill the cores."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        connect = duckdb.connect

        def one_thread(database=":memory:", **options):
            return connect(database, **{"config": {"threads": 1}} | options)

        patch.setattr(duckdb, "connect", one_thread)
        yield


@pytest.fixture(autouse=True, scope="session")
def the_sun_and_the_angles_computed_once():
    """Most homes share their days and their first weeks of log. Nothing in either is random."""
    fit_orientation = geometry.fit_orientation
    orientations = {}

    def remembered_orientation(site, hours):
        numbers = hours.select_dtypes("number").to_numpy().tobytes()
        key = (planning.METHOD_VERSION, site, hours["period_start"].iloc[0], numbers)
        if key not in orientations:
            orientations[key] = fit_orientation(site, hours)
        return orientations[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(geometry, "fit_orientation", remembered_orientation)
        patch.setattr(solar_geometry, "_geocentric", cache(solar_geometry._geocentric))
        yield


@pytest.fixture(autouse=True)
def nothing_from_the_environment(monkeypatch):
    for variable in (
        "FUSION_HOME",
        "DAGSTER_HOME",
        *(service.key_variable for service in SERVICES),
    ):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture
def services(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(client, "PAUSES_S", (0, 0))
    monkeypatch.setattr(solcast, "BUSY_PAUSES_S", (0,) * len(solcast.BUSY_PAUSES_S))
    server = Services()
    yield server
    server.stop()


@pytest.fixture
def short_home(tmp_path):
    """Eight days with logs and weather."""
    return make_home(tmp_path / "home", days=8)


@pytest.fixture
def fusion(monkeypatch, capsys):
    """Runs the command in this process."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fusion", *map(str, arguments)])
        with pytest.raises(SystemExit) as exited:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=exited.value.code, out=out, err=err)

    return call
