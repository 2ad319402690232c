"""The latest readings, on a grid that is finer than hours."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import day_numbers
from fusion_pipeline.frames import column_of
from fusion_pipeline.quality import intervals, rules, totals
from fusion_pipeline.quality.tracks import Track

# A step counts as measured if the log covers more than this share of it.
MEASURED_STEP_SHARE = 0.9
# With the sun this low, an inverter that logs nothing is taken to be asleep.
ASLEEP_ZENITH_DEG = 85


def measured_steps(
    log: pd.DataFrame, steps: pd.DataFrame, site: Site, earlier_inverters: Mapping[str, np.ndarray]
) -> Track:
    """The site's track on `steps`, with NaN energy where it is not measured.

    Faulty and excluded readings count as missing.
    """
    readings = intervals.Intervals.of(log, steps)
    readings = readings[~intervals.spikes(readings, site.kwp)]
    readings = readings[~intervals.stuck(readings, steps, site)]
    track, _ = totals.hourly_energy(readings, steps, site.kwp, earlier_inverters)
    is_excluded = rules.is_excluded(day_numbers(column_of(steps, "date")), site)
    is_measured = (track.known_share > MEASURED_STEP_SHARE) & ~is_excluded
    return track._replace(energy_kwh=np.where(is_measured, track.energy_kwh, np.nan))
