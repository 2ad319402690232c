"""Open-Meteo: the live forecast, and what was forecast a day ahead of each past hour."""

from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from fusion_pipeline.days import DAY, HOUR, Days
from fusion_pipeline.providers.client import Client, Quota, key_from, next_whole, now

# The service keeps its earlier forecasts from this day on.
FIRST_HISTORY_DAY = date(2024, 1, 1)
# By judgement, this makes few requests, and loses little when one fails.
HISTORY_CHUNK_DAYS = 90
# These are the service's documented terms. A request for more days counts as several calls.
FREE_QUOTAS = (
    Quota(600, timedelta(minutes=1)),
    Quota(5_000, timedelta(hours=1)),
    Quota(10_000, timedelta(days=1)),
)
DAYS_PER_CALL = 14
# The reason of a 429 begins with one of these words.
QUOTA_PERIODS = {
    "Minutely": timedelta(minutes=1),
    "Hourly": timedelta(hours=1),
    "Daily": timedelta(days=1),
}
KM_H_PER_M_S = 3.6
# These give the service's name for each of our variables. There are ten in all, since an eleventh
# would make each call count for more.
OVER_THE_HOUR_BEFORE = {
    "ghi": "shortwave_radiation",
    "dni": "direct_normal_irradiance",
    "dhi": "diffuse_radiation",
    "precipitation": "precipitation",
    "snowfall": "snowfall",
}
AT_THE_STAMP = {
    "temp_air": "temperature_2m",
    "wind_speed": "wind_speed_10m",
    "relative_humidity": "relative_humidity_2m",
    "cloud_cover": "cloud_cover",
    "pressure": "surface_pressure",
}
VARIABLES = OVER_THE_HOUR_BEFORE | AT_THE_STAMP


class OpenMeteo:
    """A `place` is "latitude,longitude". Frames have `issued_at`, the period and VARIABLES."""

    def __init__(self, url: str | None = None, history_url: str | None = None) -> None:
        self._key = key_from("OPEN_METEO_API_KEY")
        prefix = "https://customer-" if self._key else "https://"
        self._url = url or f"{prefix}api.open-meteo.com"
        self._history_url = history_url or f"{prefix}previous-runs-api.open-meteo.com"
        quotas = () if self._key else FREE_QUOTAS
        self.client = Client("Open-Meteo", quotas, _spent_until)

    def forecast(self, place: str, days: Days, timezone: str) -> pd.DataFrame:
        """The live forecast for the hours of these local days."""
        issued_at = now()
        hours = self._hours(self._url, place, days, timezone, suffix="")
        return hours.assign(issued_at=issued_at)

    def history(self, place: str, days: Days, timezone: str) -> pd.DataFrame:
        """What was forecast 24 hours before each hour of these local days."""
        hours = self._hours(self._history_url, place, days, timezone, suffix="_previous_day1")
        starts = hours["period_start"]
        edges = days.shifted(-1, 0).edges(timezone)
        day_began_at = edges[edges.searchsorted(starts, side="right") - 1]
        # The 25th hour of a day would otherwise count as forecast on that day, and have no weather.
        issued_at = starts - DAY
        return hours.assign(issued_at=issued_at.where(issued_at < day_began_at, issued_at - HOUR))

    def _hours(self, url: str, place: str, days: Days, timezone: str, suffix: str) -> pd.DataFrame:
        edges = days.edges(timezone)
        start = edges[0]
        end = edges[-1]
        utc_days = Days(start.date(), end.ceil("h").date())
        latitude, longitude = place.split(",")
        parameters = {
            "latitude": latitude,
            "longitude": longitude,
            "hourly": ",".join(name + suffix for name in VARIABLES.values()),
            "start_date": str(utc_days.first),
            "end_date": str(utc_days.last),
            # One offset is applied to a whole answer, so only GMT is right across a clock change.
            "timezone": "GMT",
            "wind_speed_unit": "ms",
        }
        if self._key:
            parameters["apikey"] = self._key
        cost = max(1, len(utc_days) / DAYS_PER_CALL)
        answer = self.client.get(f"{url.rstrip('/')}/v1/forecast", parameters, cost=cost)
        with self.client.reading():
            hours = read_hours(answer, suffix)
        is_in_days = (hours["period_end"] > start) & (hours["period_start"] < end)
        return hours[is_in_days]


def read_hours(answer: dict[str, Any], suffix: str = "") -> pd.DataFrame:
    """The period and VARIABLES of each hour that has a value, with the wind in m/s.

    In the answer, the name of each variable ends in `suffix`.
    """
    hourly = answer["hourly"]
    offset = pd.Timedelta(seconds=answer.get("utc_offset_seconds", 0))
    ends = pd.to_datetime(hourly["time"], format="ISO8601", utc=True).as_unit("us") - offset
    keys = {ours: theirs + suffix for ours, theirs in VARIABLES.items()}
    if not any(key in hourly for key in keys.values()):
        raise ValueError("none of the variables that were asked for")
    blanks = [None] * len(ends)
    hours = pd.DataFrame({name: hourly.get(key, blanks) for name, key in keys.items()}, dtype=float)

    units = answer.get("hourly_units", {})
    if units.get(keys["wind_speed"]) == "km/h":
        hours["wind_speed"] /= KM_H_PER_M_S
    # Readings at the stamps become the mean of each hour's two ends.
    at_end = hours[list(AT_THE_STAMP)]
    at_start = at_end.shift(1).fillna(at_end)
    hours[list(AT_THE_STAMP)] = (at_end + at_start) / 2

    hours = hours.assign(period_start=ends - HOUR, period_end=ends)
    return hours.dropna(how="all", subset=list(VARIABLES))


def _spent_until(body: Any) -> datetime | None:
    """When the quota that a 429 names starts afresh; None if it names none."""
    first_word, _, _ = body["reason"].partition(" ")
    if first_word not in QUOTA_PERIODS:
        return None
    return next_whole(QUOTA_PERIODS[first_word], now())
