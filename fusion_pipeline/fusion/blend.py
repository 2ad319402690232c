"""The linear blend (equation 1) and TRAIN_FUSION."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.history import History, count
from fusion_pipeline.fusion.regression import Constraints, fit_huber, fit_ransac

# Without a unit: energies are divided by the window's mean production before the fit.
RIDGE_GRID = (0.0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
# Toward the AI forecast, strongest first. A weaker one must validate clearly better to be chosen.
SHRINKAGE_GRID = (10.0, 0.1, 1e-2, 1e-3, 1e-4)
CLEAR_GAIN = 0.05
VALIDATION_FOLDS = 5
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
    window = history.before(day, settings.train_windows[-1])
    # Cross-validation needs a first half that determines every coefficient.
    fewest_days = max(settings.min_train_samples, 2 * (window.inputs.shape[1] + 1))
    if len(window) < fewest_days:
        return _fallback(window, settings, TOO_FEW_DAYS)

    candidates = {int(np.clip(span, fewest_days, len(window))) for span in settings.train_windows}
    spans = [span for span in sorted(candidates) if _is_well_conditioned(window, span)]
    if not spans:
        return _fallback(window, settings, ILL_CONDITIONED)
    return _regress(window, spans, settings)


def _is_well_conditioned(window: History, span: int) -> bool:
    forecasts = window.inputs[-span:, :2]
    if not np.ptp(forecasts, axis=0).all() or not window.actual_kwh[-span:].any():
        return False
    correlation = abs(np.corrcoef(forecasts.T)[0, 1])
    return bool(1 + correlation <= MAX_CONDITION_NUMBER**2 * (1 - correlation))


def _fallback(window: History, settings: FusionSettings, reason: str) -> Blend:
    """Equation 7."""
    w_ai, w_gti = settings.fallback_weights
    residuals = window.actual_kwh - (w_ai * window.inputs[:, 0] + w_gti * window.inputs[:, 1])
    b = float(np.median(residuals)) if len(window) else 0.0
    unused = (0.0,) * len(settings.extra_features)
    return Blend(w_ai, w_gti, b, unused, unused, len(window), fallback_reason=reason)


def _regress(window: History, spans: list[int], settings: FusionSettings) -> Blend:
    """Choose span and penalty by forward chaining over the later half, then fit with them."""
    unit_kwh = window.actual_kwh.mean()
    features, means, spreads = _standardize(window.inputs[:, 2:])
    design = np.column_stack([window.inputs[:, :2] / unit_kwh, features, np.ones(len(window))])
    target = window.actual_kwh / unit_kwh
    fit = fit_ransac if settings.regressor == "ransac" else fit_huber
    is_shrunk = not settings.is_published
    constraints = Constraints(
        settings.non_negative or is_shrunk, settings.sum_to_one_penalty, is_shrunk
    )

    row = np.arange(len(window))
    edges = np.linspace(len(row) // 2, len(row), VALIDATION_FOLDS + 1).astype(int)
    folds = list(pairwise(np.unique(edges)))
    options = list(product(reversed(spans), SHRINKAGE_GRID if is_shrunk else RIDGE_GRID))
    problems = list(product(options, folds))
    is_trained = np.array([(row >= at - span) & (row < at) for (span, _), (at, _) in problems])
    is_scored = np.array([(row >= at) & (row < stop) for _, (at, stop) in problems])
    ridges = np.array([ridge for (_, ridge), _ in problems])

    errors = np.abs(target - fit(design, target, is_trained, ridges, constraints) @ design.T)
    mean_errors = errors.mean(axis=1, where=is_scored).reshape(len(options), -1).mean(axis=1)
    # Rounded, so that a tie goes to the first option and not to floating-point noise.
    mean_errors = mean_errors.round(8)
    span, ridge = options[
        np.argmax(mean_errors <= (1 + CLEAR_GAIN * is_shrunk) * mean_errors.min())
    ]

    is_used = row[None] >= len(row) - span
    w_ai, w_gti, *weights, b = fit(design, target, is_used, np.array([ridge]), constraints)[0]
    return Blend(
        float(w_ai),
        float(w_gti),
        float(b * unit_kwh),
        tuple((np.array(weights) * unit_kwh / spreads).tolist()),
        tuple(means.tolist()),
        span,
        ridge,
    )


def _standardize(features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Z-scores, with zero for a missing value, and the means and spreads behind them."""
    means = np.nansum(features, axis=0) / np.maximum(count(features.T), 1)
    centred = np.nan_to_num(features - means)
    spreads = centred.std(axis=0)
    spreads[spreads <= 1e-9 * np.abs(means)] = np.inf
    return centred / spreads, means, spreads
