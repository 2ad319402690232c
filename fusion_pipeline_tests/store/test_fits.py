import shutil

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.forecast.ensemble import ForestEnsemble
from fusion_pipeline.store import cache
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    backfill,
    day,
    make_home,
    on_days,
    roof_history,
    run,
    run_in_memory,
    stage_tables,
    write_file,
)

_, LOG = roof_history(36)


@pytest.fixture
def fitted(monkeypatch):
    """The last training day of each fit."""
    days, fit = [], ForestEnsemble.fit
    monkeypatch.setattr(
        ForestEnsemble, "fit", lambda self, X, y: days.append(X["day"].max()) or fit(self, X, y)
    )
    return days


def test_a_week_of_evenings_fits_once_and_a_corrected_log_fits_again(tmp_path, fitted):
    home = make_home(tmp_path, 36)
    for number in range(28, 36):
        fitted[:] = fitted if number > 29 else []
        # Each evening's log also brings the last hours of the day before.
        write_file(home, "production", LOG[on_days(LOG, 0, number - 1)][:-3])
        run(home, day(number))
    assert len(fitted) == 1
    write_file(home, "production", LOG.assign(power_kw=LOG["power_kw"].mask(on_days(LOG, 5), 0)))
    run(home)
    assert_same_tables(run_in_memory(home), stage_tables(Database(home.database_path)))


@pytest.fixture(scope="module")
def home_with_a_model(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("with_a_model"), 26)
    run(home)
    return home


@pytest.mark.parametrize("mishap", ["none", "deleted", "damaged", "upgraded", "code_changed"])
def test_the_cache_is_disposable(tmp_path, home_with_a_model, fitted, monkeypatch, mishap):
    home = Home.load(shutil.copytree(home_with_a_model.path, tmp_path / "home"))
    before = stage_tables(Database(home.database_path))
    if mishap == "deleted":
        shutil.rmtree(home.path / "cache")
    elif mishap == "damaged":
        for path in home.path.glob("cache/*/*"):
            path.write_bytes(path.read_bytes()[:-9])
    elif mishap == "upgraded":
        monkeypatch.setattr(cache, "LIBRARIES", (*cache.LIBRARIES, "pytest"))
    elif mishap == "code_changed":
        models = shutil.copytree(cache.PACKAGE_FOLDER, tmp_path / "models")
        (models / "forecast" / "roof_model.py").write_text("# Another roof")
        monkeypatch.setattr(cache, "PACKAGE_FOLDER", models)
    fitted.clear()
    backfill(home, Days(day(25), day(25)))
    assert len(fitted) == (mishap != "none")
    assert_same_tables(before, stage_tables(Database(home.database_path)))
