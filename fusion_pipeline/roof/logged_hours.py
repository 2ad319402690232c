"""A roof's logged hours beside what a model gives for them, for the fits of angles and shade."""

from functools import reduce

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.solar.pv import array_outputs, kwp_in_service
from fusion_pipeline.solar.roof_geometry import Angles
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import duration_h


def logged_kw_per_kwp(site: Site, hours: pd.DataFrame) -> np.ndarray:
    """Each hour's `energy_kwh`, as a mean power over the size that is in service."""
    kwp = kwp_in_service(site, hours).sum(axis=1)
    return ratio(column_of(hours, "energy_kwh"), duration_h(hours) * kwp, otherwise=0)


def modelled_kw_per_kwp(
    site: Site, hours: pd.DataFrame, sky: pd.DataFrame, angles: Angles
) -> np.ndarray:
    """What they give under `sky` before any limit, with a column for each entry of `angles`."""
    power_kw = reduce(np.add, (array_kw for array_kw, _ in array_outputs(site, hours, sky, angles)))
    return ratio(power_kw, kwp_in_service(site, hours).sum(axis=1, keepdims=True), otherwise=0)
