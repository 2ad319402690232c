"""How much snow the weather leaves lying, by a degree-day model."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.solar.variables import variable_of

# These three are set by judgement, and are not measured against snow on a roof.
# Snow that fell longer ago is taken to be gone.
MEMORY_DAYS = 21
# Without a snowfall column, precipitation in the cold is snow, a centimetre for each millimetre.
SNOW_BELOW_C = 0.5
MELT_CM_PER_DEGREE_DAY = 1.5


def snow_change_cm(
    weather: pd.DataFrame, days: Runs, weights: np.ndarray | float = 1
) -> np.ndarray:
    """For each day, the snow that falls less what the air can melt. `weights` are by hour."""
    temp_air = variable_of(weather, "temp_air")
    stated_cm = variable_of(weather, "snowfall")
    implied_cm = variable_of(weather, "precipitation") * (temp_air < SNOW_BELOW_C)
    fall_cm = days.sum(weights * np.where(np.isnan(stated_cm), implied_cm, stated_cm))
    degree_hours = days.sum(weights * np.maximum(temp_air, 0))
    melt_cm = MELT_CM_PER_DEGREE_DAY / 24 * degree_hours
    return fall_cm - melt_cm


def late_snow_change_cm(weather: pd.DataFrame, ghi_clear: np.ndarray, days: Runs) -> np.ndarray:
    """The part of each day's change that comes after its sunshine, and so acts on the next day."""
    sunshine_gone = ratio(days.cumsum(ghi_clear), days.total(ghi_clear), otherwise=1)
    return snow_change_cm(weather, days, weights=sunshine_gone)


def snow_cm(change_cm: np.ndarray) -> np.ndarray:
    """The depth of snow on each of consecutive days: at its start or its end, if that is more."""
    padded_cm = np.concatenate([np.zeros(MEMORY_DAYS), change_cm])
    # Each row has a day's change, and then those of the days before it.
    backwards_cm = sliding_window_view(padded_cm, MEMORY_DAYS + 1)[:, ::-1]
    # Warmth melts only what fell before it, so the depth is the largest sum back from the day.
    evening_cm = backwards_cm[:, :-1].cumsum(axis=1).max(axis=1)
    morning_cm = backwards_cm[:, 1:].cumsum(axis=1).max(axis=1)
    deepest_cm = np.maximum(morning_cm, evening_cm)
    return np.maximum(deepest_cm, 0)
