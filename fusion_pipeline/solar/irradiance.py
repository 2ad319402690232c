"""Global, direct and diffuse irradiance from whatever a weather forecast gives."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pvlib.irradiance import erbs

from fusion_pipeline.solar.geometry import day_of_year
from fusion_pipeline.solar.variables import IRRADIANCES, variable_of
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.frames import column_of, float_frame, floats_of, repeated

# Closer to the horizon, dividing by the cosine of the zenith turns noise into direct light. The
# limit is that of pvlib's Erbs model.
MAX_BEAM_ZENITH_DEG = 87.0
# Full cloud cover takes this share of the clear sky away (Larson et al. 2016).
OVERCAST_LOSS_SHARE = 0.65


def _ghi_from_cloud_cover(cloud_cover_percent: np.ndarray, ghi_clear: np.ndarray) -> np.ndarray:
    """GHI in W/m², falling linearly from the clear sky as the cover grows (Larson et al. 2016)."""
    lost_share = OVERCAST_LOSS_SHARE * cloud_cover_percent.clip(0, 100) / 100
    return ghi_clear * (1 - lost_share)


def stated_ghi(sun: pd.DataFrame, ghi: np.ndarray, dni: np.ndarray, dhi: np.ndarray) -> np.ndarray:
    """GHI in W/m² as it is given, or else from direct and diffuse. The last axis is the sun's."""
    from_others = np.maximum(dhi, 0) + np.maximum(dni, 0) * _cos_zenith(sun)
    return _first_known(np.maximum(ghi, 0), from_others)


def components(sun: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """Completes the irradiance. Any two components give the third, and Erbs splits GHI alone.

    Args:
        sun: The periods' `date`, with the columns of `geometry.sun_and_clear_sky`.
        weather: Any of `ghi`, `dni` and `dhi` in W/m², or failing those `cloud_cover` in %.

    Returns:
        All three, or NaN where nothing is given; and the weather's `temp_air` and `wind_speed`.
    """
    given_dni = _non_negative(weather, "dni")
    given_dhi = _non_negative(weather, "dhi")
    cloud_cover = _non_negative(weather, "cloud_cover")
    zenith = column_of(sun, "zenith")
    cos_zenith = _cos_zenith(sun)

    given_ghi = stated_ghi(sun, variable_of(weather, "ghi"), given_dni, given_dhi)
    ghi_from_clouds = _ghi_from_cloud_cover(cloud_cover, column_of(sun, "ghi_clear"))
    ghi = _first_known(given_ghi, ghi_from_clouds)

    safe_cos_zenith = np.where(zenith < MAX_BEAM_ZENITH_DEG, cos_zenith, np.nan)
    dni_from_others = (ghi - given_dhi) / safe_cos_zenith
    dni = _first_known(given_dni, dni_from_others)
    if (np.isnan(dni) & ~np.isnan(ghi)).any():
        dni = _first_known(dni, _erbs_dni(sun, ghi))
    dni = dni.clip(0, column_of(sun, "dni_extra"))

    dhi_from_others = ghi - dni * cos_zenith
    dhi = np.maximum(_first_known(given_dhi, dhi_from_others), 0)

    has_ghi = np.isfinite(ghi)
    columns = {
        "ghi": ghi,
        "dni": np.where(has_ghi, dni, np.nan),
        "dhi": np.where(has_ghi, dhi, np.nan),
        "temp_air": variable_of(weather, "temp_air"),
        "wind_speed": variable_of(weather, "wind_speed"),
    }
    return float_frame(columns, sun.index)


def split_for(
    sun: pd.DataFrame, ghi: np.ndarray, known: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Splits a new `ghi` into `dni` and `dhi`, guided by a `known` sky that has all three.

    DNI is Erbs's, plus what the known DNI has above Erbs's, times the smaller GHI over the larger.
    What is left NaN is for `components` to fill, so that all three agree.
    """
    known_ghi, known_dni, known_dhi = (known[name] for name in IRRADIANCES)
    likeness = ratio(np.minimum(ghi, known_ghi), np.maximum(ghi, known_ghi), otherwise=1)
    dni = _erbs_dni(sun, ghi) + likeness * (known_dni - _erbs_dni(sun, known_ghi))
    most_dni = ratio(ghi, _cos_zenith(sun), otherwise=0)
    is_same = np.isclose(ghi, known_ghi)
    return {
        "ghi": ghi,
        "dni": np.where(is_same, known_dni, dni.clip(0, most_dni)),
        "dhi": np.where(is_same, known_dhi, np.nan),
    }


def skies_with(
    sun: pd.DataFrame, sky: pd.DataFrame, ghis: Sequence[np.ndarray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`sun` and the `components` of `sky`, repeated with each of `ghis` as the sky's GHI."""
    suns = repeated(sun, len(ghis))
    known = {name: np.tile(floats_of(sky, name), len(ghis)) for name in sky.columns}
    weather = known | split_for(suns, np.concatenate(ghis), known)
    return suns, components(suns, float_frame(weather, suns.index))


def _erbs_dni(sun: pd.DataFrame, ghi: np.ndarray) -> np.ndarray:
    return erbs(ghi, column_of(sun, "zenith"), day_of_year(column_of(sun, "date")))["dni"]


def _cos_zenith(sun: pd.DataFrame) -> np.ndarray:
    return np.maximum(np.cos(np.radians(column_of(sun, "zenith"))), 0)


def _non_negative(weather: pd.DataFrame, name: str) -> np.ndarray:
    return np.maximum(variable_of(weather, name), 0)


def _first_known(preferred: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(preferred), fallback, preferred)
