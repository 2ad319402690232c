"""Out-of-sample forecasts: each day is predicted by a model fitted on earlier days only."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

QUANTILE_LEVELS = (0.1, 0.5, 0.9)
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
    model: BaseEstimator, features: pd.DataFrame, target: np.ndarray, served_on: np.ndarray
) -> pd.DataFrame:
    """`prediction`, its QUANTILE_LEVELS and `fit_day`, for the wanted rows that have a model.

    `target` is NaN where nothing may be learned. A row is predicted by the model that is in
    service on its day in `served_on`, and is not wanted where that is -1.
    """
    day, is_known = features["day"].to_numpy(), ~np.isnan(target)
    fit_day = np.where(served_on >= 0, fit_days(served_on, np.unique(day[is_known])), -1)
    predicted = np.full((len(day), 1 + len(QUANTILE_LEVELS)), np.nan)
    for on in np.unique(fit_day[fit_day >= 0]):
        is_trained = is_known & (day < on) & (day >= on - TRAIN_SPAN_DAYS)
        fitted = clone(model).fit(features[is_trained], target[is_trained])
        predicted[fit_day == on] = predict(fitted, features[fit_day == on])
    rows = pd.DataFrame(predicted, features.index, ["prediction", *QUANTILE_LEVELS])
    return rows.assign(fit_day=fit_day)[fit_day >= 0]


def predict(fitted: BaseEstimator, features: pd.DataFrame) -> np.ndarray:
    """The point forecast, and its quantiles or NaN."""
    if hasattr(fitted, "predict_with_quantiles"):
        return np.column_stack(fitted.predict_with_quantiles(features, np.array(QUANTILE_LEVELS)))
    unknown = np.full((len(features), len(QUANTILE_LEVELS)), np.nan)
    # Day by day, so that neither a sequence nor the last digit depends on the days around.
    point = np.concatenate([fitted.predict(rows) for _, rows in features.groupby("day")])
    return np.column_stack([np.maximum(point, 0), unknown])
