"""Open-Meteo's variables, and its answers as hourly frames."""

from typing import Any

import pandas as pd

from fusion_pipeline.days import HOUR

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


def read_hours(answer: dict[str, Any], suffix: str = "") -> pd.DataFrame:
    """The period and VARIABLES of each hour that has a value, with the wind in m/s.

    In the answer, the name of each variable ends in `suffix`. One that the service does not have
    may be left out, empty or null.
    """
    hourly = answer.get("hourly", {})
    offset = pd.Timedelta(seconds=answer.get("utc_offset_seconds", 0))
    stamps = pd.to_datetime(hourly.get("time", []), format="ISO8601", utc=True)
    ends = stamps.as_unit("us") - offset
    keys = {ours: theirs + suffix for ours, theirs in VARIABLES.items()}
    blanks = [None] * len(ends)
    columns = {name: hourly.get(key) or blanks for name, key in keys.items()}
    hours = pd.DataFrame(columns, dtype=float)

    units = answer.get("hourly_units", {})
    if units.get(keys["wind_speed"]) == "km/h":
        hours["wind_speed"] /= KM_H_PER_M_S
    # Readings at the stamps become the mean of each hour's two ends.
    at_end = hours[list(AT_THE_STAMP)]
    at_start = at_end.shift(1).fillna(at_end)
    hours[list(AT_THE_STAMP)] = (at_end + at_start) / 2

    hours = hours.assign(period_start=ends - HOUR, period_end=ends)
    return hours.dropna(how="all", subset=list(VARIABLES))
