"""The night and status rules (1, 2), and irradiance on a finer grid (3, 4).

Series are consecutive steps of equal length.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.models.clear_sky_index import LOW_SUN_KW_PER_KWP, clear_sky_index

DARK_W_M2 = 5.0


def is_night(zenith: pd.Series, ghi: pd.Series) -> pd.Series:
    """Equation 1, from degrees and W/m². Without a reading of `ghi`, the sun decides alone."""
    return (zenith >= 90) | (ghi < DARK_W_M2)


def is_implausible(power: pd.Series, capacity: float, max_ramp: float) -> pd.Series:
    """Negative, above capacity, or more than `max_ramp` above the step before.

    A fall is never a spike: a cloud can cause it, and so does the end of a spike.
    """
    is_in_range = power.between(0, capacity)
    return (power.notna() & ~is_in_range) | (power.where(is_in_range).diff() > max_ramp)


def apply_rules(
    power: pd.Series, is_faulty: pd.Series, is_dark: pd.Series, is_off: pd.Series | bool = False
) -> pd.Series:
    """Equation 2: a gap is 0 if the site is known not to produce, and else left to an imputer.

    A faulty reading counts as a gap, since it says nothing about whether the site produced.
    """
    power = power.mask(is_faulty)
    return power.mask(power.isna() & (is_dark | is_off), 0.0)


def resample_irradiance(
    ghi: pd.Series, ghi_clear: pd.Series, span: int = 1, *, interpolate: bool = False
) -> pd.Series:
    """W/m² in every step, from the clear-sky index of sparse readings.

    A reading is the mean of the `span` steps that end with its own, and `ghi` is NaN elsewhere.
    Its index holds until the next one. To `interpolate` reads the next one early, which suits
    a record of the past but no forecast.
    """
    clear_kw = ghi_clear.rolling(span, min_periods=1).mean() / 1000
    index = clear_sky_index(ghi / 1000, clear_kw)
    read_at = np.flatnonzero(ghi.notna() & (clear_kw > LOW_SUN_KW_PER_KWP))
    if interpolate and len(read_at):
        middles = read_at - (span - 1) / 2
        return ghi_clear * np.interp(np.arange(len(ghi)), middles, index.iloc[read_at])
    return ghi_clear * index
