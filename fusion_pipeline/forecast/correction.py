"""Two small corrections of the scaled blend: by yesterday's error, and toward the physics."""

import numpy as np

from fusion_pipeline.util.arrays import ratio

# The first three constants were chosen on the eight sites of docs/accuracy.md.

# An error under a clear sky is that of haze, dirt or shade, and this share of it returns on the
# next clear day. An error of the clouds does not return.
PERSISTENCE = 0.3
# A curve this rough counts as 1/e clear. So does a day that is known only as a total.
CLEAR_ROUGHNESS = 0.1
# A new model has seen a part of the year only, and the physics carries better into the rest. So the
# physics gets a weight, which falls to nothing at so many days of training data.
SEASONED_DAYS = 150


def lasting_error(
    actual_kwh: np.ndarray, forecast_kwh: np.ndarray, sky: np.ndarray, roughness: np.ndarray
) -> np.ndarray:
    """By day: the relative error that a clear next day inherits; 0 where it is unknown.

    `sky` is the forecast's clearness, up to 1, and `roughness` that of `quality.assessment`.
    """
    error = ratio(actual_kwh - forecast_kwh, (actual_kwh + forecast_kwh) / 2)
    smoothness = np.exp(-np.nan_to_num(roughness / CLEAR_ROUGHNESS, nan=1))
    return np.nan_to_num(PERSISTENCE * smoothness * sky**2 * error)


def physics_share(
    training_days: np.ndarray, own_error_kwh: np.ndarray, physics_error_kwh: np.ndarray
) -> np.ndarray:
    """By day: how far the forecast moves toward the physics, by how both have done of late."""
    by_merit = ratio(own_error_kwh**2, own_error_kwh**2 + physics_error_kwh**2, otherwise=0.5)
    return by_merit * (1 - training_days / SEASONED_DAYS).clip(0)
