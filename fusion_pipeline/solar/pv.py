"""From the sky to AC power: transposition, cell temperature, losses and inverter limits."""

import numpy as np
import pandas as pd
import pvlib

from fusion_pipeline.config import Site
from fusion_pipeline.solar.weather import variable_of

# Crystalline silicon on a roof, with PVWatts' standard losses and inverter.
POWER_PER_KELVIN = -0.0037
# Outages are flagged, not forecast, so PVWatts' allowance for them is left out.
SYSTEM_LOSS_SHARE = pvlib.pvsystem.pvwatts_losses(availability=0) / 100
INVERTER_EFFICIENCY = 0.96
DEFAULT_AIR = {"temp_air": 15.0, "wind_speed": 1.0}
# Tilts, and bearings from the equator, whose mixes come close to any roof.
REFERENCE_PLANES = ((0, 0), (30, 0), (60, 0), (35, -45), (35, 45), (50, -80), (50, 80))


def simulate(site: Site, sun: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """`power_kw` of the site, and `poa_global` in W/m² averaged over its arrays by size.

    `weather` has `ghi`, `dni` and `dhi`, and perhaps `temp_air` and `wind_speed`.
    """
    tilt, azimuth, kwp, limit_kw = np.array(
        [(x.tilt, x.azimuth, x.kwp, x.inverter_kw or np.inf) for x in site.arrays]
    ).T
    per_kwp, incident = _planes(tilt, azimuth, sun, weather)
    power_kw = np.minimum(per_kwp * kwp, limit_kw).sum(axis=1)
    output = {
        "power_kw": np.minimum(power_kw, site.inverter_kw or np.inf),
        "poa_global": (incident * kwp / site.kwp).sum(axis=1),
    }
    return pd.DataFrame(output, sun.index)


def reference_output(site: Site, sun: pd.DataFrame, weather: pd.DataFrame) -> np.ndarray:
    """kW per kWp: a column for the site as it is stated, and one for each reference plane."""
    tilt, turn = np.array(REFERENCE_PLANES, float).T
    per_kwp, _ = _planes(tilt, (turn + 180 * (site.latitude >= 0)) % 360, sun, weather)
    return np.column_stack([simulate(site, sun, weather)["power_kw"] / site.kwp, per_kwp])


def _planes(
    tilt: np.ndarray, azimuth: np.ndarray, sun: pd.DataFrame, weather: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """By hour and plane: AC power per kWp, and the irradiance on the glass."""

    def column(frame: pd.DataFrame, name: str) -> np.ndarray:
        values = variable_of(frame, name)
        return np.where(np.isnan(values), DEFAULT_AIR.get(name, np.nan), values)[:, None]

    angles = (tilt, azimuth, column(sun, "apparent_zenith"), column(sun, "azimuth"))
    poa = pvlib.irradiance.get_total_irradiance(
        *angles,
        **{name: column(weather, name) for name in ("dni", "ghi", "dhi")},
        dni_extra=column(sun, "dni_extra"),
        model="haydavies",
    )
    transmitted = pvlib.iam.physical(pvlib.irradiance.aoi(*angles))
    absorbed = poa["poa_direct"] * transmitted + poa["poa_diffuse"]
    temp_cell = pvlib.temperature.faiman(
        poa["poa_global"], *(column(weather, x) for x in DEFAULT_AIR)
    )
    dc = pvlib.pvsystem.pvwatts_dc(absorbed, temp_cell, 1.0, POWER_PER_KELVIN)
    return np.maximum(dc * (1 - SYSTEM_LOSS_SHARE) * INVERTER_EFFICIENCY, 0), poa["poa_global"]
