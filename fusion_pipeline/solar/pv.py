"""From the sky to AC power: transposition, cell temperature, losses and inverter limits."""

import numpy as np
import pandas as pd
import pvlib

from fusion_pipeline.config import Array, Site

# Crystalline silicon on a roof, with PVWatts' standard losses and inverter.
POWER_PER_KELVIN = -0.0037
# Outages are flagged, not forecast, so PVWatts' allowance for them is left out.
SYSTEM_LOSS_SHARE = pvlib.pvsystem.pvwatts_losses(availability=0) / 100
INVERTER_EFFICIENCY = 0.96
DEFAULT_AIR = {"temp_air": 15.0, "wind_speed": 1.0}


def simulate(site: Site, sun: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """`power_kw` of the site, and `poa_global` in W/m² averaged over its arrays by size.

    `weather` has `ghi`, `dni` and `dhi`, and perhaps `temp_air` and `wind_speed`.
    """
    air = weather.reindex(columns=list(DEFAULT_AIR)).fillna(DEFAULT_AIR)
    power_kw, poa_global = 0.0, 0.0
    for array in site.arrays:
        incident, absorbed = _plane_of_array(array, sun, weather)
        temp_cell = pvlib.temperature.faiman(incident, air["temp_air"], air["wind_speed"])
        dc_kw = pvlib.pvsystem.pvwatts_dc(absorbed, temp_cell, array.kwp, POWER_PER_KELVIN)
        ac_kw = dc_kw * (1 - SYSTEM_LOSS_SHARE) * INVERTER_EFFICIENCY
        power_kw += ac_kw.clip(0, array.inverter_kw)
        poa_global += incident * array.kwp / site.kwp
    return pd.DataFrame(
        {"power_kw": np.minimum(power_kw, site.inverter_kw or np.inf), "poa_global": poa_global}
    )


def _plane_of_array(
    array: Array, sun: pd.DataFrame, weather: pd.DataFrame
) -> tuple[pd.Series, pd.Series]:
    """Irradiance on the glass, and what is left of it after reflection."""
    angles = (array.tilt, array.azimuth, sun["apparent_zenith"], sun["azimuth"])
    poa = pvlib.irradiance.get_total_irradiance(
        *angles,
        dni=weather["dni"],
        ghi=weather["ghi"],
        dhi=weather["dhi"],
        dni_extra=sun["dni_extra"],
        model="haydavies",
    )
    transmitted = pvlib.iam.physical(pvlib.irradiance.aoi(*angles))
    return poa["poa_global"], poa["poa_direct"] * transmitted + poa["poa_diffuse"]
