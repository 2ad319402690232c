"""Out-of-sample forecasts: each day is predicted by a model fitted on earlier days only."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

MIN_TRAIN_DAYS = 14
TRAIN_SPAN_DAYS = 730
# A young model gains much from one more week, and a mature one little from a month.
YOUNG_REFIT_DAYS = 7
MATURE_REFIT_DAYS = 28
MATURE_TRAIN_DAYS = 112

LOOK_BACK_DAYS = TRAIN_SPAN_DAYS + MATURE_REFIT_DAYS


def fit_days(days: np.ndarray, train_days: np.ndarray) -> np.ndarray:
    """The day on which the model for each of `days` is fitted, or -1 while history is short.

    It follows from the calendar and from `train_days`, the ascending days that can be learned
    from, so it does not depend on when a run happens.
    """

    def known_days(on: np.ndarray) -> np.ndarray:
        return np.searchsorted(train_days, on) - np.searchsorted(train_days, on - TRAIN_SPAN_DAYS)

    mature, young = days - days % MATURE_REFIT_DAYS, days - days % YOUNG_REFIT_DAYS
    fit_day = np.where(known_days(mature) >= MATURE_TRAIN_DAYS, mature, young)
    return np.where(known_days(fit_day) >= MIN_TRAIN_DAYS, fit_day, -1)


def walk_forward(
    model: BaseEstimator,
    features: pd.DataFrame,
    target: pd.Series,
    day: np.ndarray,
    is_wanted: np.ndarray,
) -> pd.DataFrame:
    """`prediction` and `fit_day` for the wanted rows that a model exists for.

    `day` is each row's day number, and `target` is NaN where nothing may be learned.
    """
    is_known = target.notna().to_numpy()
    fit_day = np.where(is_wanted, fit_days(day, np.unique(day[is_known])), -1)
    prediction = np.full(len(day), np.nan)
    for on in np.unique(fit_day[fit_day >= 0]):
        is_trained = is_known & (day < on) & (day >= on - TRAIN_SPAN_DAYS)
        fitted = clone(model).fit(features[is_trained], target[is_trained])
        prediction[fit_day == on] = fitted.predict(features[fit_day == on])
    predicted = pd.DataFrame({"prediction": prediction, "fit_day": fit_day}, features.index)
    return predicted[fit_day >= 0]
