"""Logs with a row a day: how to tell one, and which day each row stands for."""

import pandas as pd

from fusion_pipeline.sources.files.stamps import Stamps
from fusion_pipeline.sources.meters.meter import Kind, Role
from fusion_pipeline.util.days import DAY, HOUR

# The day on which the clocks go forward has 23 hours.
SHORTEST_DAY = DAY - HOUR
# By judgement, a row stamped this close to midnight belongs to it, whatever the clocks did.
NEAR_MIDNIGHT = 3 * HOUR


def is_daily(stamps: Stamps) -> bool:
    """Whether the rows are a day or more apart. A single stamp is daily if it is at midnight."""
    steps = stamps.clock_steps
    if steps.empty:
        return bool((stamps.clock == stamps.clock.dt.normalize()).all())
    return bool(steps.min() >= DAY / 2 and steps.median() >= SHORTEST_DAY)


def daily_dates(stamps: Stamps, timezone: str, role: Role, kind: Kind) -> pd.Series:
    """The day that each row of a daily log sums up, or at whose end its counter was read."""
    clock = stamps.clock
    # A stamp with an offset that is not near midnight may be the site's midnight in another zone.
    time_of_day = clock - clock.dt.normalize()
    is_in_other_zone = stamps.offset.notna() & (time_of_day > NEAR_MIDNIGHT)
    if is_in_other_zone.any():
        site_clock = stamps.utc(timezone).dt.tz_convert(timezone).dt.tz_localize(None)
        clock = clock.mask(is_in_other_zone, site_clock)

    marks_end_of_day = role == "period_end" or (kind == "counter" and role == "reading")
    if marks_end_of_day:
        return (clock - NEAR_MIDNIGHT).dt.normalize()
    return clock.dt.normalize()
