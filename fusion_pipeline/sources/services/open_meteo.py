"""Open-Meteo: the newest forecast, and what was forecast up to a week ahead of past days."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.config.services import service_named
from fusion_pipeline.solar.variables import IRRADIANCES, MAIN_MODEL
from fusion_pipeline.sources.services.client import (
    Client,
    Quota,
    Refusal,
    ServiceError,
    api_key,
    next_whole,
    now,
)
from fusion_pipeline.sources.services.interface import Series, WeatherService
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import HOURS_PER_DAY, Days
from fusion_pipeline.util.hours import HOUR_US, as_moments, micros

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
_COLUMN_OF = {name: column for column, name in enumerate(VARIABLES)}


class Hours(NamedTuple):
    """`values` has a row for each hour, and a column for each of VARIABLES."""

    starts_us: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Hours"]) -> "Hours":
        """One after another."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def within(self, edges_us: np.ndarray) -> "Hours":
        """The hours of these days that have a value. A day of zero radiation counts as missing."""
        is_within = (self.starts_us + HOUR_US > edges_us[0]) & (self.starts_us < edges_us[-1])
        starts_us = self.starts_us[is_within]
        values = self.values[is_within]
        days = Groups(edges_us.searchsorted(starts_us, side="right").clip(min=1))
        is_dark = days.max(values[:, _COLUMN_OF["ghi"]])[days.of_row] <= 0
        values[np.ix_(is_dark, [_COLUMN_OF[name] for name in IRRADIANCES])] = np.nan
        has_a_value = ~np.isnan(values).all(axis=1)
        return Hours(starts_us[has_a_value], values[has_a_value])

    def frame(self, **more: object) -> pd.DataFrame:
        """The period and VARIABLES, with these further columns."""
        period = {
            "period_start": as_moments(self.starts_us),
            "period_end": as_moments(self.starts_us + HOUR_US),
        }
        variables = dict(zip(VARIABLES, self.values.T, strict=True))
        return pd.DataFrame(variables | period | more, copy=False)


def read_hours(answer: dict[str, Any], suffixes: Sequence[str] = ("",)) -> list[Hours]:
    """For each suffix that the variables' names have in the answer: its hours, with wind in m/s.

    A variable that the service does not have may be left out, empty or null.
    """
    hourly = answer.get("hourly", {})
    offset = pd.Timedelta(seconds=answer.get("utc_offset_seconds", 0))
    ends = pd.to_datetime(hourly.get("time", []), format="ISO8601", utc=True) - offset
    starts_us = micros(ends) - HOUR_US
    units = answer.get("hourly_units", {})
    return [Hours(starts_us, _values(hourly, units, suffix, len(ends))) for suffix in suffixes]


def _values(hourly: dict[str, Any], units: dict[str, str], suffix: str, count: int) -> np.ndarray:
    values = np.full((count, len(VARIABLES)), np.nan)
    for name, column in _COLUMN_OF.items():
        key = VARIABLES[name] + suffix
        if not hourly.get(key):
            continue
        given = np.array(hourly[key], float).reshape(count)
        if name == "wind_speed" and units.get(key) == "km/h":
            given /= KM_H_PER_M_S
        values[:, column] = _mean_over_the_hour(given) if name in AT_THE_STAMP else given
    return values


def _mean_over_the_hour(at_end: np.ndarray) -> np.ndarray:
    """The mean of each hour's two ends, or its own end where the one before is unknown."""
    at_start = np.append(np.nan, at_end[:-1])
    return (at_end + np.where(np.isnan(at_start), at_end, at_start)) / 2


# These are the service's documented terms. A larger request counts as several calls.
FREE_QUOTAS = (
    Quota(600, timedelta(minutes=1)),
    Quota(5_000, timedelta(hours=1)),
    Quota(10_000, timedelta(days=1)),
)
DAYS_PER_CALL = 14
VARIABLES_PER_CALL = 10
# The reason of a 429 begins with one of these words.
QUOTA_PERIODS = {
    "Minutely": timedelta(minutes=1),
    "Hourly": timedelta(hours=1),
    "Daily": timedelta(days=1),
}
# The service refuses with these words if the only model that is asked for does not reach the place.
OUT_OF_AREA = "No data is available for this location"
# The pauses are by judgement. Another key is tried at once.
WRONG_KEY = Refusal(
    status=HTTPStatus.BAD_REQUEST,
    word="key",
    advice="correct OPEN_METEO_API_KEY",
    pause=timedelta(hours=6),
)
PLAN_WITHOUT_HISTORY = Refusal(
    status=HTTPStatus.FORBIDDEN,
    word="",
    advice="past forecasts need the Professional plan, so Fusion learns from the coming days only",
    pause=timedelta(days=1),
)

DAY_AHEAD = Series(MAIN_MODEL, tuple(VARIABLES), range(1, 2))
LONGER_LEADS = Series(MAIN_MODEL, ("ghi",), range(2, MAX_HORIZON_DAYS + 1))
# ECMWF's radiation begins on 5 March 2024 in UTC. This is the first day that is whole in all zones.
FIRST_ECMWF_DAY = date(2024, 3, 6)


def radiation_of(model: str) -> Series:
    """All that is asked of a model beside the best match."""
    first_day = FIRST_ECMWF_DAY if model.startswith("ecmwf") else date.min
    return Series(model, ("ghi",), range(1, MAX_HORIZON_DAYS + 1), first_day)


@dataclass(frozen=True)
class _Host:
    url: str
    key: str
    client: Client


class OpenMeteo(WeatherService):
    """Weather forecasts from open-meteo.com."""

    entry = service_named("open_meteo")
    first_history_day = date(2024, 1, 1)
    # By judgement, this makes few requests, and loses little when one fails.
    history_chunk_days = 90

    def __init__(self, url: str | None = None, history_url: str | None = None) -> None:
        key = api_key(self.entry)
        prefix = "https://customer-" if key else "https://"
        free_client = Client(self.entry.name, FREE_QUOTAS, _spent_until)

        def host(url: str, *refusals: Refusal) -> _Host:
            # A free host would redirect a call with a key. All others are without a quota.
            if is_free_host(url):
                return _Host(url, "", free_client)
            digest = hashlib.sha256(f"{url} {key}".encode()).hexdigest()[:8]
            client = Client(
                self.entry.name, (), _spent_until, refusals if key else (), account=digest
            )
            return _Host(url, key, client)

        self.live = host(url or f"{prefix}api.open-meteo.com", WRONG_KEY)
        history_url = history_url or f"{prefix}previous-runs-api.open-meteo.com"
        self.past = host(history_url, WRONG_KEY, PLAN_WITHOUT_HISTORY)
        self.forecast_client = self.live.client
        self.history_client = self.past.client

    def series_for(self, site: Site) -> list[Series]:
        """The best match, and the radiation of each of the site's `weather_models`."""
        return [DAY_AHEAD, LONGER_LEADS, *map(radiation_of, site.weather_models)]

    def forecast(
        self, position: str, days: Days, timezone: str, series: Series = DAY_AHEAD
    ) -> pd.DataFrame:
        """The live forecast of the series' variables, for the hours of these local days."""
        issued_at = now()
        [hours] = _ask(self.live, position, days, timezone, series, suffixes=[""])
        return hours.frame(issued_at=issued_at)

    def history(
        self, position: str, days: Days, timezone: str, series: Series = DAY_AHEAD
    ) -> pd.DataFrame:
        """What was forecast `lead_days` times 24 hours before each hour of these local days."""
        suffixes = [f"_previous_day{lead}" for lead in series.leads]
        by_lead = _ask(self.past, position, days, timezone, series, suffixes)
        hours = Hours.joined(by_lead)
        lead_days = np.repeat(series.leads, [len(of_lead.starts_us) for of_lead in by_lead])
        issued_at = as_moments(_issued_us(hours.starts_us, lead_days, days, timezone))
        return hours.frame(issued_at=issued_at, lead_days=lead_days)


def is_free_host(url: str) -> bool:
    """Whether it is one of the service's own, for use without a key."""
    name = urlsplit(url).hostname or ""
    return name.endswith(".open-meteo.com") and not name.startswith("customer-")


def _ask(
    host: _Host, position: str, days: Days, timezone: str, series: Series, suffixes: list[str]
) -> list[Hours]:
    """One request. It gives the hours of the local days, for each suffix of the variables."""
    edges = days.edges(timezone)
    utc_days = Days(edges[0].date(), edges[-1].ceil("h").date())
    latitude, longitude = position.split(",")
    names = [VARIABLES[variable] + suffix for suffix in suffixes for variable in series.variables]
    parameters = {
        "latitude": latitude,
        "longitude": longitude,
        "hourly": ",".join(names),
        "start_date": str(utc_days.first),
        "end_date": str(utc_days.last),
        # One offset is applied to a whole answer, so only GMT is right across a clock change.
        "timezone": "GMT",
        "wind_speed_unit": "ms",
    }
    if series.model != MAIN_MODEL:
        parameters["models"] = series.model
    if host.key:
        parameters["apikey"] = host.key
    cost = max(1, len(names) / VARIABLES_PER_CALL * max(1, len(utc_days) / DAYS_PER_CALL))
    try:
        answer = host.client.get(f"{host.url.rstrip('/')}/v1/forecast", parameters, cost=cost)
    except ServiceError as error:
        if series.model == MAIN_MODEL or OUT_OF_AREA not in str(error):
            raise
        answer = {}

    with host.client.reading():
        if series == DAY_AHEAD and not any(name in answer["hourly"] for name in names):
            raise ValueError("none of the variables that were asked for")
        return [hours.within(micros(edges)) for hours in read_hours(answer, suffixes)]


def _issued_us(
    starts_us: np.ndarray, lead_days: np.ndarray, days: Days, timezone: str
) -> np.ndarray:
    """When each hour was forecast: `lead_days` earlier, by both the clock and the calendar."""
    edges_us = micros(days.shifted(-MAX_HORIZON_DAYS, 0).edges(timezone))
    day = edges_us.searchsorted(starts_us, side="right") - 1
    too_late_us = edges_us[day - lead_days + 1]
    issued_us = starts_us - lead_days * HOURS_PER_DAY * HOUR_US
    # The 25th hour of a day would otherwise count as forecast a day later.
    return np.where(issued_us < too_late_us, issued_us, issued_us - HOUR_US)


def _spent_until(body: Any) -> datetime | None:
    """When the quota that a 429 names starts afresh; None if it names none."""
    first_word, _, _ = body["reason"].partition(" ")
    if first_word not in QUOTA_PERIODS:
        return None
    return next_whole(QUOTA_PERIODS[first_word], now())
