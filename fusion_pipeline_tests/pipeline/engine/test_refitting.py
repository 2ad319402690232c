"""A fit that fails leaves the physics, is tried once in each run, and leaves no trace."""

from typing import ClassVar

import pytest

from fusion_pipeline.pipeline.stages import ai_forecasts
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FORECASTS
from fusion_pipeline_tests.homes import assert_same_tables, make_home, run, stage_tables
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

# The models of this roof are valid from day 20 and from day 27.
DAYS, FIRST = 29, 20


class Fickle:
    fits: ClassVar[list[int]] = []
    is_broken = True

    def fit(self, X, y):
        self.fits.append(len(y))
        if self.is_broken:
            raise MemoryError
        self.share_ = y.sum() / X["physics"].sum()

    def predict(self, X):
        return self.share_ * X["physics"].to_numpy()


@pytest.fixture(autouse=True)
def fickle_model(monkeypatch):
    monkeypatch.setattr(ai_forecasts, "day_ahead_model", lambda *settings: Fickle())
    monkeypatch.setattr(Fickle, "fits", [])


def test_it_is_tried_once_in_each_run_until_it_works(tmp_path, monkeypatch):
    home, database = make_home(tmp_path, DAYS), Database(None)
    assert not run(home, database=database).failures
    assert len(Fickle.fits) == 2

    assert FORECASTS not in run(home, database=database).computed
    assert len(Fickle.fits) == 3
    tables = stage_tables(database)
    ai = tables["ai_forecasts"]
    assert ai["fit_error"].dropna().to_dict() == dict.fromkeys(range(FIRST, DAYS), "MemoryError()")
    assert set(ai["source"]) == {"physics"}
    assert (tables["forecasts"]["forecast_kwh"] > 0).sum() == DAYS

    monkeypatch.setattr(Fickle, "is_broken", False)
    run(home, database=database)
    mended = stage_tables(database)
    assert set(mended["ai_forecasts"]["source"][FIRST:]) == {"model"}
    assert_same_tables(on_frames(home), mended)
