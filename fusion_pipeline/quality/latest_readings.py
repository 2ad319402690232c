"""The latest readings, in steps that are shorter than hours."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.quality import assessment, intervals, totals
from fusion_pipeline.quality.totals import HourlyLog
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of

# A step counts as measured if the log covers more than this share of it.
MEASURED_STEP_SHARE = 0.9
# With the sun this low, an inverter that logs nothing is taken to be asleep.
ASLEEP_ZENITH_DEG = 85


def measured_steps(
    log: pd.DataFrame, steps: pd.DataFrame, site: Site, earlier_inverters: Mapping[str, np.ndarray]
) -> HourlyLog:
    """The site's energy in each of `steps`; NaN where it is not measured.

    Faulty and excluded readings count as missing.
    """
    readings = intervals.Intervals.of(log, steps)
    readings = readings[~intervals.spikes(readings, site.kwp)]
    readings = readings[~intervals.stuck(readings, steps, site)]
    by_step, _ = totals.hourly_energy(readings, steps, earlier_inverters)
    is_excluded = assessment.is_excluded(day_numbers(column_of(steps, "date")), site)
    is_measured = (by_step.known_share > MEASURED_STEP_SHARE) & ~is_excluded
    return by_step._replace(energy_kwh=np.where(is_measured, by_step.energy_kwh, np.nan))
