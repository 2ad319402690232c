"""Out-of-sample forecasts: each day is predicted by a model fitted on earlier days only."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

QUANTILE_LEVELS = (0.1, 0.5, 0.9)
MIN_TRAIN_DAYS = 14
TRAIN_SPAN_DAYS = 730
# A young model gains much from one more week, and a mature one little from a month.
YOUNG_REFIT_DAYS = 7
MATURE_REFIT_DAYS = 28
MATURE_TRAIN_DAYS = 112
# A model skips the newest days, whose logs are still coming in and would have it fitted again.
SETTLING_DAYS = 2
# A daily run spans the last days of one model and the first of the next.
FITS_KEPT = 2

LOOK_BACK_DAYS = TRAIN_SPAN_DAYS + MATURE_REFIT_DAYS + SETTLING_DAYS


class Fit(NamedTuple):
    """A pickled model, fitted on the days before `day`, that serves from `first` through `last`.

    While history is too short for a model, it has no digest and no model.
    """

    day: int
    first: int
    last: int
    digest: str | None = None
    model: bytes | None = None


def due_fit(day: int, train_days: np.ndarray, phase: int) -> Fit:
    """The fit that serves `day`, with an empty digest if there is enough to fit on.

    It follows from the calendar, the site's `phase` in it and the ascending days that can be
    learned from, so it does not depend on when a run happens.
    """
    for period, fewest in (
        (MATURE_REFIT_DAYS, MATURE_TRAIN_DAYS),
        (YOUNG_REFIT_DAYS, MIN_TRAIN_DAYS),
    ):
        first = day - (day - phase) % period
        fit = Fit(first - SETTLING_DAYS, first, first + period - 1)
        oldest, stop = np.searchsorted(train_days, [fit.day - TRAIN_SPAN_DAYS, fit.day])
        if stop - oldest >= fewest:
            return fit._replace(digest="")
    return fit


def serving(fits: list[Fit], day: int) -> Fit | None:
    return next((fit for fit in fits if fit.first <= day <= fit.last), None)


def walk_forward(
    new_model: Callable[[], Any],
    features: pd.DataFrame,
    target: np.ndarray,
    served_on: np.ndarray,
    phase: int = 0,
    fits: list[Fit] | None = None,
) -> pd.DataFrame:
    """`prediction`, its QUANTILE_LEVELS and `fit_day`, for the wanted rows that have a model.

    `target` is NaN where nothing may be learned. A row is predicted by the model that is in
    service on its day in `served_on`, and is not wanted where that is -1. What is in `fits` is
    not fitted again, and the newest fits are left in it.
    """
    day, is_known = features["day"].to_numpy(), ~np.isnan(target)
    train_days, fits = np.unique(day[is_known]), [] if fits is None else fits
    predicted, last = np.full((len(day), 2 + len(QUANTILE_LEVELS)), np.nan), -1
    for wanted in np.unique(served_on).tolist():
        if wanted <= last:
            continue
        if not (fit := serving(fits, wanted)):
            fit = due_fit(wanted, train_days, phase)
            if fit.digest is not None:
                is_trained = is_known & (day < fit.day) & (day >= fit.day - TRAIN_SPAN_DAYS)
                fit = _fitted(fit, new_model(), features[is_trained], target[is_trained])
            earlier = sorted(x for x in fits if x.first < fit.first)[1 - FITS_KEPT :]
            fits[:] = [*earlier, fit, *(x for x in fits if x.first > fit.first)]
        is_served, last = (served_on >= fit.first) & (served_on <= fit.last), fit.last
        if fit.model:
            predicted[is_served, :-1] = _predict(pickle.loads(fit.model), features[is_served])
            predicted[is_served, -1] = fit.day
    has_model = ~np.isnan(predicted[:, -1])
    return pd.DataFrame(
        predicted[has_model], features.index[has_model], ["prediction", *QUANTILE_LEVELS, "fit_day"]
    )


def _fitted(fit: Fit, model: Any, X: pd.DataFrame, y: np.ndarray) -> Fit:
    # A column that only later days have must not change what these days teach.
    X = X.dropna(axis="columns", how="all")
    digest = hashlib.sha256(X.to_numpy().tobytes() + y.tobytes()).hexdigest()[:16]
    # The last digits of a matrix product depend on its threads, and workers have fewer.
    with threadpool_limits(1):
        model.fit(X, y)
    return fit._replace(digest=f"{fit.day}-{digest}", model=pickle.dumps(model))


def _predict(fitted: Any, features: pd.DataFrame) -> np.ndarray:
    """The point forecast, and its quantiles or NaN."""
    if hasattr(fitted, "predict_with_quantiles"):
        return np.column_stack(fitted.predict_with_quantiles(features, np.array(QUANTILE_LEVELS)))
    unknown = np.full((len(features), len(QUANTILE_LEVELS)), np.nan)
    # Day by day, so that neither a sequence nor the last digit depends on the days around.
    point = np.concatenate([fitted.predict(rows) for _, rows in features.groupby("day")])
    return np.column_stack([np.maximum(point, 0), unknown])
