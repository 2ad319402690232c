"""The latest readings, in steps that are shorter than hours."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.quality import assessment, intervals, totals
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H, HourlyLog
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of, micros_of
from fusion_pipeline.util.hours import duration_h

# A step counts as measured if the log covers more than this share of it.
MEASURED_STEP_SHARE = 0.9
# With the sun this low, an inverter that logs nothing is taken to be asleep.
ASLEEP_ZENITH_DEG = 85
# By judgement, a counter has truly stopped once it takes so much longer than for its last rise.
MAX_PAUSE_GROWTH = 1.5


def measured_steps(
    log: pd.DataFrame, steps: pd.DataFrame, site: Site, earlier_inverters: Mapping[str, np.ndarray]
) -> HourlyLog:
    """The site's energy in each of `steps`; NaN where it is not measured.

    Faulty and excluded readings count as missing.
    """
    readings = intervals.Intervals.of(log, steps)
    readings = readings[~intervals.spikes(readings, site.kwp)]
    readings = readings[~intervals.stuck(readings, steps, site)]
    by_step, _ = totals.hourly_energy(readings, steps, site.kwp, earlier_inverters)
    is_excluded = assessment.is_excluded(day_numbers(column_of(steps, "date")), site)
    is_measured = (by_step.known_share > MEASURED_STEP_SHARE) & ~is_excluded
    return by_step._replace(energy_kwh=np.where(is_measured, by_step.energy_kwh, np.nan))


def without_pauses(log: pd.DataFrame) -> pd.DataFrame:
    """`log`, in which a counter's short pause belongs to the rise that ends it.

    A counter from a vendor's cloud, or with a coarse last digit, moves only now and then. Its zeros
    in between would show a roof that has just gone dark. A pause that has not ended is left out
    while it is as long as usual. `log` is sorted by file, inverter and time.
    """
    if log.empty:
        return log
    starts_us = micros_of(log, "period_start")
    ends_us = micros_of(log, "period_end")
    series = Groups(column_of(log, "file"), column_of(log, "inverter"))
    follows_on = series.shifted(ends_us, -1) == starts_us
    is_flat = log["is_counted"].to_numpy(bool) & (column_of(log, "energy_kwh") == 0)
    follows_flat = follows_on & np.roll(is_flat, 1)

    # A span is any flat rows, and the rise after them.
    spans = Groups(np.cumsum(~follows_flat))
    span_h = spans.sum(duration_h(log))
    follows_a_rise = follows_on[spans.starts]
    has_ended = spans.any(~is_flat)
    is_as_usual = span_h <= MAX_PAUSE_GROWTH * np.roll(span_h, 1)
    is_pause = follows_a_rise & (span_h <= MAX_HOURLY_INTERVAL_H) & (has_ended | is_as_usual)
    is_in_pause = is_pause[spans.of_row]
    span_starts = log["period_start"].array[spans.starts[spans.of_row]]
    merged = log.assign(period_start=log["period_start"].mask(is_in_pause, span_starts))
    return merged[~(is_in_pause & is_flat)]
