"""The calibrated physics: what a roof gives for each kWh of its physics forecast, under each sky.

The log of that ratio is linear in three predictors of the day's weather. Its intercept is the
roof's size. The coefficients start from what other roofs have shown, and a robust Bayesian
regression moves them to the roof's own recent days. So there is a forecast from the first day on.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.forecast.learned_model import LOW_SUN_W_M2
from fusion_pipeline.fusion.history import recency_weights
from fusion_pipeline.roof.performance import CLOUDY_ROUGHNESS
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day


class Slopes(NamedTuple):
    """The log of the ratio changes by these, as each predictor goes from 0 to 1."""

    clearness: float
    broken_cloud: float
    humidity: float


# `python -m benchmarks first_month` fits these, on seven sites of docs/accuracy.md.
PRIOR_SLOPES = Slopes(clearness=-0.25, broken_cloud=-0.1, humidity=-0.1)

# The rest are round numbers by judgement, and were tried on the same sites.
# A roof's own slopes lie about so far from the prior's. Weather models differ that much.
SLOPE_SPREAD = 0.2
# The log of the true size over the stated one is a Student's t, so it may be far off.
SIZE_SPREAD = 0.15
SIZE_DEGREES = 4
# The stated size fades with each valid day, as those do. A wrong one would otherwise keep a share.
SIZE_HALF_LIFE_DAYS = 10
# The predictors count from a usual day's, on which the stated size is expected to hold.
USUAL_SKY = (0.8, 0.4, 0.5)
# These two count valid days. A longer half-life lags behind a northern spring.
WINDOW_DAYS = 30
HALF_LIFE_DAYS = 5
# The log errors are Huber's: normal up to the first number, and beyond it Laplace with the second.
HUBER_THRESHOLD = 0.05
ERROR_SCALE = 0.1
# A ragged curve tells more of the clouds than of the roof. One this rough counts half.
HALVING_ROUGHNESS = 0.3
# The count is fixed, so that no day's ratio depends on the days that are computed beside it.
_REWEIGHTINGS = 8


def broken_cloud_share(hours: pd.DataFrame, ghi: np.ndarray) -> np.ndarray:
    """By day, how partly cloudy its hours are: 1 at half of the clear sky's GHI, 0 at none or all.

    On each measured site, such a day gave less than another that was forecast as much light.
    """
    clearness = (ghi / (column_of(hours, "ghi_clear") + LOW_SUN_W_M2)).clip(0, 1)
    return sunshine_mean(hours, 4 * clearness * (1 - clearness))


def sunshine_mean(hours: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """By day, the mean of the known hours, each weighted by its clear sky's GHI."""
    days = by_day(hours)
    weights = column_of(hours, "ghi_clear") * ~np.isnan(values)
    return ratio(days.sum(weights * values), days.sum(weights))


class Sky(NamedTuple):
    """The forecast of some days. `clearness` is the physics over the clear sky."""

    clearness: np.ndarray
    broken_cloud_share: np.ndarray
    humidity_percent: np.ndarray

    def predictors(self) -> np.ndarray:
        """Along a new last axis: 1 for the size, and the three. An unknown one counts as usual."""
        clearness = self.clearness.clip(0, 1)
        given = np.stack([clearness, self.broken_cloud_share, self.humidity_percent / 100], axis=-1)
        # The prior is of weather models. An external forecast has no hours, and gets only a size.
        has_hours = ~np.isnan(self.broken_cloud_share)[..., None]
        departures = np.nan_to_num(given - USUAL_SKY) * has_hours
        return np.insert(departures, 0, 1, axis=-1)


def physics_ratio(
    sky: Sky, past_sky: Sky, past_ratios: np.ndarray, past_roughness: np.ndarray, prior: Slopes
) -> np.ndarray:
    """By day: the production to expect, over the physics forecast.

    Args:
        sky: By day.
        past_sky: By day and by its last valid days, oldest first, with NaN in front.
        past_ratios: Likewise, their production over their physics.
        past_roughness: Likewise, that of `quality.assessment`; NaN for a day without a curve.
        prior: The slopes of a roof without any days.
    """
    is_known = past_ratios > 0
    roughness = np.nan_to_num(past_roughness, nan=CLOUDY_ROUGHNESS)
    smoothness = HALVING_ROUGHNESS / (HALVING_ROUGHNESS + roughness)
    brightness = np.nan_to_num(past_sky.clearness).clip(0, 1)
    recency = recency_weights(past_ratios.shape[-1], HALF_LIFE_DAYS)
    coefficients = _posterior_mode(
        past_sky.predictors(),
        np.log(np.where(is_known, past_ratios, 1)),
        is_known * smoothness * brightness * recency,
        prior,
    )
    return np.exp((coefficients * sky.predictors()).sum(axis=-1))


def _posterior_mode(X: np.ndarray, y: np.ndarray, weights: np.ndarray, prior: Slopes) -> np.ndarray:
    """Each day's coefficients, by reweighted least squares. X is by day, past day and predictor."""
    means = np.array([0, *prior])
    variances = np.full((len(X), len(means)), SLOPE_SPREAD**2)
    # The stated size and the days may each make a mode. Starting far from the first finds the
    # days' own, if they agree on one.
    coefficients = np.ones_like(variances)
    size_weights = 0.5 ** (np.count_nonzero(weights, axis=1) / SIZE_HALF_LIFE_DAYS)
    residuals = np.full_like(y, ERROR_SCALE)
    for _ in range(_REWEIGHTINGS):
        # The prior lets go of the stated size, as the days move away from it.
        variances[:, 0] = (SIZE_SPREAD**2 + coefficients[:, 0] ** 2 / SIZE_DEGREES) / size_weights
        precisions = weights / (ERROR_SCALE * np.maximum(np.abs(residuals), HUBER_THRESHOLD))
        weighted = X.swapaxes(1, 2) * precisions[:, None]
        matrix = weighted @ X + np.eye(len(means)) / variances[:, None]
        vector = weighted @ y[..., None] + (means / variances)[..., None]
        coefficients = np.linalg.solve(matrix, vector)[..., 0]
        residuals = y - (X @ coefficients[..., None])[..., 0]
    return coefficients
