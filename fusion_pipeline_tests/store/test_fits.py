import shutil

import pytest

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.forecast.learned_model import ForestEnsemble
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import ai_forecasts
from fusion_pipeline.store import cache
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    kept_open,
    make_home,
    on_days,
    roof_history,
    stage_tables,
    write_file,
)

# This roof's first model is valid from day 20 through day 26, and learns through day 17.
FIRST, LAST, LAST_TRAINED = 20, 26, 17
_, LOG = roof_history(LAST + 1)


@pytest.fixture
def fitted(monkeypatch):
    """The last training day of each fit."""
    days, fit = [], ForestEnsemble.fit
    monkeypatch.setattr(
        ForestEnsemble, "fit", lambda self, X, y: days.append(X["day"].max()) or fit(self, X, y)
    )
    return days


def evening(home, number, log=LOG, database=None):
    """The AI forecast through that day. Each evening's log lacks its last hours until the next."""
    write_file(home, "production", log[on_days(log, 0, number - 1)][:-3])
    database = database or Database(home.database_path)
    request = Request(Days(day(0), day(number)), is_forced=False)
    with kept_open(home):
        job.read_inbox(home, database)
        assert not job.run_stage(ai_forecasts.STAGE, home, database, request).failures
    return database


@pytest.fixture(scope="module")
def home_with_a_model(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("with_a_model"), LAST + 1)
    evening(home, FIRST)
    return home


@pytest.fixture
def home(home_with_a_model, tmp_path):
    return Home.load(shutil.copytree(home_with_a_model.path, tmp_path / "home"))


def test_one_fit_serves_a_week_of_evenings(home, fitted):
    evening(home, FIRST + 1)
    database = evening(home, LAST)
    assert fitted == []
    assert stage_tables(database)["ai_forecasts"]["fitted_on"][FIRST:].count() == 7


def test_a_corrected_log_fits_again(home, fitted):
    corrected = LOG.assign(power_kw=LOG["power_kw"].mask(on_days(LOG, 5), 0))
    database = evening(home, FIRST, corrected)
    assert fitted == [day(LAST_TRAINED).toordinal()]
    fresh = evening(home, FIRST, corrected, Database(None))
    assert_same_tables(stage_tables(fresh), stage_tables(database))


@pytest.mark.parametrize("mishap", ["none", "deleted", "damaged", "upgraded", "code_changed"])
def test_the_cache_is_disposable(tmp_path, home, fitted, monkeypatch, mishap):
    database = Database(home.database_path)
    before = stage_tables(database)
    if mishap == "deleted":
        shutil.rmtree(home.path / "cache")
    elif mishap == "damaged":
        for path in home.path.glob("cache/*/*"):
            path.write_bytes(path.read_bytes()[:-9])
    elif mishap == "upgraded":
        monkeypatch.setattr(cache, "LIBRARIES", (*cache.LIBRARIES, "pytest"))
    elif mishap == "code_changed":
        no_bytecode = shutil.ignore_patterns("__pycache__")
        package = shutil.copytree(cache.PACKAGE_FOLDER, tmp_path / "package", ignore=no_bytecode)
        (package / "forecast" / "learned_model.py").write_text("# Another roof")
        monkeypatch.setattr(cache, "PACKAGE_FOLDER", package)
    request = Request(Days(day(FIRST), day(FIRST)), is_forced=True)
    job.run_stage(ai_forecasts.STAGE, home, database, request)
    assert len(fitted) == (mishap != "none")
    assert_same_tables(before, stage_tables(database))
