"""The night and status rules (equations 1 and 2), and irradiance on a finer grid (3 and 4).

Series are consecutive steps of equal length.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.models.clear_sky_index import LOW_SUN_KW_PER_KWP, clear_sky_index

# The paper suggests 5 to 10 W/m², as a guard against noisy readings near zero.
DARK_W_M2 = 5.0


def is_night(zenith: pd.Series, ghi: pd.Series) -> pd.Series:
    """Whether it is night (equation 1), from degrees and W/m². Without `ghi`, the sun decides."""
    return (zenith >= 90) | (ghi < DARK_W_M2)


def is_implausible(power: pd.Series, capacity: float, max_ramp: float) -> pd.Series:
    """Whether a reading is negative, above capacity, or over `max_ramp` above the step before.

    A fall is never a spike: a cloud can cause it, and so does the end of a spike.
    """
    is_in_range = power.between(0, capacity)
    is_out_of_range = power.notna() & ~is_in_range
    is_spike = power.where(is_in_range).diff() > max_ramp
    return is_out_of_range | is_spike


def apply_rules(
    power: pd.Series, is_faulty: pd.Series, is_dark: pd.Series, is_off: pd.Series | bool = False
) -> pd.Series:
    """The power with 0 in the gaps where the site is known not to produce (equation 2).

    Other gaps are left to an imputer. A faulty reading counts as a gap, since it says nothing about
    whether the site produced.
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
    clear_kw_m2 = ghi_clear.rolling(span, min_periods=1).mean() / 1000
    index = clear_sky_index(ghi / 1000, clear_kw_m2)
    steps_read = np.flatnonzero(ghi.notna() & (clear_kw_m2 > LOW_SUN_KW_PER_KWP))
    if interpolate and len(steps_read):
        middles = steps_read - (span - 1) / 2
        return ghi_clear * np.interp(np.arange(len(ghi)), middles, index.iloc[steps_read])
    return ghi_clear * index
