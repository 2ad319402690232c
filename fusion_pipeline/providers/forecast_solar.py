"""Forecast.Solar, a source of `y_gti`."""

from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote

import pandas as pd

from fusion_pipeline.config import Array, Site
from fusion_pipeline.providers.client import Client, Quota, key_from

# These are the service's documented quotas.
FREE_QUOTA = Quota(12, timedelta(hours=1))
QUOTA_WITH_KEY = Quota(60, timedelta(hours=1))


class ForecastSolar:
    column = "y_gti"
    # Its models are run far less often than it may be asked.
    fresh_for = timedelta(hours=3)

    def __init__(self, url: str | None = None) -> None:
        key = key_from("FORECAST_SOLAR_API_KEY")
        base_url = (url or "https://api.forecast.solar").rstrip("/")
        self._url = f"{base_url}/{quote(key, safe='')}" if key else base_url
        quota = QUOTA_WITH_KEY if key else FREE_QUOTA
        self.client = Client("Forecast.Solar", (quota,), _spent_until)

    def calls_for(self, site: Site) -> int:
        """One for each array that is not gone, if the site's settings ask for this service."""
        return len(_remaining_arrays(site)) if site.forecast_solar else 0

    def daily_kwh(self, site: Site) -> pd.Series:
        """The site's energy by local date, on the days for which every array has a value."""
        arrays_wh = [self._daily_wh(site, array) for array in _remaining_arrays(site)]
        by_array_wh = pd.concat(arrays_wh, axis="columns", sort=True)
        return by_array_wh.dropna().sum(axis="columns") / 1000

    def _daily_wh(self, site: Site, array: Array) -> pd.Series:
        place = f"{site.latitude:.4f}/{site.longitude:.4f}"
        azimuth_from_south = array.azimuth - 180
        plane = f"{array.tilt:g}/{azimuth_from_south:g}/{array.kwp:g}"
        answer = self.client.get(f"{self._url}/estimate/{place}/{plane}", {"time": "utc"})
        with self.client.reading():
            day_wh = pd.Series(dict(answer["result"]["watt_hours_day"]), dtype=float)
            dates = pd.to_datetime(day_wh.index, format="%Y-%m-%d")
        is_in_service = (dates.date >= array.first_day) & (dates.date <= array.last_day)
        return day_wh.set_axis(dates) * is_in_service


def _remaining_arrays(site: Site) -> list[Array]:
    return [array for array in site.arrays if array.last_day >= site.today()]


def _spent_until(body: Any) -> datetime:
    """The time that the body of a 429 names."""
    retry_at = body["message"]["ratelimit"]["retry-at"]
    return datetime.fromisoformat(retry_at).astimezone()
