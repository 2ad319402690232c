"""The night and status rules (equations 1 and 2), and irradiance in gaps (3 and 4).

Series are consecutive steps of equal length.
"""

import pandas as pd

from fusion_pipeline.models.clear_sky_index import clear_sky_index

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


def apply_rules(power: pd.Series, is_faulty: pd.Series, is_dark: pd.Series) -> pd.Series:
    """The power with 0 in the gaps where the site is known not to produce (equation 2).

    Other gaps are left to an imputer. A faulty reading counts as a gap, since it says nothing about
    whether the site produced.
    """
    power = power.mask(is_faulty)
    return power.mask(power.isna() & is_dark, 0.0)


def completed_irradiance(ghi: pd.Series, ghi_clear: pd.Series) -> pd.Series:
    """W/m² in every step. A gap keeps the last clear-sky index (equations 3 and 4)."""
    index = clear_sky_index(ghi / 1000, ghi_clear / 1000)
    return ghi.fillna(index * ghi_clear)
