"""Where the sun stands, how long it is up, and what a clear sky would bring."""

from functools import lru_cache

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, location, spa

from fusion_pipeline.config import Site
from fusion_pipeline.hours import by_day, micros

# The sun's centre at sunrise and sunset: half a disc plus refraction below the horizon.
SUNRISE_ELEVATION_DEG = -0.833
# pvlib's defaults: air in °C, the Earth's lag in seconds, and refraction at the horizon in degrees.
SPA_CONSTANTS = (12.0, 67.0, 0.5667)
_LEAP_YEAR = pd.date_range("2024-01-01 12:00", periods=366, tz="UTC")


def day_of_year(moments: np.ndarray) -> np.ndarray:
    return (moments.astype("datetime64[D]") - moments.astype("datetime64[Y]")).astype(int) + 1


def sun_and_clear_sky(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """Sun angles (degrees) and Ineichen's clear sky (W/m²) at the middle of each period."""
    middles = (micros(periods["period_start"]) + micros(periods["period_end"])) // 2
    day = day_of_year(middles.view("datetime64[us]"))
    altitude_m, turbidity = _climate(site.latitude, site.longitude, site.altitude_m)
    pressure_pa = atmosphere.alt2pres(altitude_m)
    apparent_zenith, zenith, _, _, azimuth, _ = spa.solar_position(
        middles / 1e6, site.latitude, site.longitude, altitude_m, pressure_pa / 100, *SPA_CONSTANTS
    )
    dni_extra = irradiance.get_extra_radiation(day)
    airmass = atmosphere.get_absolute_airmass(
        atmosphere.get_relative_airmass(apparent_zenith), pressure_pa
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # at night
        clear = clearsky.ineichen(
            apparent_zenith, airmass, turbidity[day - 1], altitude_m, dni_extra
        )
    sun = {
        "zenith": zenith,
        "apparent_zenith": apparent_zenith,
        "azimuth": azimuth,
        "dni_extra": dni_extra,
    }
    return pd.DataFrame(sun | {f"{name}_clear": x for name, x in clear.items()}, periods.index)


@lru_cache(maxsize=256)
def _climate(
    latitude: float, longitude: float, altitude_m: float | None
) -> tuple[float, np.ndarray]:
    """From pvlib's maps: the altitude unless it is given, and the turbidity by day of the year."""
    if altitude_m is None:
        altitude_m = location.lookup_altitude(latitude, longitude)
    return altitude_m, clearsky.lookup_linke_turbidity(_LEAP_YEAR, latitude, longitude).to_numpy()


def daylight_hours(latitude: float, hours: pd.DataFrame) -> np.ndarray:
    """Sunrise to sunset for each `date`: 0 in polar night, 24 under the midnight sun.

    The sunrise equation, on the declination that pvlib's sun positions imply. pvlib's own sunrise
    and sunset times do not exist on those days, and its declination formulas are too coarse near
    the polar circles.
    """
    phi = np.radians(latitude)
    zenith, azimuth = (np.radians(hours[x].to_numpy()) for x in ("zenith", "azimuth"))
    sines = np.sin(phi) * np.cos(zenith) + np.cos(phi) * np.sin(zenith) * np.cos(azimuth)
    declination = np.arcsin(by_day(hours).mean(sines))
    cos_sunset = (np.sin(np.radians(SUNRISE_ELEVATION_DEG)) - np.sin(phi) * np.sin(declination)) / (
        np.cos(phi) * np.cos(declination)
    )
    return 24 / np.pi * np.arccos(cos_sunset.clip(-1, 1))
