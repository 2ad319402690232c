"""Open-Meteo's variables, and its answers as hourly arrays.

A fleet gets thousands of answers in a run, and a frame for each step would be most of the time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
from fusion_pipeline.hours import HOUR_US, as_moments, micros
from fusion_pipeline.solar.variables import IRRADIANCES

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
        """Those of these days that have a value. Radiation is missing on a day of zeros alone."""
        is_within = (self.starts_us + HOUR_US > edges_us[0]) & (self.starts_us < edges_us[-1])
        starts_us = self.starts_us[is_within]
        values = self.values[is_within]
        days = Runs(edges_us.searchsorted(starts_us, side="right").clip(min=1))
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
