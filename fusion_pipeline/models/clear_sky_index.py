"""Output as a share of a clear sky's."""

import pandas as pd

# When a clear sky gives less than this, output says little about the clouds.
LOW_SUN_KW_PER_KWP = 0.03
# The edges of clouds can lift output above a clear sky's, but not without limit.
MAX_INDEX = 1.5


def clear_sky_index(power: pd.Series, clear_sky: pd.Series) -> pd.Series:
    """The share in each step, from two series in kW per kWp.

    In the dark and in gaps it is the last known share, and 1 until there is one.
    """
    index = power / clear_sky.where(clear_sky > LOW_SUN_KW_PER_KWP)
    return index.clip(0, MAX_INDEX).ffill().fillna(1)
