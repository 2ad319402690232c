"""Which of a site's arrays are in service when."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import day_numbers
from fusion_pipeline.frames import column_of


def kwp_in_service(site: Site, periods: pd.DataFrame) -> np.ndarray:
    """By period and array: its rated power, or 0 if it is not in service on the period's `date`."""
    kwp = np.tile([array.kwp for array in site.arrays], (len(periods), 1))
    for column, array in enumerate(site.arrays):
        if array.since or array.until:
            days = day_numbers(column_of(periods, "date"))
            is_absent = (days < array.first_day.toordinal()) | (days > array.last_day.toordinal())
            kwp[is_absent, column] = 0
    return kwp


def inverter_limit_kw(site: Site, periods: pd.DataFrame) -> np.ndarray:
    """By period: the most that the stated inverters let through; infinite if none is stated."""
    is_in_service = kwp_in_service(site, periods) > 0
    array_limits_kw = [array.inverter_kw or np.inf for array in site.arrays]
    together_kw = np.where(is_in_service, array_limits_kw, 0).sum(axis=1)
    return np.minimum(together_kw, site.inverter_kw or np.inf)
