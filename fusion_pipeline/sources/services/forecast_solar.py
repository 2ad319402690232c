"""Forecast.Solar: a daily physics forecast, which the published method takes as `y_gti`."""

from datetime import date, datetime, timedelta
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from fusion_pipeline.config import Array, Site
from fusion_pipeline.config.services import service_named
from fusion_pipeline.solar.horizon import elevation_of
from fusion_pipeline.sources.services.client import Client, Quota, api_key
from fusion_pipeline.sources.services.interface import ForecastService
from fusion_pipeline.util.days import HOUR

# These are the service's documented quotas.
FREE_QUOTA = Quota(12, timedelta(hours=1))
QUOTA_WITH_KEY = Quota(60, timedelta(hours=1))
# The service takes a horizon as evenly spaced elevations. Its manual's example has this step.
HORIZON_STEP_DEG = 10


class ForecastSolar(ForecastService):
    """Physics forecasts from Forecast.Solar."""

    entry = service_named("forecast_solar")
    # Its models are run far less often than it may be asked.
    fresh_for = timedelta(hours=3)

    def __init__(self, url: str | None = None) -> None:
        key = api_key(self.entry)
        base_url = (url or "https://api.forecast.solar").rstrip("/")
        self._url = f"{base_url}/{quote(key, safe='')}" if key else base_url
        quota = QUOTA_WITH_KEY if key else FREE_QUOTA
        self.client = Client(self.entry.name, (quota,), _spent_until)

    def calls_for(self, site: Site) -> int:
        """One for each array that is not gone, if the site's settings ask for this service."""
        return len(_remaining_arrays(site)) if site.forecast_solar else 0

    @staticmethod
    def roof_of(site: Site, day: date) -> tuple[object, ...]:
        """All that a request tells the service."""
        if not site.forecast_solar:
            return ()
        planes = [(x.kwp, x.tilt, x.azimuth, x.inverter_kw or 0) for x in site.arrays_on(day)]
        roof = site.latitude, site.longitude, site.inverter_kw, sorted(planes)
        return (*roof, _horizon_parameter(site)) if site.horizon else roof

    def kwh_by_forecaster(self, site: Site) -> dict[str, pd.Series]:
        """Its own `daily_kwh`."""
        return {self.entry.name: self.daily_kwh(site)}

    def daily_kwh(self, site: Site) -> pd.Series:
        """The site's energy by local date, on the days for which every array has a value."""
        arrays = _remaining_arrays(site)
        results = [self._result(site, array) for array in arrays]
        with self.client.reading():
            day_wh = _summed_wh(arrays, [result["watt_hours_day"] for result in results])
            day_wh.index = pd.to_datetime(day_wh.index, format="%Y-%m-%d")
            if site.inverter_kw and len(arrays) > 1:
                by_array = [result.get("watt_hours_period", {}) for result in results]
                excess_wh = _excess_wh(_summed_wh(arrays, by_array), site.inverter_kw)
                day_wh -= excess_wh.reindex(day_wh.index, fill_value=0)
        return day_wh / 1000

    def _result(self, site: Site, array: Array) -> dict[str, Any]:
        place = f"{site.latitude:.4f}/{site.longitude:.4f}"
        # The settings refuse this service for an array that lacks an angle.
        assert array.azimuth is not None
        azimuth_from_south = array.azimuth - 180
        plane = f"{array.tilt:g}/{azimuth_from_south:g}/{array.kwp:g}"
        # With "utc" the service would also sum its days in UTC.
        parameters = {"time": "iso8601"}
        if limits_kw := [kw for kw in (array.inverter_kw, site.inverter_kw) if kw]:
            parameters["inverter"] = f"{min(limits_kw):g}"
        if site.horizon:
            parameters["horizon"] = _horizon_parameter(site)
        answer = self.client.get(f"{self._url}/estimate/{place}/{plane}", parameters)
        with self.client.reading():
            return dict(answer["result"])


def _horizon_parameter(site: Site) -> str:
    """Whole degrees of elevation, clockwise from north."""
    sampled = elevation_of(site.horizon, np.arange(0, 360, HORIZON_STEP_DEG))
    return ",".join(f"{elevation:.0f}" for elevation in sampled)


def _summed_wh(arrays: list[Array], by_array: list[dict[str, float]]) -> pd.Series:
    """By the local dates or stamps that all arrays have: the sum of those in service."""
    table_wh = pd.concat([pd.Series(wh, dtype=float) for wh in by_array], axis="columns", sort=True)
    days = [date.fromisoformat(stamp[:10]) for stamp in table_wh.index]
    for column, array in enumerate(arrays):
        table_wh[column] *= [array.first_day <= day <= array.last_day for day in days]
    return table_wh.dropna().sum(axis="columns")


def _excess_wh(period_wh: pd.Series, limit_kw: float) -> pd.Series:
    """By local date: what the arrays together give above their shared inverter.

    The service clips each array alone. A period ends at its stamp, and begins at the one before.
    """
    ends = pd.to_datetime(period_wh.index.to_series(), format="ISO8601", utc=True)
    most_wh = 1000 * limit_kw * ends.diff() / HOUR
    dates = pd.to_datetime([stamp[:10] for stamp in period_wh.index])
    return (period_wh - most_wh).clip(lower=0).groupby(dates).sum()


def _remaining_arrays(site: Site) -> list[Array]:
    return [array for array in site.arrays if array.last_day >= site.today()]


def _spent_until(body: Any) -> datetime:
    """The time that the body of a 429 names."""
    retry_at = body["message"]["ratelimit"]["retry-at"]
    return datetime.fromisoformat(retry_at).astimezone()
