"""The forecast of a day without weather: the roof's recent clearness persists.

A day's clearness is its energy over that of the stated arrays' clear sky. So it holds the roof's
true size, its shade and the season's clouds alike.
"""

import numpy as np

from fusion_pipeline.forecast import bands
from fusion_pipeline.fusion.history import recency_weights
from fusion_pipeline.util.arrays import count, ratio, windows_before

# The newest days count most, so the forecast follows the season and a changed roof. Half-lives of 7
# to 14 days did alike on the sites of docs/accuracy.md, and the shortest follows a change soonest.
HALF_LIFE_DAYS = 7
WINDOW_DAYS = 6 * HALF_LIFE_DAYS
# A log that has stopped still tells the roof's size.
REACH_DAYS = 365
# With fewer days, a single dark one would set the forecast.
MIN_DAYS = 3
# The band rests on the errors of so many calendar days, which are of one season.
ERROR_DAYS = 60
# Errors are measured in this share of the forecast. It sets the width only while they are few: the
# 95 % band then reaches from nothing to twice the forecast.
SPREAD_SHARE = 0.6


def recent_clearness(known_days: np.ndarray, clearness: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each of `days`: the weighted mean of the middle half of the clearness before it.

    `clearness` belongs to `known_days`, and may be NaN. With too few values, so is the result.
    """
    is_known = ~np.isnan(clearness)
    recent = windows_before(
        known_days[is_known], clearness[is_known], days, WINDOW_DAYS, REACH_DAYS
    )
    order = recent.argsort(axis=1, kind="stable")
    ordered = np.take_along_axis(recent, order, axis=1)
    weights = recency_weights(WINDOW_DAYS, HALF_LIFE_DAYS)[order] * ~np.isnan(ordered)
    levels = ratio(weights.cumsum(axis=1), weights.sum(axis=1, keepdims=True))
    middle_weights = 2 * np.diff(levels.clip(0.25, 0.75), axis=1, prepend=0.25)
    middle_mean = np.nansum(middle_weights * ordered, axis=1)
    return np.where(count(recent) >= MIN_DAYS, middle_mean, np.nan)


def recent_scores(known_days: np.ndarray, clearness: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each of `days`: the scores that this forecast would have had on the days before it."""
    expected = recent_clearness(known_days, clearness, known_days)
    scores = ratio(clearness - expected, SPREAD_SHARE * expected)
    is_scored = ~np.isnan(scores)
    return windows_before(known_days[is_scored], scores[is_scored], days, ERROR_DAYS, ERROR_DAYS)


def offsets_kwh(scores: np.ndarray, forecast_kwh: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By day and ascending level: that quantile less the forecast, from its `recent_scores`."""
    spread_kwh = SPREAD_SHARE * forecast_kwh
    return bands.offsets(scores, spread_kwh, spread_kwh, levels)
