"""The physical limit: no forecast exceeds the site's full power for as long as the sun is up."""

import numpy as np

from fusion_pipeline.config import FusionSettings, Site


def power_limit_kw(site: Site, settings: FusionSettings) -> float:
    """The method's P_max: as it is set, or else what the arrays and inverters allow."""
    return settings.p_max or site.max_power_kw


def energy_limit_kwh(limit_kw: float, length_h: np.ndarray) -> np.ndarray:
    """The most that periods can give. For a day, `length_h` is its daylight."""
    return limit_kw * length_h
