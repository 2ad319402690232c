"""The band: quantiles from a forecast's own out-of-sample errors, by conformal prediction.

A score is an error over its day's spread, which is the size of error to expect on that side.
`offsets` turns the recent scores into quantiles, so their width and adaptation are changed here.

They are applied in `pipeline/stages/forecast_uncertainty/`, which chooses the days that are
scored and their spreads, mixes in snow and outages, and cuts at the physical limit. Later days are
widened by `forecast/leads.py`, and the rest of today has its band in
`pipeline/stages/live_forecasts/correction.py`. The preset `paper` has a normal band instead.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.fusion.history import DEFAULT_CLEARNESS, recency_weights
from fusion_pipeline.util.arrays import conformal_quantile, ratio

# So many errors put one in each tail of a 95 % band.
ENOUGH_ERRORS = 40
# This share of the clear sky is added to every spread. It is small by judgement, and keeps an
# error on a day that seemed sure from counting without bound.
LEAST_SPREAD_SHARE = 0.02
# After misses a quantile moves outward, and after a calm spell it moves in again. The rate, and
# the half-life in scored days, belong to the defaults chosen on the five sites of docs/accuracy.md.
ADAPTATION_RATE = 1.5
ADAPTATION_HALF_LIFE = 15
# Real scores replace the prior's one at a time. Taking its quantiles in steps of this size, which
# has no factor in common with their count, keeps those that remain spread over both sides.
_PRIOR_STEP = 17
# The first day's spread has this share of the forecast added, since the stated size may be wrong.
# It halves with every so many valid days. By judgement: a 95 % band then allows for half the size.
SIZE_SPREAD_SHARE = 0.5
SIZE_SPREAD_HALF_LIFE = 3

# The spread by the sky is a base, plus a part for clouds that vanishes on a clear day. The
# conformal scores set a band's size, so these numbers give only its shape. They belong to the
# defaults that were chosen on the five sites of docs/accuracy.md.
BASE_SPREAD_DOWN = 0.25
BASE_SPREAD_UP = 0.15
CLOUD_SPREAD = 0.9
# The spreads divide by the clearness, so a darker day counts as this clear.
MIN_SPREAD_CLEARNESS = 0.1


class ScorePrior(NamedTuple):
    """A logistic distribution, which makes up a short record to `size` scores."""

    scale: float
    size: int

    def scores(self) -> np.ndarray:
        """Its evenly spaced quantiles, in a mixed order."""
        ranks = np.arange(self.size) * _PRIOR_STEP % self.size
        levels = (ranks + 0.5) / self.size
        return self.scale * np.log(levels / (1 - levels))


# For a forecast of which nothing is known. It was chosen to be wider than any site's scores.
WIDE_PRIOR = ScorePrior(scale=0.4, size=ENOUGH_ERRORS)
# For Fusion's own day-ahead forecast from the weather, whose scores are alike on all roofs.
# `python -m benchmarks first_month` fits the scale. With two scores in each tail of a 95 % band,
# a single miss does not set its end.
WEATHER_PRIOR = ScorePrior(scale=0.26, size=2 * ENOUGH_ERRORS)


def spreads_by_sky(
    forecast_kwh: np.ndarray, clearness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spreads down and up in kWh, for a forecast that brings none of its own.

    A clear day can hardly get any better, and an overcast one has more to gain than to lose.
    """
    clearness = np.nan_to_num(clearness, nan=DEFAULT_CLEARNESS).clip(MIN_SPREAD_CLEARNESS, 1)
    cloudiness = 1 - clearness
    share_down = BASE_SPREAD_DOWN + CLOUD_SPREAD * clearness * np.sqrt(cloudiness)
    share_up = BASE_SPREAD_UP + CLOUD_SPREAD * clearness * cloudiness
    down_kwh = forecast_kwh / np.sqrt(clearness) * share_down
    up_kwh = forecast_kwh / clearness * share_up
    return down_kwh, up_kwh


def size_spread_kwh(forecast_kwh: np.ndarray, valid_days: np.ndarray) -> np.ndarray:
    """The spread that comes from not knowing the roof's size, after so many valid days."""
    return SIZE_SPREAD_SHARE * 0.5 ** (valid_days / SIZE_SPREAD_HALF_LIFE) * forecast_kwh


def scores(errors: np.ndarray, spread_down: np.ndarray, spread_up: np.ndarray) -> np.ndarray:
    """Each error (actual less forecast) over its day's spread to that side; NaN without one."""
    spread = np.where(errors < 0, spread_down, spread_up)
    return ratio(errors, spread)


def offsets(
    recent_scores: np.ndarray,
    spread_down: np.ndarray,
    spread_up: np.ndarray,
    levels: np.ndarray,
    prior: ScorePrior = WIDE_PRIOR,
) -> np.ndarray:
    """How far each day's quantiles lie from its forecast.

    Args:
        recent_scores: A row for each day, oldest first, with NaN in front where there are few.
        spread_down: Each day's spread below its forecast, usually in kWh.
        spread_up: The same above it.
        levels: The probabilities of the quantiles, ascending: 0.1 for P10.
        prior: Stands in for the scores that are still to come.

    Returns:
        By day and level, the quantile less the forecast, in the unit of the spreads.
    """
    # The axes are day, level and score. Sorting once makes both sets of quantiles quicker.
    ordered_scores = np.sort(_filled_with_prior(recent_scores, prior), axis=1)[:, None]
    plain_bounds = conformal_quantile(ordered_scores, levels)
    adapted_levels = _adapted_levels(recent_scores, plain_bounds, levels)
    # Each level adapts by itself, so neighbours may have crossed.
    bounds = np.sort(conformal_quantile(ordered_scores, adapted_levels), axis=1)
    spread = np.where(bounds < 0, spread_down[:, None], spread_up[:, None])
    return bounds * spread


def _filled_with_prior(recent_scores: np.ndarray, prior: ScorePrior) -> np.ndarray:
    """A copy in which the prior makes up each row to its size."""
    filled = recent_scores.copy()
    newest = recent_scores[:, -prior.size :]
    filled[:, -prior.size :] = np.where(np.isnan(newest), prior.scores(), newest)
    return filled


def _adapted_levels(
    recent_scores: np.ndarray, bounds: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By day and level: the level, moved outward if too many recent scores lay beyond `bounds`.

    It moves inward if too few did. A tail is the share that should: 0.1 for both P10 and P90.
    """
    sides = np.sign(levels - 0.5)
    tails = np.minimum(levels, 1 - levels)
    recency = recency_weights(recent_scores.shape[1], ADAPTATION_HALF_LIFE)
    weights = recency * ~np.isnan(recent_scores)

    # The axes are day, level and score.
    beyond_bound = sides[:, None] * (recent_scores[:, None] - bounds[..., None])
    is_miss = beyond_bound > 0
    surplus_misses = ((is_miss - tails[:, None]) * weights[:, None]).sum(axis=-1)

    # By chance alone, the share of misses varies about as the square root of the tail.
    log_factors = -ADAPTATION_RATE * surplus_misses / recency.sum() / np.sqrt(tails)
    adapted_tails = (tails * np.exp(log_factors)).clip(0, 0.5)
    return 0.5 + sides * (0.5 - adapted_tails)
