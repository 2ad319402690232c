"""How much snow the weather leaves lying."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
from fusion_pipeline.solar.weather import variable_of

MEMORY_DAYS = 21
# Without a snowfall column, precipitation in the cold is snow, a centimetre for each millimetre.
SNOW_BELOW_C = 0.5
MELT_CM_PER_DEGREE_DAY = 1.5


def snow_change_cm(weather: pd.DataFrame, days: Runs) -> np.ndarray:
    """By day: what falls, less what the air can melt."""
    snowfall, precipitation, temp_air = (
        variable_of(weather, x) for x in ("snowfall", "precipitation", "temp_air")
    )
    fall_cm = np.where(np.isnan(snowfall), precipitation * (temp_air < SNOW_BELOW_C), snowfall)
    return days.sum(fall_cm) - MELT_CM_PER_DEGREE_DAY / 24 * days.sum(np.maximum(temp_air, 0))


def snow_cm(change_cm: np.ndarray) -> np.ndarray:
    """The most that lies on each of the consecutive days, of what fell in MEMORY_DAYS."""
    padded = np.concatenate([np.zeros(MEMORY_DAYS), change_cm])
    recent = np.lib.stride_tricks.sliding_window_view(padded, MEMORY_DAYS + 1)[:, ::-1]
    evening_cm = recent[:, :-1].cumsum(axis=1).max(axis=1)
    morning_cm = recent[:, 1:].cumsum(axis=1).max(axis=1)
    return np.maximum(np.maximum(morning_cm, evening_cm), 0)
