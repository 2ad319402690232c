import os
import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from threadpoolctl import threadpool_info

from fusion_pipeline.forecast.learned_model import ForestEnsemble
from fusion_pipeline.forecast.walk_forward import (
    LOOK_BACK_DAYS,
    MIN_JOBS_FOR_PROCESSES,
    PickledModel,
    in_parallel,
    validity_of,
    walk_forward,
)
from fusion_pipeline.pipeline.stages.ai_forecasts import site_features
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site, roof_history


class LastDaySeen(BaseEstimator):
    def fit(self, X, y):
        self.last_ = y.max()
        return self

    def predict(self, X):
        return np.full(len(X), self.last_)


def test_every_prediction_is_out_of_sample_and_recent():
    day = np.arange(1400, 1700)
    rows = pd.DataFrame({"day": day})
    predictions, _ = walk_forward(LastDaySeen, rows, 1.0 * day, day)
    age_days = (rows["day"] - predictions.point).dropna()
    assert age_days.index.tolist() == list(range(21, 300))
    assert (age_days.min(), age_days[:90].max(), age_days.max()) == (3, 9, 30)


def test_the_last_two_fits_are_kept_for_the_next_run():
    days = np.arange(1400, 1456)
    _, fits = walk_forward(LastDaySeen, pd.DataFrame({"day": days}), 1.0 * days, days)
    assert [fit.validity for fit in fits if fit.model] == [(1442, 1448), (1449, 1455)]


class FailsOnOneWeek(LastDaySeen):
    def fit(self, X, y):
        if y.max() == 1446:
            raise MemoryError("no room")
        return super().fit(X, y)


DAYS = np.arange(1400, 1456)
ROWS = pd.DataFrame({"day": DAYS})


def test_a_fit_that_raises_costs_only_its_own_days_and_is_not_kept():
    sound, _ = walk_forward(LastDaySeen, ROWS, 1.0 * DAYS, DAYS)
    predictions, fits = walk_forward(FailsOnOneWeek, ROWS, 1.0 * DAYS, DAYS)
    np.testing.assert_equal(predictions.point, np.where(DAYS < 1449, sound.point, np.nan))
    assert predictions.fit_error.tolist() == [None] * 49 + ["MemoryError('no room')"] * 7
    assert [fit.validity for fit in fits] == [(1442, 1448)]


def test_a_model_that_cannot_be_made_says_why():
    predictions, _ = walk_forward(lambda: 1 / 0, ROWS, 1.0 * DAYS, DAYS)
    assert predictions.fit_error[-1].startswith("ZeroDivisionError")


@pytest.mark.parametrize(
    ("content", "error"),
    [(b"no pickle", "UnpicklingError"), (pickle.dumps(LastDaySeen()), "AttributeError")],
    ids=["unpickling", "predicting"],
)
def test_a_kept_model_that_fails_is_dropped_and_then_fitted_anew(content, error):
    arguments = (LastDaySeen, ROWS, 1.0 * DAYS, np.where(DAYS == 1455, DAYS, np.nan))
    sound, [fit] = walk_forward(*arguments)
    broken = fit._replace(model=PickledModel("digest", content))
    predictions, fits = walk_forward(*arguments, fits=[broken])
    assert predictions.fit_error[-1].startswith(error)
    np.testing.assert_equal(walk_forward(*arguments, fits=fits)[0], sound)


def test_the_look_back_holds_all_that_decides_a_fit():
    known = np.concatenate([np.arange(0, 130), np.arange(700, 1500, 9)])
    for today in range(700, 1600, 5):
        visible = known[(known < today) & (known >= today - LOOK_BACK_DAYS)]
        validity = validity_of(today, known, phase=3)
        assert validity_of(today, visible, phase=3) == validity
        assert set(known[validity.learns_from(known)]) <= set(visible)


def test_forests_on_several_cores_give_the_same_numbers_and_keep_the_same_fits():
    hours = solar_hours(make_site(), Days(day(0), day(44)))
    weather, log = roof_history(45)
    features = site_features(make_site(), hours, weather[["ghi"]], np.zeros(len(hours)))
    arguments = (ForestEnsemble, features, log["power_kw"].to_numpy(), features["day"].to_numpy())
    filters = list(warnings.filters)
    alone, fits_alone = walk_forward(*arguments, cores=1)
    together, fits_together = walk_forward(*arguments, cores=3)
    np.testing.assert_equal(together, alone)
    assert len(np.unique(alone.trained_before[~np.isnan(alone.point)])) >= 4
    assert [(x.validity, x.model.digest) for x in fits_together] == [
        (x.validity, x.model.digest) for x in fits_alone
    ]
    assert warnings.filters == filters


def test_jobs_in_threads_run_at_the_same_time():
    meeting = threading.Barrier(2, timeout=20)
    assert sorted(in_parallel([meeting.wait] * 2, cores=2, suits_threads=True)) == [0, 1]


@pytest.mark.parametrize(
    ("job_count", "is_here"), [(MIN_JOBS_FOR_PROCESSES - 1, True), (MIN_JOBS_FOR_PROCESSES, False)]
)
def test_many_other_jobs_go_to_processes_with_one_thread_each(job_count, is_here):
    # As a local function, it spares the processes this module's slow imports.
    def where_and_how():
        np.ones((2, 2)) @ np.ones(2)
        return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    answers = in_parallel([where_and_how] * job_count, cores=2, suits_threads=False)
    assert [(pid == os.getpid(), threads) for pid, threads in answers] == [
        (is_here, {1})
    ] * job_count
