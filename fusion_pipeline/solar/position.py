"""pvlib's solar position algorithm (Reda and Andreas 2004), in two halves.

The slow half is the same all over the Earth, so the sites of a fleet share it.
"""

from functools import lru_cache

import numpy as np
from pvlib import spa

from fusion_pipeline.config import Site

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
