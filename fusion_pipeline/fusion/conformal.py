"""Bands from a forecaster's own past errors, which were all made out of sample."""

import numpy as np

from fusion_pipeline.arrays import ratio
from fusion_pipeline.stats import conformal_quantile

# So many errors put one in each tail of a 95 % band.
ENOUGH_ERRORS = 40
# After misses a tail narrows its level, and after a calm spell it widens it again.
ADAPTATION_RATE = 1.5
ADAPTATION_HALF_LIFE = 15
# Stand in for errors that are still to come: a logistic spread, wider than any site's so far.
_SHARES = (np.arange(ENOUGH_ERRORS) * 17 % ENOUGH_ERRORS + 0.5) / ENOUGH_ERRORS
PRIOR_SCORES = 0.4 * np.log(_SHARES / (1 - _SHARES))


def scores(errors: np.ndarray, spread_down: np.ndarray, spread_up: np.ndarray) -> np.ndarray:
    """Errors in units of the day's own spread to that side; NaN where there is none."""
    return ratio(errors, np.where(errors < 0, spread_down, spread_up))


def offsets(
    recent_scores: np.ndarray, spread_down: np.ndarray, spread_up: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By day and level: how far that quantile lies from the forecast.

    `recent_scores` has a row for each day, oldest first, with NaN in front where there are few.
    """
    filled = recent_scores.copy()
    newest = filled[:, -ENOUGH_ERRORS:]
    np.copyto(newest, PRIOR_SCORES, where=np.isnan(newest))
    recency = 0.5 ** (np.arange(filled.shape[1])[::-1] / ADAPTATION_HALF_LIFE)

    ordered = np.sort(filled, axis=1)[:, None]
    side, tails = np.sign(levels - 0.5), np.minimum(levels, 1 - levels)
    is_miss = (
        side[:, None] * (recent_scores[:, None] - conformal_quantile(ordered, levels)[..., None])
        > 0
    )
    surplus = ((is_miss - tails[:, None]) * (recency * ~np.isnan(recent_scores))[:, None]).sum(
        axis=-1
    )
    tails = tails * np.exp(-ADAPTATION_RATE * surplus / recency.sum() / np.sqrt(tails))
    bounds = np.sort(conformal_quantile(ordered, 0.5 + side * (0.5 - tails.clip(0, 0.5))), axis=1)
    return bounds * np.where(bounds < 0, spread_down[:, None], spread_up[:, None])
