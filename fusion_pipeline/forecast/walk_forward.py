"""Out-of-sample forecasts: each day is predicted by a model fitted on earlier days only.

A fit is valid for a week or four, and several fits may run in parallel, to the same numbers as on
one core. One that fails costs only its own days their prediction.

Days are integers, as `date.toordinal` gives them.
"""

import hashlib
import logging
import pickle
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fusion_pipeline.config import Site
from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import cause_of
from fusion_pipeline.util.quantiles import NAMED_LEVELS

log = logging.getLogger(__name__)

Result = TypeVar("Result")
# Takes rows of features, and gives them as they are known when a day begins.
Restate = Callable[[pd.DataFrame, int], pd.DataFrame]

# Each fit holds its own training rows, so this bounds the memory. By judgement.
MAX_CORES = 8
# Starting a process takes as long as a few fits. By judgement, so many repay that.
MIN_JOBS_FOR_PROCESSES = 8
# Between two trees a thread needs Python's lock for a moment. By default it waits 5 ms for that.
THREAD_SWITCH_S = 0.0001


def retraining_phase(site: Site) -> int:
    """The site's offset in the calendar of fits, in days, which spreads a fleet's fits evenly.

    It goes by the first roof, so a new name or a later array changes nothing.
    """
    orientations = [(array.tilt, array.azimuth) for array in site.first_arrays]
    roof = (site.latitude, site.longitude, orientations)
    return zlib.crc32(repr(roof).encode()) % MATURE_REFIT_DAYS


def in_parallel(
    jobs: Sequence[Callable[[], Result]], cores: int, suits_threads: bool
) -> list[Result]:
    """Each job's result, from threads if the work `suits_threads`, or else from processes."""
    count = min(cores, len(jobs), MAX_CORES)
    is_worth_it = count > 1 and (suits_threads or len(jobs) >= MIN_JOBS_FOR_PROCESSES)
    # The last digits of a matrix product depend on its threads, so it gets one wherever it runs.
    with threadpool_limits(1):
        if not is_worth_it:
            return list(progress.counted((job() for job in jobs), len(jobs)))
        with _in_threads() if suits_threads else _in_processes():
            parallel = joblib.Parallel(count, batch_size=1, return_as="generator")
            results = parallel(joblib.delayed(job)() for job in jobs)
            return list(progress.counted(results, len(jobs)))


@contextmanager
def _in_threads() -> Iterator[None]:
    usual_switch_s = sys.getswitchinterval()
    sys.setswitchinterval(THREAD_SWITCH_S)
    try:
        # scikit-learn swaps the filters for warnings, and two threads could leave them mixed up.
        with warnings.catch_warnings(), joblib.parallel_config("threading"):
            yield
    finally:
        sys.setswitchinterval(usual_switch_s)


@contextmanager
def _in_processes() -> Iterator[None]:
    # Without `max_nbytes`, joblib would pass large arrays through files.
    with joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=None):
        yield


# These are the default method's, which was chosen on the five sites of docs/accuracy.md.
MIN_TRAIN_DAYS = 14
TRAIN_SPAN_DAYS = 730
# A young model gains much from one more week, and a mature one little from a month. The short
# period of validity must fit a whole number of times into the long one.
YOUNG_REFIT_DAYS = 7
MATURE_REFIT_DAYS = 28
MATURE_TRAIN_DAYS = 112
# A model skips the newest days, whose logs are still coming in and would have it fitted again.
SETTLING_DAYS = 2
# A daily run spans the last days of one model and the first of the next.
FITS_KEPT = 2

LOOK_BACK_DAYS = TRAIN_SPAN_DAYS + MATURE_REFIT_DAYS + SETTLING_DAYS


class Validity(NamedTuple):
    """A fit's period of validity: it forecasts the days from `first` through `last`."""

    first: int
    last: int

    @property
    def trained_before(self) -> int:
        """The day after the last one that the fit may learn from."""
        return self.first - SETTLING_DAYS

    def learns_from(self, days: np.ndarray) -> np.ndarray:
        """Whether each of `days` lies in the fit's training span."""
        return (days >= self.trained_before - TRAIN_SPAN_DAYS) & (days < self.trained_before)


class PickledModel(NamedTuple):
    """A fitted model. `digest` is of its training data, and names its file in the cache."""

    digest: str
    content: bytes


class Fit(NamedTuple):
    """A period of validity, and its model: None if there were too few days to learn from."""

    validity: Validity
    model: PickledModel | None


class Predictions(NamedTuple):
    """By row, in the target's unit, and NaN where nothing was predicted.

    `quantiles` has a column for each of NAMED_LEVELS. `trained_before` is that of the row's fit.
    `fit_error` is why that fit or its prediction failed, and otherwise None.
    """

    point: np.ndarray
    quantiles: np.ndarray
    trained_before: np.ndarray
    fit_error: np.ndarray

    @classmethod
    def unknown(cls, rows: int) -> Self:
        """So many rows of NaN, to be filled in."""
        return cls(
            point=np.full(rows, np.nan),
            quantiles=np.full((rows, len(NAMED_LEVELS)), np.nan),
            trained_before=np.full(rows, np.nan),
            fit_error=np.full(rows, None),
        )


def validity_of(day: int, known_days: np.ndarray, phase: int) -> Validity:
    """The period of validity that holds `day`: a long one once there are enough `known_days`.

    It follows from the calendar, the site's `phase` in it and the data, so it does not depend on
    when a run happens.
    """
    mature = _validity_of_length(day, MATURE_REFIT_DAYS, phase)
    if mature.learns_from(known_days).sum() >= MATURE_TRAIN_DAYS:
        return mature
    return _validity_of_length(day, YOUNG_REFIT_DAYS, phase)


def fit_serving(fits: Sequence[Fit], day: int) -> Fit | None:
    """The one of `fits` that is valid on `day`, if any is."""
    return next((fit for fit in fits if fit.validity.first <= day <= fit.validity.last), None)


def walk_forward(
    new_model: Callable[[], Any],
    features: pd.DataFrame,
    target: np.ndarray,
    served_on: np.ndarray,
    phase: int = 0,
    fits: Sequence[Fit] = (),
    cores: int = 1,
    restate: Restate = lambda features, day: features,
) -> tuple[Predictions, Sequence[Fit]]:
    """Predicts each row with the model that is valid on its day, and fits those that are lacking.

    Args:
        new_model: Makes an unfitted model, as `registry.day_ahead_model` does.
        features: A row for each hour, with its `day`.
        target: By row, in kWh per kWp. It is NaN where nothing may be learned.
        served_on: By row, the day whose model predicts it. It is NaN if the row is not wanted.
        phase: Shifts the calendar of refits by so many days.
        fits: Earlier fits, which are not made again.
        restate: Is applied to each fit's training rows, with the day after the last of them.

    Returns:
        The predictions, and the newest fits, to be passed as `fits` next time. A fit that has
        failed is not among them, so the next call makes it anew.
    """
    known_days = np.unique(features["day"].to_numpy()[~np.isnan(target)])
    predictions = Predictions.unknown(len(features))
    is_served_in = _rows_by_validity(served_on, known_days, phase, fits)
    fit_of = {fit.validity: fit for fit in fits}
    new_validities = [validity for validity in is_served_in if validity not in fit_of]
    # The longest fits go first, so that no core is left with one at the end.
    learning_validities = [
        validity
        for validity in reversed(new_validities)
        if validity.learns_from(known_days).sum() >= MIN_TRAIN_DAYS
    ]

    outcomes = {
        validity: _attempt(_serve_again, fit.model, features[is_served_in[validity]])
        for validity, fit in fit_of.items()
        if fit.model is not None and validity in is_served_in
    }
    fit_of |= {validity: Fit(validity, model=None) for validity in new_validities}
    kept_validities = _kept_validities(list(fit_of), new_validities)
    if learning_validities:
        serve = partial(_attempt, _serve, new_model, restate, features, target)
        jobs = [
            partial(serve, validity, is_served_in[validity], validity in kept_validities)
            for validity in learning_validities
        ]
        # If no model can even be made, each of the jobs will say why.
        suits_threads = getattr(_attempt(new_model), "suits_threads", False)
        outcomes |= zip(learning_validities, in_parallel(jobs, cores, suits_threads), strict=True)

    for validity, outcome in outcomes.items():
        is_served = is_served_in[validity]
        if isinstance(outcome, _Failed):
            predictions.fit_error[is_served] = outcome.cause
            del fit_of[validity]
            continue
        fit_of[validity] = Fit(validity, outcome.model)
        predictions.point[is_served] = outcome.point
        predictions.quantiles[is_served] = outcome.quantiles
        predictions.trained_before[is_served] = validity.trained_before
    return predictions, [fit_of[validity] for validity in kept_validities if validity in fit_of]


def _rows_by_validity(
    served_on: np.ndarray, known_days: np.ndarray, phase: int, fits: Sequence[Fit]
) -> dict[Validity, np.ndarray]:
    """The rows that are predicted in each period of validity, from the earliest period on."""
    is_served_in = {}
    is_waiting = ~np.isnan(served_on)
    while is_waiting.any():
        first_waiting = int(served_on[is_waiting].min())
        fit = fit_serving(fits, first_waiting)
        validity = fit.validity if fit else validity_of(first_waiting, known_days, phase)
        is_served_in[validity] = is_waiting & (served_on <= validity.last)
        is_waiting &= ~is_served_in[validity]
    return is_served_in


def _validity_of_length(day: int, length_days: int, phase: int) -> Validity:
    first = day - (day - phase) % length_days
    return Validity(first, first + length_days - 1)


def _kept_validities(validities: list[Validity], new_validities: list[Validity]) -> list[Validity]:
    """Those whose fits are kept: the last new one, the one before it, and all after it."""
    if not new_validities:
        return validities
    in_order = sorted(validities)
    oldest_kept = in_order.index(new_validities[-1]) + 1 - FITS_KEPT
    return in_order[max(oldest_kept, 0) :]


class _Served(NamedTuple):
    """A period's model, if it is kept, and its predictions."""

    model: PickledModel | None
    point: np.ndarray
    quantiles: np.ndarray


class _Failed(NamedTuple):
    cause: str


def _attempt(work: Callable[..., Result], *arguments: Any) -> Result | _Failed:
    try:
        return work(*arguments)
    # Whatever is wrong with a model, the physics can still forecast.
    except Exception as error:
        log.debug("A model has failed", exc_info=True)
        return _Failed(cause_of(error))


def _serve_again(model: PickledModel, features: pd.DataFrame) -> _Served:
    return _Served(model, *_predict(pickle.loads(model.content), features))


def _serve(
    new_model: Callable[[], Any],
    restate: Restate,
    features: pd.DataFrame,
    target: np.ndarray,
    validity: Validity,
    is_served: np.ndarray,
    is_kept: bool,
) -> _Served:
    """Fits the period's model, and predicts its rows. Only a kept fit comes with its model."""
    is_trained = ~np.isnan(target) & validity.learns_from(features["day"].to_numpy())
    training_rows = restate(features[is_trained], validity.trained_before)
    fitted = _fitted(new_model(), validity, training_rows, target[is_trained])
    served = _serve_again(fitted, features[is_served])
    return served if is_kept else served._replace(model=None)


def _fitted(model: Any, validity: Validity, X: pd.DataFrame, y: np.ndarray) -> PickledModel:
    # A column that only later days have must not change this fit.
    X = X.dropna(axis="columns", how="all")
    data_digest = hashlib.sha256(X.to_numpy().tobytes() + y.tobytes()).hexdigest()[:16]
    model.fit(X, y)
    return PickledModel(f"{validity.trained_before}-{data_digest}", pickle.dumps(model))


def _predict(model: Any, features: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By row: the point forecast; and its quantiles, which are NaN if the model has none."""
    levels = np.array(list(NAMED_LEVELS.values()))
    if hasattr(model, "predict_with_quantiles"):
        return model.predict_with_quantiles(features, levels)
    # Day by day, so that neither a sequence nor the last digit depends on the days around.
    point = np.concatenate([model.predict(rows) for _, rows in features.groupby("day")])
    no_quantiles = np.full((len(features), len(levels)), np.nan)
    return np.maximum(point, 0), no_quantiles
