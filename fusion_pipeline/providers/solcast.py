"""Solcast's rooftop forecasts, a source of `y_ai`."""

from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import DAY, HOUR, day_starts
from fusion_pipeline.providers.client import (
    Client,
    Quota,
    ServiceUnavailableError,
    key_from,
    next_whole,
    now,
)

HOURS_ASKED = 192
LEAST_COVERED = 16 * HOUR


class Solcast:
    column = "y_ai"
    # Ten calls a day then last for two rooftops, however often a run starts.
    fresh_for = timedelta(hours=6)

    def __init__(self, url: str | None = None) -> None:
        self._url = (url or "https://api.solcast.com.au").rstrip("/")
        self.client = Client("Solcast", (Quota(10, timedelta(1), resets=True),), _spent_until)

    def serves(self, site: Site) -> bool:
        return bool(site.solcast_ids)

    def daily_kwh(self, site: Site) -> pd.Series:
        """By local date, for the days that every rooftop's forecast covers while it is light."""
        if not (key := key_from("SOLCAST_API_KEY")):
            raise ServiceUnavailableError("Solcast needs a key in the variable SOLCAST_API_KEY")
        rooftops = []
        for rooftop in site.solcast_ids:
            answer = self.client.get(
                f"{self._url}/rooftop_sites/{quote(rooftop, safe='')}/forecasts",
                {"format": "json", "hours": HOURS_ASKED},
                headers={"Authorization": f"Bearer {key}"},
            )
            with self.client.reading():
                rooftops.append(whole_days_kwh(answer, site.timezone))
        return pd.concat(rooftops, axis="columns", sort=True).dropna().sum(axis="columns")


def whole_days_kwh(answer: dict[str, Any], timezone: str) -> pd.Series:
    rows = pd.DataFrame(answer["forecasts"]).dropna(subset="pv_estimate")
    length = pd.to_timedelta(rows["period"])
    starts = pd.to_datetime(rows["period_end"], format="ISO8601", utc=True) - length
    dates = starts.dt.tz_convert(timezone).dt.tz_localize(None).dt.normalize()
    covered = length.groupby(dates).sum()
    day_length = day_starts(covered.index + DAY, timezone) - day_starts(covered.index, timezone)
    period_kwh = (rows["pv_estimate"].astype(float) * (length / HOUR)).groupby(dates)
    span = (starts + length).groupby(dates).max() - starts.groupby(dates).min()
    has_dark_ends = (period_kwh.first() == 0) & (period_kwh.last() == 0)
    lacks_only_night = has_dark_ends & (covered == span) & (covered >= LEAST_COVERED)
    return period_kwh.sum()[(covered == day_length) | lacks_only_night]


def _spent_until(body: Any) -> datetime | None:
    is_spent = body["response_status"]["error_code"] == "TooManyRequests"
    return next_whole(timedelta(1), now()) if is_spent else None
