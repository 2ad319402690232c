"""Global, direct and diffuse irradiance from whatever a weather forecast gives."""

import numpy as np
import pandas as pd
from pvlib.irradiance import erbs

from fusion_pipeline.solar.geometry import day_of_year
from fusion_pipeline.solar.weather import variable_of

# Closer to the horizon, dividing by the cosine of the zenith turns noise into direct light.
MAX_BEAM_ZENITH_DEG = 87.0


def ghi_from_cloud_cover(cloud_cover_percent: np.ndarray, ghi_clear: np.ndarray) -> np.ndarray:
    """Linear from the clear sky down to 35 % of it under full cover (Larson et al. 2016)."""
    return ghi_clear * (1 - 0.65 * cloud_cover_percent.clip(0, 100) / 100)


def components(sun: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """The air, and `ghi`, `dni` and `dhi` in W/m²: NaN without irradiance or cloud cover.

    Any two of the three give the third, and GHI alone is split by the Erbs model.
    """
    ghi, dni, dhi, cloud_cover = (
        np.maximum(variable_of(weather, x), 0) for x in ("ghi", "dni", "dhi", "cloud_cover")
    )
    zenith = sun["zenith"].to_numpy()
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    from_clouds = ghi_from_cloud_cover(cloud_cover, sun["ghi_clear"].to_numpy())
    ghi = _first_known(ghi, dhi + dni * cos_zenith, from_clouds)
    beam = (ghi - dhi) / np.where(zenith < MAX_BEAM_ZENITH_DEG, cos_zenith, np.nan)
    split = erbs(ghi, zenith, day_of_year(sun["date"].to_numpy()))["dni"]
    dni = _first_known(dni, beam, split).clip(0, sun["dni_extra"].to_numpy())
    dhi = np.maximum(_first_known(dhi, ghi - dni * cos_zenith), 0)
    unknown = 0 * ghi
    air = {name: variable_of(weather, name) for name in ("temp_air", "wind_speed")}
    return pd.DataFrame({"ghi": ghi, "dni": dni + unknown, "dhi": dhi + unknown, **air}, sun.index)


def _first_known(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    for other in others:
        first = np.where(np.isnan(first), other, first)
    return first
