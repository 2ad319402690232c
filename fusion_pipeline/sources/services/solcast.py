"""Solcast: a daily forecast of a rooftop, which the published method takes as `y_ai`."""

from datetime import date, datetime, timedelta
from typing import Any
from urllib.parse import quote

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.config.services import service_named
from fusion_pipeline.sources.services.client import (
    Client,
    Quota,
    ServiceUnavailableError,
    api_key,
    next_whole,
    now,
)
from fusion_pipeline.sources.services.interface import ForecastService
from fusion_pipeline.util.days import DAY, HOUR, day_starts

# This is the documented quota of a hobbyist's account.
DAILY_QUOTA = Quota(10, timedelta(days=1), resets=True)
# It is often busy for a minute or so after a full or quarter hour. These pauses outlast that.
BUSY_PAUSES_S = (15.0, 20.0, 30.0, 45.0)
# The rest of today and the longest horizon, a week, fit into eight days.
HOURS_ASKED = 8 * 24
# By judgement, a forecast this long that is dark at both ends holds all of a day's light.
MIN_COVERED_TIME = 16 * HOUR


class Solcast(ForecastService):
    """Rooftop forecasts from Solcast."""

    entry = service_named("solcast")
    # Ten calls a day then last for two rooftops, however often a run starts.
    fresh_for = timedelta(hours=6)

    def __init__(self, url: str | None = None) -> None:
        self._url = (url or "https://api.solcast.com.au").rstrip("/")
        self.client = Client(
            self.entry.name,
            (DAILY_QUOTA,),
            _spent_until,
            busy_pauses_s=BUSY_PAUSES_S,
            counts_failures=False,
        )

    def calls_for(self, site: Site) -> int:
        """One for each rooftop that the site's settings name."""
        return len(site.solcast_ids)

    @staticmethod
    def roof_of(site: Site, day: date) -> tuple[object, ...]:
        """Solcast knows the roof from its own account, so of our settings only the size counts."""
        if not site.solcast_ids:
            return ()
        kwp = sum(array.kwp for array in site.arrays_on(day))
        return sorted(site.solcast_ids), round(kwp, 6)

    def kwh_by_forecaster(self, site: Site) -> dict[str, pd.Series]:
        """Its own `daily_kwh`."""
        return {self.entry.name: self.daily_kwh(site)}

    def daily_kwh(self, site: Site) -> pd.Series:
        """The site's energy by local date, on the days that are whole for every rooftop."""
        key = api_key(self.entry)
        if not key:
            raise ServiceUnavailableError("Solcast needs a key in the variable SOLCAST_API_KEY")
        rooftops_kwh = []
        for rooftop in site.solcast_ids:
            answer = self.client.get(
                f"{self._url}/rooftop_sites/{quote(rooftop, safe='')}/forecasts",
                {"format": "json", "hours": HOURS_ASKED},
                headers={"Authorization": f"Bearer {key}"},
            )
            with self.client.reading():
                rooftops_kwh.append(whole_days_kwh(answer, site.timezone))
        by_rooftop_kwh = pd.concat(rooftops_kwh, axis="columns", sort=True)
        return by_rooftop_kwh.dropna().sum(axis="columns")


def whole_days_kwh(answer: dict[str, Any], timezone: str) -> pd.Series:
    """One rooftop's energy by local date, on the days of which the answer lacks at most night."""
    rows = pd.DataFrame(answer["forecasts"]).dropna(subset="pv_estimate")
    lengths = pd.to_timedelta(rows["period"])
    ends = pd.to_datetime(rows["period_end"], format="ISO8601", utc=True)
    starts = ends - lengths
    dates = starts.dt.tz_convert(timezone).dt.tz_localize(None).dt.normalize()

    covered_time = lengths.groupby(dates).sum()
    days = covered_time.index
    day_length = day_starts(days + DAY, timezone) - day_starts(days, timezone)
    is_whole = covered_time == day_length

    period_kwh = rows["pv_estimate"].astype(float) * (lengths / HOUR)
    kwh_by_day = period_kwh.groupby(dates)
    has_dark_ends = (kwh_by_day.first() == 0) & (kwh_by_day.last() == 0)
    spanned_time = ends.groupby(dates).max() - starts.groupby(dates).min()
    is_unbroken = covered_time == spanned_time
    lacks_only_night = has_dark_ends & is_unbroken & (covered_time >= MIN_COVERED_TIME)
    return kwh_by_day.sum()[is_whole | lacks_only_night]


def _spent_until(body: Any) -> datetime | None:
    """When the day's quota starts afresh; None if the 429 only says that the service is busy."""
    is_spent = body["response_status"]["error_code"] == "TooManyRequests"
    return next_whole(DAILY_QUOTA.period, now()) if is_spent else None
