import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from fusion_pipeline.forecast.walk_forward import LOOK_BACK_DAYS, validity_of, walk_forward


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


def test_the_look_back_holds_all_that_decides_a_fit():
    known = np.concatenate([np.arange(0, 130), np.arange(700, 1500, 9)])
    for day in range(700, 1600, 5):
        visible = known[(known < day) & (known >= day - LOOK_BACK_DAYS)]
        validity = validity_of(day, known, phase=3)
        assert validity_of(day, visible, phase=3) == validity
        assert set(known[validity.learns_from(known)]) <= set(visible)
