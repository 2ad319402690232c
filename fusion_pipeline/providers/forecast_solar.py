"""Forecast.Solar, a source of `y_gti`."""

from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.providers.client import Client, Quota, key_from


class ForecastSolar:
    column = "y_gti"
    # Its models are run far less often than it may be asked.
    fresh_for = timedelta(hours=3)

    def __init__(self, url: str | None = None) -> None:
        key = key_from("FORECAST_SOLAR_API_KEY")
        base = (url or "https://api.forecast.solar").rstrip("/")
        self._url = f"{base}/{quote(key, safe='')}" if key else base
        quota = Quota(60 if key else 12, timedelta(hours=1))
        self.client = Client("Forecast.Solar", (quota,), _spent_until)

    def serves(self, site: Site) -> bool:
        return site.forecast_solar

    def daily_kwh(self, site: Site) -> pd.Series:
        """By local date, where every array has a value."""
        arrays = []
        for array in site.arrays:
            plane = f"{array.tilt:g}/{array.azimuth - 180:g}/{array.kwp:g}"
            answer = self.client.get(
                f"{self._url}/estimate/{site.latitude:.4f}/{site.longitude:.4f}/{plane}",
                {"time": "utc"},
            )
            with self.client.reading():
                day_wh = pd.Series(dict(answer["result"]["watt_hours_day"]), dtype=float)
                arrays.append(day_wh.set_axis(pd.to_datetime(day_wh.index, format="%Y-%m-%d")))
        return pd.concat(arrays, axis="columns", sort=True).dropna().sum(axis="columns") / 1000


def _spent_until(body: Any) -> datetime:
    return datetime.fromisoformat(body["message"]["ratelimit"]["retry-at"]).astimezone()
