"""Where the sun stands, how long it is up, and what a clear sky would bring.

The position is pvlib's SPA (Reda and Andreas 2004), called in two parts. The slow, geocentric part
is the same all over the Earth, so the sites of a fleet share it.
"""

import math
from functools import lru_cache

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, location, solarposition, spa

from fusion_pipeline.config import Site
from fusion_pipeline.util.frames import column_of, float_frame, micros_of
from fusion_pipeline.util.hours import HOUR_US, by_day

# These are pvlib's defaults. Delta T is how far the Earth's rotation lags behind uniform time.
TEMP_AIR_C = 12.0
DELTA_T_S = 67.0
HORIZON_REFRACTION_DEG = 0.5667


def sun_angles(
    site: Site, moments_us: np.ndarray, altitude_m: float, pressure_pa: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The apparent zenith, the true zenith and the compass bearing, in degrees."""
    sidereal_time, right_ascension, declination, parallax = _geocentric(moments_us.tobytes())
    hour_angle = spa.local_hour_angle(sidereal_time, site.longitude, right_ascension)

    reduced_latitude = spa.uterm(site.latitude)
    from_axis = spa.xterm(reduced_latitude, site.latitude, altitude_m)
    from_equator = spa.yterm(reduced_latitude, site.latitude, altitude_m)
    shift = spa.parallax_sun_right_ascension(from_axis, parallax, hour_angle, declination)
    seen_declination = spa.topocentric_sun_declination(
        declination, from_axis, from_equator, parallax, shift, hour_angle
    )
    seen_hour_angle = spa.topocentric_local_hour_angle(hour_angle, shift)

    elevation = spa.topocentric_elevation_angle_without_atmosphere(
        site.latitude, seen_declination, seen_hour_angle
    )
    refraction = spa.atmospheric_refraction_correction(
        pressure_pa / 100, TEMP_AIR_C, elevation, HORIZON_REFRACTION_DEG
    )
    from_south = spa.topocentric_astronomers_azimuth(
        seen_hour_angle, seen_declination, site.latitude
    )
    return (
        spa.topocentric_zenith_angle(spa.topocentric_elevation_angle(elevation, refraction)),
        spa.topocentric_zenith_angle(elevation),
        spa.topocentric_azimuth_angle(from_south),
    )


@lru_cache(maxsize=4)
def _geocentric(moments_us: bytes) -> tuple[np.ndarray, ...]:
    """Sidereal time, and the sun's right ascension, declination and parallax, in degrees."""
    nowhere = dict.fromkeys(("lat", "lon", "elev", "pressure", "temp", "atmos_refract"), 0)
    unixtime = np.frombuffer(moments_us, np.int64) / 1e6
    angles = spa.solar_position(unixtime, **nowhere, delta_t=DELTA_T_S, sst=True)
    [distance_au] = spa.solar_position(unixtime, **nowhere, delta_t=DELTA_T_S, esd=True)
    return (*angles, spa.equatorial_horizontal_parallax(distance_au))


# At sunrise and sunset the sun's centre is half a disc plus refraction below the horizon.
SUNRISE_ELEVATION_DEG = -0.833
MAP_CELLS_PER_DEGREE = 12
_LEAP_YEAR = pd.date_range("2024-01-01 12:00", periods=366, tz="UTC")


def day_of_year(moments: np.ndarray) -> np.ndarray:
    """For each datetime64, the number of its day: 1 on 1 January."""
    since_new_year = moments.astype("datetime64[D]") - moments.astype("datetime64[Y]")
    return since_new_year.astype(int) + 1


def sun_and_clear_sky(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """The sun and Ineichen's clear sky, midway between each `period_start` and `period_end`.

    Returns:
        `zenith`, `apparent_zenith` and `azimuth` in degrees; and `dni_extra`, `ghi_clear`,
        `dni_clear` and `dhi_clear` in W/m². The Linke turbidity is from pvlib's map.
    """
    middles_us = (micros_of(periods, "period_start") + micros_of(periods, "period_end")) // 2
    day = day_of_year(middles_us.view("datetime64[us]"))
    altitude_m, turbidity_by_day = _climate(
        _cell_centre(site.latitude), _cell_centre(site.longitude), site.altitude_m
    )
    pressure_pa = atmosphere.alt2pres(altitude_m)
    apparent_zenith, zenith, azimuth = sun_angles(site, middles_us, altitude_m, pressure_pa)

    dni_extra = irradiance.get_extra_radiation(day)
    relative_airmass = atmosphere.get_relative_airmass(apparent_zenith)
    airmass = atmosphere.get_absolute_airmass(relative_airmass, pressure_pa)
    turbidity = turbidity_by_day[day - 1]
    # The model divides by zero at night, and gives zeros there all the same.
    with np.errstate(divide="ignore", invalid="ignore"):
        clear = clearsky.ineichen(apparent_zenith, airmass, turbidity, altitude_m, dni_extra)
    columns = {
        "zenith": zenith,
        "apparent_zenith": apparent_zenith,
        "azimuth": azimuth,
        "dni_extra": dni_extra,
        "ghi_clear": clear["ghi"],
        "dni_clear": clear["dni"],
        "dhi_clear": clear["dhi"],
    }
    return float_frame(columns, periods.index)


def _cell_centre(degrees: float) -> float:
    """The centre of its cell in pvlib's maps, so neighbours share a look-up. An edge stays."""
    cells = degrees * MAP_CELLS_PER_DEGREE
    if math.isclose(cells, round(cells), abs_tol=1e-6):
        return degrees
    return (math.floor(cells) + 0.5) / MAP_CELLS_PER_DEGREE


@lru_cache(maxsize=4096)
def _climate(
    latitude: float, longitude: float, altitude_m: float | None
) -> tuple[float, np.ndarray]:
    """From pvlib's maps: the altitude unless it is given, and the turbidity by day of the year."""
    if altitude_m is None:
        altitude_m = location.lookup_altitude(latitude, longitude)
    turbidity_by_day = clearsky.lookup_linke_turbidity(_LEAP_YEAR, latitude, longitude)
    return altitude_m, turbidity_by_day.to_numpy()


def sees_the_sun(latitude: float, longitude: float, moments: pd.DatetimeIndex) -> bool:
    """Whether the sun is up there at any of these moments."""
    elevation_deg = solarposition.get_solarposition(moments, latitude, longitude)["elevation"]
    return bool((elevation_deg > SUNRISE_ELEVATION_DEG).any())


def elevation_and_facing_sunshine(
    latitude: float, longitude: float, moments: pd.DatetimeIndex
) -> tuple[np.ndarray, np.ndarray]:
    """The sun's elevation in degrees, and a rough clear-sky W/m² on a plane that faces it."""
    position = solarposition.get_solarposition(moments, latitude, longitude)
    elevation_deg = column_of(position, "apparent_elevation")
    clear = clearsky.simplified_solis(elevation_deg.clip(min=0))
    return elevation_deg, clear["dni"] + clear["dhi"]


def hours_of_sun(
    latitude: float,
    longitude: float,
    starts_us: np.ndarray,
    ends_us: np.ndarray,
    elevation_deg: float,
) -> np.ndarray:
    """For how many hours of each span the sun is above this elevation, to within some minutes.

    It is the sunrise equation at the span's middle, which is quick enough for every row of a log.
    """
    day = day_of_year(((starts_us + ends_us) // 2).view("datetime64[us]"))
    declination = solarposition.declination_spencer71(np.arange(367))[day]
    day_h = _day_length_h(latitude, declination, elevation_deg)
    equation_of_time_min = solarposition.equation_of_time_spencer71(np.arange(367))[day]
    solar_offset_h = longitude / 15 + equation_of_time_min / 60

    def sunlit_so_far_h(moments_us: np.ndarray) -> np.ndarray:
        days, solar_time_h = np.divmod(moments_us / HOUR_US + solar_offset_h, 24)
        return days * day_h + np.clip(solar_time_h - (12 - day_h / 2), 0, day_h)

    # Rounding keeps a night across midnight at exactly zero.
    return (sunlit_so_far_h(ends_us) - sunlit_so_far_h(starts_us)).round(6)


def daylight_hours(latitude: float, hours: pd.DataFrame) -> np.ndarray:
    """The hours from sunrise to sunset of each day: 0 in polar night, 24 under the midnight sun.

    This is the sunrise equation, on the declination that pvlib's sun positions imply. pvlib's own
    sunrise and sunset times do not exist on those days, and its declination formulas are too coarse
    near the polar circles.
    """
    sin_latitude = np.sin(np.radians(latitude))
    cos_latitude = np.cos(np.radians(latitude))
    zenith = np.radians(column_of(hours, "zenith"))
    azimuth = np.radians(column_of(hours, "azimuth"))
    from_height = sin_latitude * np.cos(zenith)
    from_bearing = cos_latitude * np.sin(zenith) * np.cos(azimuth)
    sin_declination = from_height + from_bearing
    declination = np.arcsin(by_day(hours).mean(sin_declination))
    return _day_length_h(latitude, declination, SUNRISE_ELEVATION_DEG)


def _day_length_h(latitude: float, declination: np.ndarray, elevation_deg: float) -> np.ndarray:
    """For how long the sun is above this elevation, at each declination in radians."""
    # Over a day, the sine of the sun's elevation swings around its mean as the hour angle's cosine.
    mean_height = np.sin(np.radians(latitude)) * np.sin(declination)
    swing = np.cos(np.radians(latitude)) * np.cos(declination)
    cos_sunset_angle = (np.sin(np.radians(elevation_deg)) - mean_height) / swing
    return 24 / np.pi * np.arccos(cos_sunset_angle.clip(-1, 1))
