"""The physical limit: no forecast exceeds the site's full power for as long as the sun is up."""

import numpy as np

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.config import FusionSettings, Site


def power_limit_kw(site: Site, settings: FusionSettings) -> float:
    """The method's P_max: as it is set, or else what the arrays and inverters allow."""
    return settings.p_max or site.max_power_kw


def energy_limit_kwh(limit_kw: np.ndarray | float, length_h: np.ndarray) -> np.ndarray:
    """The most that periods can give. For a day, `length_h` is its daylight."""
    return limit_kw * length_h


def shared_out(
    totals: np.ndarray, shape: np.ndarray, limits: np.ndarray | float, runs: Runs
) -> np.ndarray:
    """Each run's total, shared among its rows like `shape`, with none above its limit.

    What a full row cannot take goes to the others. If all are full, the total comes first.
    """
    totals = totals[runs.of_row]
    shares = ratio(totals, runs.total(shape), otherwise=0) * shape
    is_full = np.zeros(len(shape), bool)
    while (shares > limits).any():
        is_full |= shares > limits
        left = totals - runs.total(np.where(is_full, limits, 0))
        gain = ratio(left, runs.total(shape * ~is_full), otherwise=0)
        shares = np.where(is_full, limits, gain * shape)
    has_room = runs.any((shape > 0) & ~is_full)[runs.of_row]
    return np.where(has_room, shares, shares * ratio(totals, runs.total(shares), otherwise=0))
