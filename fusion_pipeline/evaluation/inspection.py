"""The daily totals of some logs, for `fusion inspect` and `fusion init`. It needs no database."""

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.quality.assessment import Context, assess, assess_without_site
from fusion_pipeline.solar.pv import inverter_limit_kw, solar_hours
from fusion_pipeline.sources.files.production import LONGEST_STEP
from fusion_pipeline.util.days import Days

_INSTANT = pd.Timedelta(microseconds=1)


def inspect_logs(logs: list[pd.DataFrame], timezone: str, site: Site | None) -> pd.DataFrame:
    """By date, from the logs' first day to their last: `energy_kwh`, `is_usable` and `reason`.

    `logs` has each one's intervals. With a site, the result has all columns of `daily_production`.
    """
    numbered = [log.assign(file=number) for number, log in enumerate(logs)]
    intervals = pd.concat(numbered, ignore_index=True)
    if intervals.empty:
        columns = ["energy_kwh", "is_usable", "reason"]
        return pd.DataFrame(columns=columns, index=pd.DatetimeIndex([]))

    days = _days_of(intervals, timezone)
    known = intervals.dropna(subset="energy_kwh")
    today = pd.Timestamp.now(timezone).date()
    if site is None:
        return assess_without_site(known, days.hours(timezone), today).set_index("date")
    hours = solar_hours(site, days)
    context = Context(inverter_kw=inverter_limit_kw(site, hours), today=today)
    return assess(known, hours, site, context).days.set_index("date")


def _days_of(intervals: pd.DataFrame, timezone: str) -> Days:
    starts = intervals["period_start"]
    ends = intervals["period_end"]
    # A log whose first step ends at midnight does not reach into the day before.
    first_moment = starts.where(ends - starts > LONGEST_STEP, ends).min()
    last_moment = ends.max() - _INSTANT
    first = first_moment.tz_convert(timezone).date()
    last = last_moment.tz_convert(timezone).date()
    return Days(min(first, last), last)
