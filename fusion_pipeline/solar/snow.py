"""How much snow the weather leaves lying."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_sums

MEMORY_DAYS = 21
# Without a snowfall column, precipitation in the cold is snow, a centimetre for each millimetre.
SNOW_BELOW_C = 0.5
MELT_CM_PER_DEGREE_DAY = 1.5


def snow_change_cm(weather: pd.DataFrame, dates: pd.Series) -> pd.Series:
    """By date: what falls, less what the air can melt."""
    given = weather.reindex(columns=["snowfall", "precipitation", "temp_air"])
    fall_cm = given["snowfall"].fillna(given["precipitation"] * (given["temp_air"] < SNOW_BELOW_C))
    melt_cm = MELT_CM_PER_DEGREE_DAY / 24 * given["temp_air"].clip(lower=0)
    return day_sums(fall_cm, dates) - day_sums(melt_cm, dates)


def snow_cm(change_cm: pd.Series) -> pd.Series:
    """The most that lies on each of the consecutive days, of what fell in MEMORY_DAYS."""
    padded = np.concatenate([np.zeros(MEMORY_DAYS), change_cm])
    recent = np.lib.stride_tricks.sliding_window_view(padded, MEMORY_DAYS + 1)[:, ::-1]
    evening_cm = recent[:, :-1].cumsum(axis=1).max(axis=1)
    morning_cm = recent[:, 1:].cumsum(axis=1).max(axis=1)
    return pd.Series(np.maximum(np.maximum(morning_cm, evening_cm), 0), change_cm.index)
