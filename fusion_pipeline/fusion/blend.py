"""The linear blend (equation 1) and TRAIN_FUSION."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.history import History
from fusion_pipeline.fusion.regression import Constraints, fit_huber, fit_ransac
from fusion_pipeline.stats import count

# Without a unit: energies are divided by the window's mean production before the fit.
RIDGE_GRID = (0.0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
# Toward the AI forecast, strongest first. A weaker one must validate clearly better to be chosen.
SHRINKAGE_GRID = (10.0, 0.1, 1e-2, 1e-3, 1e-4)
CLEAR_GAIN = 0.05
VALIDATION_FOLDS = 5
# Choosing among the penalties needs far fewer digits than the final fit.
VALIDATION_ITERATIONS = 6
MAX_BATCH_ROWS = 3000
# Of the two standardized forecasts. It is reached at a correlation of 0.9998.
MAX_CONDITION_NUMBER = 100.0

TOO_FEW_DAYS = "too_few_days"
ILL_CONDITIONED = "ill_conditioned"


@dataclass(frozen=True)
class Blend:
    """Weights and intercept, with how they came about."""

    w_ai: float
    w_gti: float
    b: float
    feature_weights: Sequence[float]
    feature_means: Sequence[float]
    train_days: int
    ridge: float | None = None
    fallback_reason: str | None = None


def linear_kwh(blends: Sequence[Blend], inputs: np.ndarray) -> np.ndarray:
    """Equation 1. Blend i applies to `inputs[i]`, which is one day's inputs or a window of them.

    An extra feature counts from its training mean, so a missing one changes nothing.
    """
    shape = (len(blends), *[1] * (inputs.ndim - 2))
    weights = np.array([(x.w_ai, x.w_gti, *x.feature_weights) for x in blends])
    means = np.array([(0.0, 0.0, *x.feature_means) for x in blends])
    terms = weights.reshape(*shape, -1) * (inputs - means.reshape(*shape, -1))
    intercepts = np.reshape([x.b for x in blends], shape)
    return terms[..., 0] + terms[..., 1] + np.nansum(terms[..., 2:], axis=-1) + intercepts


def train(history: History, day: int, settings: FusionSettings) -> Blend:
    """TRAIN_FUSION on the valid days before `day`."""
    return train_many(history, [day], settings)[0]


def train_many(history: History, days: Sequence[int], settings: FusionSettings) -> list[Blend]:
    """The same for each of `days`, with the regressions solved together."""
    blends, pending = {}, {}
    for day in days:
        window = history.before(day, settings.train_windows[-1])
        if len(window) < (fewest := fewest_days(settings)):
            blends[day] = _fallback(window, settings, TOO_FEW_DAYS)
            continue
        spans = [min(max(span, fewest), len(window)) for span in reversed(settings.train_windows)]
        if spans := [span for span in spans if _is_well_conditioned(window, span)]:
            # Repeats give every training as many spans.
            pending[day] = (window, np.resize(spans, len(settings.train_windows)))
        else:
            blends[day] = _fallback(window, settings, ILL_CONDITIONED)
    size = max(1, MAX_BATCH_ROWS // sum(settings.train_windows))
    for start in range(0, len(pending), size):
        batch = list(pending)[start : start + size]
        windows, all_spans = zip(*map(pending.__getitem__, batch), strict=True)
        blends.update(zip(batch, _regress(windows, np.array(all_spans), settings), strict=True))
    return [blends[day] for day in days]


def fewest_days(settings: FusionSettings) -> int:
    """Cross-validation needs a first half that determines every coefficient."""
    return max(settings.min_train_samples, 2 * (len(settings.extra_features) + 3))


def _is_well_conditioned(window: History, span: int) -> bool:
    forecasts = window.inputs[-span:, :2]
    if (forecasts == forecasts[0]).all(axis=0).any() or not window.actual_kwh[-span:].any():
        return False
    centred = forecasts - forecasts.mean(axis=0)
    (ai, both), (_, gti) = centred.T @ centred
    correlation = abs(both) / np.sqrt(ai * gti)
    return bool(1 + correlation <= MAX_CONDITION_NUMBER**2 * (1 - correlation))


def _fallback(window: History, settings: FusionSettings, reason: str) -> Blend:
    """Equation 7."""
    w_ai, w_gti = settings.fallback_weights
    residuals = window.actual_kwh - (w_ai * window.inputs[:, 0] + w_gti * window.inputs[:, 1])
    b = float(np.median(residuals)) if len(window) else 0.0
    unused = (0.0,) * len(settings.extra_features)
    return Blend(w_ai, w_gti, b, unused, unused, len(window), fallback_reason=reason)


def _regress(
    windows: Sequence[History], spans: np.ndarray, settings: FusionSettings
) -> list[Blend]:
    """For each window: choose span and penalty by forward chaining, then fit with them."""
    size, is_shrunk = settings.train_windows[-1], not settings.is_published
    # Short windows are padded in front, so that the arithmetic is the same in any batch.
    design = np.zeros((len(windows), size, len(settings.extra_features) + 3))
    target, units = np.zeros(design.shape[:2]), []
    for window, rows, actual in zip(windows, design, target, strict=True):
        unit_kwh = window.actual_kwh.mean()
        features, means, spreads = _standardize(window.inputs[:, 2:])
        rows[-len(window) :] = np.column_stack(
            [window.inputs[:, :2] / unit_kwh, features, np.ones(len(window))]
        )
        actual[-len(window) :] = window.actual_kwh / unit_kwh
        units.append((unit_kwh, means, spreads))
    constraints = Constraints(
        settings.non_negative or is_shrunk, settings.sum_to_one_penalty, is_shrunk
    )
    fit = partial(
        fit_ransac if settings.regressor == "ransac" else fit_huber,
        design,
        target,
        constraints=constraints,
    )
    rough_fit = (
        fit
        if settings.regressor == "ransac"
        else partial(fit, max_iterations=VALIDATION_ITERATIONS)
    )

    grid = np.array(SHRINKAGE_GRID if is_shrunk else RIDGE_GRID)
    spans, ridges = np.repeat(spans, len(grid), axis=1), np.tile(grid, spans.shape)
    errors = _validation_errors(rough_fit, design, target, spans, ridges)
    # Rounded, so that a tie goes to the first option and not to floating-point noise.
    errors = errors.round(8)
    chosen = np.argmax(
        errors <= (1 + CLEAR_GAIN * is_shrunk) * errors.min(axis=1, keepdims=True), axis=1
    )
    span, ridge = (np.take_along_axis(x, chosen[:, None], axis=1) for x in (spans, ridges))

    coefficients = fit(np.arange(size) >= size - span[..., None], ridge)[:, 0].tolist()
    return [
        Blend(
            w_ai,
            w_gti,
            float(b * unit_kwh),
            tuple((weights / spreads * unit_kwh).tolist()),
            tuple(means.tolist()),
            days,
            penalty,
        )
        for (w_ai, w_gti, *weights, b), (unit_kwh, means, spreads), days, penalty in zip(
            coefficients, units, span[:, 0].tolist(), ridge[:, 0].tolist(), strict=True
        )
    ]


def _validation_errors(
    fit: Callable[..., np.ndarray],
    design: np.ndarray,
    target: np.ndarray,
    spans: np.ndarray,
    ridges: np.ndarray,
) -> np.ndarray:
    """By window and option: the mean error over the folds of the later half, each fitted on the
    days before it. The axes are window, option, fold and row."""
    lengths = design[..., -1].sum(axis=1).astype(int)[:, None, None, None]
    row = np.arange(target.shape[1]) - (target.shape[1] - lengths)
    edges = (
        lengths // 2
        + (lengths - lengths // 2) * np.arange(VALIDATION_FOLDS + 1)[:, None] // VALIDATION_FOLDS
    )
    first, stop = edges[:, :, :-1], edges[:, :, 1:]
    is_trained = (row >= np.maximum(first - spans[..., None, None], 0)) & (row < first)
    problems = is_trained.reshape(len(target), -1, target.shape[1])
    fitted = fit(problems, np.repeat(ridges, VALIDATION_FOLDS, axis=1)) @ design.mT
    errors = np.abs(target[:, None] - fitted).reshape(is_trained.shape) * (
        (row >= first) & (row < stop)
    )
    return (errors.sum(axis=-1) / np.maximum(stop - first, 1)[..., 0]).mean(axis=-1)


def _standardize(features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Z-scores, with zero for a missing value, and the means and spreads behind them."""
    if not features.size:
        return features, np.empty(0), np.empty(0)
    means = np.nansum(features, axis=0) / np.maximum(count(features.T), 1)
    centred = np.nan_to_num(features - means)
    spreads = centred.std(axis=0)
    spreads[spreads <= 1e-9 * np.abs(means)] = np.inf
    return centred / spreads, means, spreads
