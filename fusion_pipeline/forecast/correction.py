"""Two small corrections of the scaled blend: by yesterday's error, and toward the physics."""

import numpy as np

from fusion_pipeline.fusion.history import recency_weights
from fusion_pipeline.util.arrays import count, ratio

# The first three constants were chosen on the eight sites of docs/accuracy.md.

# An error under a clear sky is that of haze, dirt or shade, and this share of it returns on the
# next clear day. An error of the clouds does not return.
PERSISTENCE = 0.3
# A curve this rough counts as 1/e clear. So does a day that is known only as a total.
CLEAR_ROUGHNESS = 0.1
# A new model has seen a part of the year only, and the physics carries better into the rest. So the
# physics gets a weight, which falls to nothing at so many days of training data.
SEASONED_DAYS = 150
# The physics is compared with so many days' production, of which the newest count most.
# The half-life was chosen on the same sites.
PHYSICS_RATIO_DAYS = 30
PHYSICS_RATIO_HALF_LIFE = 5
# The stated roof counts as so many clear days, halved with each real day. So the weather of the
# first days does not set the ratio.
PHYSICS_PRIOR_DAYS = 2.0


def lasting_error(
    actual_kwh: np.ndarray, forecast_kwh: np.ndarray, sky: np.ndarray, roughness: np.ndarray
) -> np.ndarray:
    """By day: the relative error that a clear next day inherits; 0 where it is unknown.

    `sky` is the forecast's clearness, up to 1, and `roughness` that of `quality.assessment`.
    """
    error = ratio(actual_kwh - forecast_kwh, (actual_kwh + forecast_kwh) / 2)
    smoothness = np.exp(-np.nan_to_num(roughness / CLEAR_ROUGHNESS, nan=1))
    return np.nan_to_num(PERSISTENCE * smoothness * sky**2 * error)


def physics_ratio(recent_kwh: np.ndarray, clear_kwh: np.ndarray) -> np.ndarray:
    """By day: recent production over its physics forecast, which corrects a misstated size.

    `recent_kwh` stacks the two, each by day and by its PHYSICS_RATIO_DAYS, with NaN in front.
    """
    prior_kwh = PHYSICS_PRIOR_DAYS * 0.5 ** count(recent_kwh[0]) * clear_kwh
    weights = recency_weights(PHYSICS_RATIO_DAYS, PHYSICS_RATIO_HALF_LIFE)
    given_kwh, expected_kwh = np.nansum(weights * recent_kwh, axis=-1) + prior_kwh
    return np.where(given_kwh > 0, ratio(given_kwh, expected_kwh, otherwise=1), 1)


def physics_share(
    training_days: np.ndarray, own_error_kwh: np.ndarray, physics_error_kwh: np.ndarray
) -> np.ndarray:
    """By day: how far the forecast moves toward the physics, by how both have done of late."""
    by_merit = ratio(own_error_kwh**2, own_error_kwh**2 + physics_error_kwh**2, otherwise=0.5)
    return by_merit * (1 - training_days / SEASONED_DAYS).clip(0)
