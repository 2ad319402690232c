"""The days that some logs give, without a database."""

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days
from fusion_pipeline.quality.assessment import assess, assess_without_site
from fusion_pipeline.readers.production import Log
from fusion_pipeline.solar.clear_sky import solar_hours

_INSTANT = pd.Timedelta(microseconds=1)


def inspect_logs(logs: list[Log], timezone: str, site: Site | None) -> pd.DataFrame:
    """By date, from the first day of the logs to their last."""
    rows = pd.concat([x.intervals.assign(file=n) for n, x in enumerate(logs)], ignore_index=True)
    if rows.empty:
        return pd.DataFrame(
            columns=["energy_kwh", "is_usable", "reason"], index=pd.DatetimeIndex([])
        )
    # A log whose first row ends at midnight does not reach into the day before.
    starts = rows["period_start"].where(
        rows["period_end"] - rows["period_start"] > pd.Timedelta("2h"), rows["period_end"]
    )
    first, last = (
        x.tz_convert(timezone).date() for x in (starts.min(), rows["period_end"].max() - _INSTANT)
    )
    days, known = Days(min(first, last), last), rows.dropna(subset="energy_kwh")
    if site is None:
        return assess_without_site(known, days.hours(timezone)).set_index("date")
    return assess(known, solar_hours(site, days), site).days.set_index("date")
