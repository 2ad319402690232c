"""Output as a share of a clear sky's."""

import pandas as pd

# Below it, output says little about the sky.
LOW_SUN_KW_PER_KWP = 0.03
MAX_INDEX = 1.5


def clear_sky_index(power: pd.Series, clear_sky: pd.Series) -> pd.Series:
    """The share in each step, from kW per kWp. In the dark and in gaps, the last known share."""
    index = power / clear_sky.where(clear_sky > LOW_SUN_KW_PER_KWP)
    return index.clip(0, MAX_INDEX).ffill().fillna(1)
