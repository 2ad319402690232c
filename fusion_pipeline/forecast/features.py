"""The inputs of the learned models.

Features named "clearness" are clear-sky indices: GHI as a share of the clear sky's.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day

# docs/accuracy.md measures what the neighbouring hours are worth.
NEIGHBOUR_HOURS = (-2, -1, 1, 2)
# When a clear sky gives less than this, irradiance says little about clouds.
LOW_SUN_W_M2 = 20.0
# An extra weather column may hold any finite number, but trees work in float32.
MAX_TREE_INPUT = 1e30
# In a feature's name, this stands before the one weather model that it is from.
OF_MODEL = "@"
_SNAP_STEPS = 2**20


def snap(values: np.ndarray) -> np.ndarray:
    """The values, rounded to about a millionth.

    Trees split on exact values, so the last bit of a division by the site's size could otherwise
    give a large plant another model than a small one.
    """
    return np.round(values * _SNAP_STEPS) / _SNAP_STEPS


def hourly_features(
    hours: pd.DataFrame,
    ghi: np.ndarray,
    snow_cm: np.ndarray,
    weather: dict[str, np.ndarray],
    planes: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The features of each hour, by name. None depends on the site's size.

    None reaches into another day, whose weather may have been issued too late for this one.

    Args:
        hours: Whole days, with the sun, as from `pv.solar_hours`.
        ghi: The forecast in W/m².
        weather: Further variables by name, in any unit.
        planes: `pv.reference_output` in kW per kWp, under the "forecast" and the "clear" sky.
    """
    days = by_day(hours)
    ghi_clear = column_of(hours, "ghi_clear")
    features = {
        "day": day_numbers(column_of(hours, "date")),
        "physics": snap(planes["forecast"][:, 0]),
        "clear_sky": snap(planes["clear"][:, 0]),
        "zenith": column_of(hours, "zenith"),
        "azimuth": column_of(hours, "azimuth"),
        "ghi_clear": ghi_clear,
        "snow_cm": snow_cm,
        **_clearness_features(days, ghi, ghi_clear),
    }
    for name, values in weather.items():
        features[f"weather_{name}"] = values
        features[f"near_mean_{name}"] = _near_mean(days, values)
    for sky, output in planes.items():
        for number, plane in enumerate(snap(output).T):
            features[f"plane_{sky}_{number}"] = plane
    return features


def features_of_model(
    model: str, hours: pd.DataFrame, ghi: np.ndarray, planes: np.ndarray
) -> dict[str, np.ndarray]:
    """The `hourly_features` that depend on irradiance, for one weather model's forecast."""
    features = {
        "physics": snap(planes[:, 0]),
        **_clearness_features(by_day(hours), ghi, column_of(hours, "ghi_clear")),
        **{f"plane_forecast_{number}": plane for number, plane in enumerate(snap(planes).T)},
    }
    return {name + OF_MODEL + model: values for name, values in features.items()}


def _clearness_features(
    days: Groups, ghi: np.ndarray, ghi_clear: np.ndarray
) -> dict[str, np.ndarray]:
    """Irradiance as a share of a clear sky's: in the hour, around it, and over its day."""
    clearness = ghi / (ghi_clear + LOW_SUN_W_M2)
    daylight_clearness = np.where(ghi_clear > LOW_SUN_W_M2, clearness, np.nan)
    neighbours = _neighbours(days, daylight_clearness, otherwise=clearness)
    # One more W/m² keeps a polar night from dividing by zero.
    day_clearness = days.mean(ghi) / (days.mean(ghi_clear) + 1)
    deviations = daylight_clearness - days.mean(daylight_clearness)[days.of_row]
    day_variability = np.sqrt(days.mean(deviations**2))
    return {
        "clearness": clearness,
        **{f"clearness_{offset_h:+d}h": values for offset_h, values in neighbours.items()},
        "near_clearness": (neighbours[-1] + clearness + neighbours[1]) / 3,
        "day_clearness": day_clearness[days.of_row],
        "day_variability": day_variability[days.of_row],
    }


def _near_mean(days: Groups, values: np.ndarray) -> np.ndarray:
    """The mean of each hour and its neighbours. The hour stands in for a missing neighbour."""
    neighbours = _neighbours(days, values, otherwise=values)
    total = sum(neighbours.values(), start=values)
    return total / (len(neighbours) + 1)


def _neighbours(days: Groups, values: np.ndarray, otherwise: np.ndarray) -> dict[int, np.ndarray]:
    """By offset, the value that many hours later, or `otherwise` where the day has none."""
    neighbours = {}
    for offset_h in NEIGHBOUR_HOURS:
        shifted = days.shifted(values, offset_h)
        neighbours[offset_h] = np.where(np.isnan(shifted), otherwise, shifted)
    return neighbours


# When a clear sky gives less than this, output says little about the clouds.
LOW_SUN_KW_PER_KWP = 0.03
# The edges of clouds can lift output above a clear sky's, but not without limit.
MAX_INDEX = 1.5


def clear_sky_index(power: pd.Series, clear_sky: pd.Series) -> pd.Series:
    """Output as a share of the clear sky's, from two series in kW per kWp.

    In the dark and in gaps it is the last known share, and 1 until there is one.
    """
    index = power / clear_sky.where(clear_sky > LOW_SUN_KW_PER_KWP)
    return index.clip(0, MAX_INDEX).ffill().fillna(1)
