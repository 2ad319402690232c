"""Global, direct and diffuse irradiance from whatever a weather forecast gives."""

import numpy as np
import pandas as pd
from pvlib.irradiance import erbs

# Closer to the horizon, dividing by the cosine of the zenith turns noise into direct light.
MAX_BEAM_ZENITH_DEG = 87.0


def ghi_from_cloud_cover(cloud_cover_percent: pd.Series, ghi_clear: pd.Series) -> pd.Series:
    """Linear from the clear sky down to 35 % of it under full cover (Larson et al. 2016)."""
    return ghi_clear * (1 - 0.65 * cloud_cover_percent.clip(0, 100) / 100)


def components(sun: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """`ghi`, `dni` and `dhi` in W/m²; NaN in hours with neither irradiance nor cloud cover.

    Any two of the three give the third, and GHI alone is split by the Erbs model.
    """
    given = weather.reindex(columns=["ghi", "dni", "dhi", "cloud_cover"]).clip(lower=0)
    cos_zenith = np.cos(np.radians(sun["zenith"])).clip(lower=0)
    ghi = (
        given["ghi"]
        .fillna(given["dhi"] + given["dni"] * cos_zenith)
        .fillna(ghi_from_cloud_cover(given["cloud_cover"], sun["ghi_clear"]))
    )
    has_beam = sun["zenith"] < MAX_BEAM_ZENITH_DEG
    split = erbs(ghi, sun["zenith"], sun["date"].dt.day_of_year)
    dni = (
        given["dni"]
        .fillna((ghi - given["dhi"]) / cos_zenith.where(has_beam))
        .fillna(pd.Series(split["dni"], sun.index))
        .clip(0, sun["dni_extra"])
    )
    dhi = given["dhi"].fillna(ghi - dni * cos_zenith).clip(lower=0)
    return pd.DataFrame({"ghi": ghi, "dni": dni, "dhi": dhi}).where(ghi.notna(), axis=0)
