"""Windows of history as the arrays of a regression, scaled so that its penalty has no unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_pipeline.fusion.history import FORECAST_COUNT, History
from fusion_pipeline.stats import count

# A feature whose spread is at most this share of its mean is constant but for rounding.
CONSTANT_SPREAD_SHARE = 1e-9


class Units(NamedTuple):
    """How one window was scaled: energies by its mean production, and features to z-scores."""

    energy_kwh: float
    feature_means: np.ndarray
    feature_spreads: np.ndarray


class Scaled(NamedTuple):
    """`design` has the axes window, row and column, and `target` the first two.

    The columns are the inputs, and last a column of ones for the intercept.
    """

    design: np.ndarray
    target: np.ndarray
    units: list[Units]


def column_count(feature_count: int) -> int:
    """How many coefficients there are: one for each input, and the intercept."""
    return FORECAST_COUNT + feature_count + 1


def scale_windows(windows: Sequence[History], row_count: int, feature_count: int) -> Scaled:
    """The unit-free arrays of all `windows`, with `row_count` rows for each.

    A short window has rows of zeros in front, so that its arithmetic is the same in any batch.
    """
    design = np.zeros((len(windows), row_count, column_count(feature_count)))
    target = np.zeros((len(windows), row_count))
    all_units = []
    for position, window in enumerate(windows):
        mean_kwh = window.actual_kwh.mean()
        forecasts = window.inputs[:, :FORECAST_COUNT] / mean_kwh
        features = window.inputs[:, FORECAST_COUNT:]
        means, spreads = _means_and_spreads(features)
        z_scores = _centred(features, means) / spreads if feature_count else features

        rows = slice(-len(window), None)
        design[position, rows] = np.column_stack([forecasts, z_scores, np.ones(len(window))])
        target[position, rows] = window.actual_kwh / mean_kwh
        all_units.append(Units(mean_kwh, means, spreads))
    return Scaled(design, target, all_units)


def _means_and_spreads(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By feature. A constant one gets an infinite spread, which makes its z-scores zero."""
    if not features.size:
        return np.empty(0), np.empty(0)
    means = np.nansum(features, axis=0) / np.maximum(count(features.T), 1)
    spreads = _centred(features, means).std(axis=0)
    is_constant = spreads <= CONSTANT_SPREAD_SHARE * np.abs(means)
    return means, np.where(is_constant, np.inf, spreads)


def _centred(features: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each value's distance from its feature's mean. A missing value counts as the mean."""
    return np.nan_to_num(features - means)
