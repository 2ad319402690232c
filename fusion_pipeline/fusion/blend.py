"""The linear blend of the two forecasts (equation 1), its training, and when it is retrained.

That is on a schedule, daily while the history is short, and when the blend has drifted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.history import AI_COLUMN, FORECAST_COUNT, GTI_COLUMN, History, windows
from fusion_pipeline.fusion.regression import (
    Constraints,
    Units,
    coefficient_count,
    fit_huber,
    fit_ransac,
    forward_errors,
    scale_windows,
)
from fusion_pipeline.util.arrays import median

# The published method's penalties, and the folds that choose among them. The paper leaves both
# open, so they are by judgement. Energies are scaled before the fit, so a penalty has no unit.
RIDGE_GRID = (0.0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
VALIDATION_FOLDS = 5
# The default method's penalties pull toward the AI forecast, and the strongest comes first.
# The first whose error is within CLEAR_GAIN of the lowest is taken. Both belong to the
# defaults that were chosen on the five sites of docs/accuracy.md.
SHRINKAGE_GRID = (10.0, 0.1, 1e-2, 1e-3, 1e-4)
CLEAR_GAIN = 0.05
# Choosing among the penalties needs far fewer digits than the final fit.
VALIDATION_ITERATIONS = 6
# Errors are rounded, so that a tie goes to the first option and not to floating-point noise.
VALIDATION_DECIMALS = 8
# This bounds the size of the arrays when many trainings are solved together. No result changes.
MAX_BATCH_ROWS = 3000
# Above this condition number of the two standardized forecasts, the fallback holds. The paper
# gives no limit. By judgement: this one is reached at a correlation of 0.9998.
MAX_CONDITION_NUMBER = 100.0

# The values of `Blend.fallback_reason`.
TOO_FEW_DAYS = "too_few_days"
ILL_CONDITIONED = "ill_conditioned"


@dataclass(frozen=True)
class Blend:
    """The weights and the intercept `b` in kWh, with how they came about.

    A fitted blend has the penalty `ridge`. The fallback has a `fallback_reason` instead.
    """

    w_ai: float
    w_gti: float
    b: float
    feature_weights: Sequence[float]
    feature_means: Sequence[float]
    train_days: int
    ridge: float | None = None
    fallback_reason: str | None = None


class _Regression(NamedTuple):
    """A training that is still to be solved: its day, its window and the spans to choose from."""

    day: int
    window: History
    spans: np.ndarray


def linear_kwh(blends: Sequence[Blend], inputs: np.ndarray) -> np.ndarray:
    """The blended energy in kWh (equation 1), with blend i applied to `inputs[i]`.

    That is one day's inputs, or a window of them. An extra feature counts from its training
    mean, so a missing one changes nothing.
    """
    weights = np.array([(blend.w_ai, blend.w_gti, *blend.feature_weights) for blend in blends])
    means = np.array([(0.0, 0.0, *blend.feature_means) for blend in blends])
    intercepts_kwh = np.array([blend.b for blend in blends])
    has_windows = inputs.ndim == 3
    if has_windows:
        weights = weights[:, None]
        means = means[:, None]
        intercepts_kwh = intercepts_kwh[:, None]

    terms_kwh = weights * (inputs - means)
    forecasts_kwh = terms_kwh[..., AI_COLUMN] + terms_kwh[..., GTI_COLUMN]
    features_kwh = np.nansum(terms_kwh[..., FORECAST_COUNT:], axis=-1)
    return forecasts_kwh + features_kwh + intercepts_kwh


def train(history: History, day: int, settings: FusionSettings) -> Blend:
    """TRAIN_FUSION: a robust ridge regression of production on the two forecasts (equation 2).

    Args:
        history: The last valid days before `day` are the training window.
        day: The first day that the blend will forecast.
        settings: The window sizes, the regressor and its constraints.

    Returns:
        The fitted blend; or the fallback (equation 7), if days are too few or forecasts collinear.
    """
    return _train_many(history, [day], settings)[0]


def _train_many(history: History, days: Sequence[int], settings: FusionSettings) -> list[Blend]:
    """The blend that `train` gives for each of `days`, with the regressions solved together."""
    blends = {}
    regressions = []
    for day in days:
        window = history.before(day, settings.train_windows[-1])
        if len(window) < fewest_days(settings):
            blends[day] = _fallback(window, settings, TOO_FEW_DAYS)
            continue
        spans = _usable_spans(window, settings)
        if not spans:
            blends[day] = _fallback(window, settings, ILL_CONDITIONED)
            continue
        # All trainings of a batch need the same number of spans, so too few are repeated.
        repeated_spans = np.resize(spans, len(settings.train_windows))
        regressions.append(_Regression(day, window, repeated_spans))

    batch_size = max(1, MAX_BATCH_ROWS // sum(settings.train_windows))
    for start in range(0, len(regressions), batch_size):
        blends |= _regress(regressions[start : start + batch_size], settings)
    return [blends[day] for day in days]


def fewest_days(settings: FusionSettings) -> int:
    """The fewest valid days on which a blend is fitted.

    Cross-validation needs a first half that determines every coefficient.
    """
    return max(settings.min_train_samples, 2 * coefficient_count(len(settings.extra_features)))


def _usable_spans(window: History, settings: FusionSettings) -> list[int]:
    """The numbers of recent days that a fit may use, longest first."""
    fewest = fewest_days(settings)
    spans = [min(max(size, fewest), len(window)) for size in reversed(settings.train_windows)]
    return [span for span in spans if _is_well_conditioned(window, span)]


def _is_well_conditioned(window: History, span: int) -> bool:
    """Whether the last `span` days can tell the weights of the two forecasts apart."""
    forecasts_kwh = window.inputs[-span:, :FORECAST_COUNT]
    is_constant = (forecasts_kwh == forecasts_kwh[0]).all(axis=0)
    has_production = window.actual_kwh[-span:].any()
    if is_constant.any() or not has_production:
        return False
    centred_kwh = forecasts_kwh - forecasts_kwh.mean(axis=0)
    products = centred_kwh.T @ centred_kwh
    ai_squares, gti_squares = products.diagonal()
    correlation = abs(products[AI_COLUMN, GTI_COLUMN]) / np.sqrt(ai_squares * gti_squares)
    # The squared condition number is (1 + correlation) / (1 - correlation).
    return bool(1 + correlation <= MAX_CONDITION_NUMBER**2 * (1 - correlation))


def _fallback(window: History, settings: FusionSettings, reason: str) -> Blend:
    """The fixed weights, with the median residual as the intercept (equation 7).

    An intercept can take a dull day below zero. So the default method has none, and brings the GTI
    forecast to the size of the production instead.
    """
    w_ai, w_gti = settings.fallback_weights
    ai_kwh = window.inputs[:, AI_COLUMN]
    gti_kwh = window.inputs[:, GTI_COLUMN]
    intercept_kwh = 0.0
    if settings.is_published and len(window):
        intercept_kwh = float(np.median(window.actual_kwh - (w_ai * ai_kwh + w_gti * gti_kwh)))
    elif gti_kwh.any():
        w_gti *= float(window.actual_kwh.sum() / gti_kwh.sum())
    zeros = (0.0,) * len(settings.extra_features)
    return Blend(
        w_ai=w_ai,
        w_gti=w_gti,
        b=intercept_kwh,
        feature_weights=zeros,
        feature_means=zeros,
        train_days=len(window),
        fallback_reason=reason,
    )


def _regress(batch: Sequence[_Regression], settings: FusionSettings) -> dict[int, Blend]:
    """By day: the blend that is fitted with the span and the penalty that validate best."""
    row_count = settings.train_windows[-1]
    histories = [regression.window for regression in batch]
    design, target, units = scale_windows(histories, row_count, len(settings.extra_features))

    constraints = _constraints(settings)
    if settings.regressor == "ransac":
        fit = partial(fit_ransac, design, target, constraints=constraints)
        rough_fit = fit
    else:
        fit = partial(fit_huber, design, target, constraints=constraints)
        rough_fit = partial(fit, max_iterations=VALIDATION_ITERATIONS)

    # An option is one span with one penalty. These arrays are by window and option.
    grid = RIDGE_GRID if settings.is_published else SHRINKAGE_GRID
    spans = np.array([regression.spans for regression in batch])
    option_spans = np.repeat(spans, len(grid), axis=1)
    option_ridges = np.tile(grid, spans.shape)
    errors = forward_errors(
        rough_fit, design, target, option_spans, option_ridges, VALIDATION_FOLDS
    )
    chosen = _first_good_option(errors, tolerance=0.0 if settings.is_published else CLEAR_GAIN)
    chosen_spans = option_spans[np.arange(len(batch)), chosen]
    chosen_ridges = option_ridges[np.arange(len(batch)), chosen]

    # The final fit is a single problem for each window.
    is_in_span = np.arange(row_count) >= row_count - chosen_spans[:, None]
    coefficients = fit(is_in_span[:, None], chosen_ridges[:, None])[:, 0]
    return {
        regression.day: _in_kwh(coefficients[at], units[at], chosen_spans[at], chosen_ridges[at])
        for at, regression in enumerate(batch)
    }


def _constraints(settings: FusionSettings) -> Constraints:
    """The default method shrinks toward the AI forecast, and never allows a negative weight."""
    is_shrunk = not settings.is_published
    return Constraints(
        non_negative=settings.non_negative or is_shrunk,
        sum_to_one_penalty=settings.sum_to_one_penalty,
        trusts_ai=is_shrunk,
    )


def _first_good_option(errors: np.ndarray, tolerance: float) -> np.ndarray:
    """For each window, the first option whose error is within a share of the lowest."""
    errors = errors.round(VALIDATION_DECIMALS)
    lowest = errors.min(axis=1, keepdims=True)
    is_good = errors <= (1 + tolerance) * lowest
    return is_good.argmax(axis=1)


def _in_kwh(coefficients: np.ndarray, units: Units, span: int, ridge: float) -> Blend:
    """The blend for unscaled inputs, from the coefficients of a unit-free fit."""
    feature_weights = coefficients[FORECAST_COUNT:-1] / units.feature_spreads * units.energy_kwh
    return Blend(
        w_ai=float(coefficients[AI_COLUMN]),
        w_gti=float(coefficients[GTI_COLUMN]),
        b=float(coefficients[-1] * units.energy_kwh),
        feature_weights=tuple(feature_weights.tolist()),
        feature_means=tuple(units.feature_means.tolist()),
        train_days=int(span),
        ridge=float(ridge),
    )


# The blend has drifted when its median residual over so many valid days exceeds this share of
# its median. The paper does not define drift, so both are by judgement.
DRIFT_DAYS = 7
DRIFT_TOLERANCE = 0.2

# The values of `Training.trigger`.
COLD_START = "cold_start"
SCHEDULE = "schedule"
DRIFT = "drift"
REQUEST = "request"


@dataclass(frozen=True)
class Training:
    """A blend, the first day that it forecast, and why it was trained then."""

    blend: Blend
    day: int
    trigger: str

    @property
    def has_too_few_days(self) -> bool:
        """Whether the blend is the fallback of a history that is still too short."""
        return self.blend.fallback_reason == TOO_FEW_DAYS


class _Due(NamedTuple):
    """A training that is due on `days[position]`, in a period that ends before `days[stop]`."""

    position: int
    stop: int
    trigger: str


class _DriftTest:
    """Whether a week of days that a blend has not seen lies well above or below it."""

    def __init__(self, history: History, days: np.ndarray) -> None:
        self.inputs, self.actual_kwh = history.windows(days, DRIFT_DAYS)
        weeks = windows(history.days, history.days.astype(float), days, DRIFT_DAYS)
        # This is NaN until there is a whole week, so that no comparison with it holds.
        self.week_starts = weeks[:, 0]

    def first_drift(self, training: Training, first: int, stop: int) -> int | None:
        """The first position from `first` and before `stop` at which `training` has drifted."""
        is_unseen = self.week_starts[first:stop] >= training.day
        positions = first + np.flatnonzero(is_unseen)
        if not len(positions):
            return None
        weeks = self.inputs[positions]
        blended_kwh = linear_kwh([training.blend], weeks)
        residuals_kwh = self.actual_kwh[positions] - blended_kwh
        # On arrays this small the call is most of the cost, so both medians share one.
        bias_kwh, level_kwh = median(np.array([residuals_kwh, blended_kwh]))
        drifted = positions[np.abs(bias_kwh) > DRIFT_TOLERANCE * np.abs(level_kwh)]
        return int(drifted[0]) if len(drifted) else None


def window_size(settings: FusionSettings) -> int:
    """The most valid days that a training or a drift test reads."""
    return max(settings.train_windows[-1], DRIFT_DAYS)


def trainings_in_force(
    history: History, days: np.ndarray, settings: FusionSettings, previous: Training | None = None
) -> list[Training]:
    """The training in force on each of the ascending `days`. `previous` was before them."""
    new_trainings = _new_trainings(history, days, settings, previous)
    in_force = []
    current = previous
    for position in range(len(days)):
        if current is None or (position in new_trainings and current.has_too_few_days):
            # A training that the schedule asks for during the cold start is part of it.
            current = replace(new_trainings[position], trigger=COLD_START)
        else:
            current = new_trainings.get(position, current)
        in_force.append(current)
    return in_force


def _new_trainings(
    history: History, days: np.ndarray, settings: FusionSettings, previous: Training | None
) -> dict[int, Training]:
    """By position: the trainings that take place on one of `days`."""
    drift_test = _DriftTest(history, days)
    periods = days // settings.retrain_frequency
    later_starts = np.flatnonzero(np.diff(periods)) + 1
    edges = [0, *later_starts.tolist(), len(days)]
    all_due = [_Due(first, stop, SCHEDULE) for first, stop in pairwise(edges)]
    if previous is not None and previous.day // settings.retrain_frequency == periods[0]:
        # The first period has had its scheduled training, so it goes on from `previous`.
        under_way = all_due.pop(0)
        all_due = _next_due(previous, under_way.position, under_way.stop, drift_test) + all_due

    # Each period starts afresh, so every round can solve the next training of all periods together.
    trainings = {}
    while all_due:
        due_days = [int(days[due.position]) for due in all_due]
        blends = _train_many(history, due_days, settings)
        next_round = []
        for due, day, blend in zip(all_due, due_days, blends, strict=True):
            training = Training(blend, day, due.trigger)
            trainings[due.position] = training
            next_round += _next_due(training, due.position + 1, due.stop, drift_test)
        all_due = next_round
    return trainings


def _next_due(last: Training, first: int, stop: int, drift_test: _DriftTest) -> list[_Due]:
    """The training that follows `last` from position `first` and before `stop`, if there is one."""
    if first >= stop:
        return []
    if last.has_too_few_days:
        return [_Due(first, stop, COLD_START)]
    position = drift_test.first_drift(last, first, stop)
    if position is None:
        return []
    return [_Due(position, stop, DRIFT)]
