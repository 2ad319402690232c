"""Where the sun stands, how long it is up, and what a clear sky would bring."""

import numpy as np
import pandas as pd
from pvlib.irradiance import get_extra_radiation
from pvlib.location import Location

from fusion_pipeline.config import Site

# The sun's centre at sunrise and sunset: half a disc plus refraction below the horizon.
SUNRISE_ELEVATION_DEG = -0.833


def sun_and_clear_sky(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """Sun angles (degrees) and Ineichen's clear sky (W/m²) at the middle of each period."""
    start, end = periods["period_start"], periods["period_end"]
    middles = pd.DatetimeIndex(start + (end - start) / 2)
    location = Location(site.latitude, site.longitude, altitude=site.altitude_m)
    sun = location.get_solarposition(middles)
    dni_extra = get_extra_radiation(middles)
    clear_sky = location.get_clearsky(middles, solar_position=sun, dni_extra=dni_extra)
    columns = sun[["zenith", "apparent_zenith", "azimuth"]].assign(
        dni_extra=dni_extra,
        ghi_clear=clear_sky["ghi"],
        dni_clear=clear_sky["dni"],
        dhi_clear=clear_sky["dhi"],
    )
    return columns.set_axis(periods.index)


def daylight_hours(latitude: float, hours: pd.DataFrame) -> pd.Series:
    """Sunrise to sunset for each `date`: 0 in polar night, 24 under the midnight sun.

    The sunrise equation, on the declination that pvlib's sun positions imply. pvlib's own sunrise
    and sunset times do not exist on those days, and its declination formulas are too coarse near
    the polar circles.
    """
    phi = np.radians(latitude)
    zenith, azimuth = np.radians(hours["zenith"]), np.radians(hours["azimuth"])
    sines = np.sin(phi) * np.cos(zenith) + np.cos(phi) * np.sin(zenith) * np.cos(azimuth)
    declination = np.arcsin(sines.groupby(hours["date"]).mean())
    cos_sunset = (np.sin(np.radians(SUNRISE_ELEVATION_DEG)) - np.sin(phi) * np.sin(declination)) / (
        np.cos(phi) * np.cos(declination)
    )
    return 24 / np.pi * np.arccos(cos_sunset.clip(-1, 1))
