"""Open-Meteo: the live forecast, and what was forecast a day ahead of each past hour."""

from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from fusion_pipeline.days import DAY, HOUR, Days
from fusion_pipeline.providers.client import Client, Quota, key_from, next_whole, now

FIRST_HISTORY_DAY = date(2024, 1, 1)
HISTORY_CHUNK_DAYS = 90
MINUTE = timedelta(minutes=1)
FREE_QUOTAS = (Quota(600, MINUTE), Quota(5_000, 60 * MINUTE), Quota(10_000, timedelta(1)))
# Ten variables in all, since an eleventh would make each call count for more.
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
        self.client = Client("Open-Meteo", () if self._key else FREE_QUOTAS, _spent_until)

    def forecast(self, place: str, days: Days, timezone: str) -> pd.DataFrame:
        issued_at = now()
        return self._hours(self._url, place, days, timezone, "").assign(issued_at=issued_at)

    def history(self, place: str, days: Days, timezone: str) -> pd.DataFrame:
        hours = self._hours(self._history_url, place, days, timezone, "_previous_day1")
        return hours.assign(issued_at=hours["period_start"] - DAY)

    def _hours(self, url: str, place: str, days: Days, timezone: str, suffix: str) -> pd.DataFrame:
        # One offset is applied to a whole answer, so only GMT is right across a clock change.
        start, end = days.edges(timezone)[[0, -1]]
        asked = Days(start.date(), end.ceil("h").date())
        parameters = dict(zip(("latitude", "longitude"), place.split(","), strict=True)) | {
            "hourly": ",".join(name + suffix for name in VARIABLES.values()),
            "start_date": str(asked.first),
            "end_date": str(asked.last),
            "timezone": "GMT",
            "wind_speed_unit": "ms",
            **({"apikey": self._key} if self._key else {}),
        }
        answer = self.client.get(
            f"{url.rstrip('/')}/v1/forecast", parameters, cost=max(1, len(asked) / 14)
        )
        with self.client.reading():
            hours = read_hours(answer, suffix)
        return hours[(hours["period_end"] > start) & (hours["period_start"] < end)]


def read_hours(answer: dict[str, Any], suffix: str = "") -> pd.DataFrame:
    hourly = answer["hourly"]
    offset = pd.Timedelta(seconds=answer.get("utc_offset_seconds", 0))
    ends = pd.to_datetime(hourly["time"], format="ISO8601", utc=True).as_unit("us") - offset
    nothing = [None] * len(ends)
    given = {ours: hourly.get(theirs + suffix, nothing) for ours, theirs in VARIABLES.items()}
    if all(values is nothing for values in given.values()):
        raise ValueError("none of the variables that were asked for")
    hours = pd.DataFrame(given, dtype=float)
    if answer.get("hourly_units", {}).get(VARIABLES["wind_speed"] + suffix) == "km/h":
        hours["wind_speed"] /= 3.6
    at_end = hours[list(AT_THE_STAMP)]
    hours[list(AT_THE_STAMP)] = (at_end + at_end.shift(1).fillna(at_end)) / 2
    return hours.assign(period_start=ends - HOUR, period_end=ends).dropna(
        how="all", subset=list(VARIABLES)
    )


def _spent_until(body: Any) -> datetime | None:
    periods = {"Minutely": MINUTE, "Hourly": 60 * MINUTE, "Daily": timedelta(1)}
    period = periods.get(body["reason"].partition(" ")[0])
    return next_whole(period, now()) if period else None
