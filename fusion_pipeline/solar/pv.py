"""From the sky to AC power: transposition, cell temperature, losses and inverter limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pvlib

from fusion_pipeline.config import Site
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.solar.roof_geometry import (
    ANGLE_COLUMNS,
    Angles,
    RoofGeometry,
    guessed_angles,
    planes_of,
    roof_columns,
)
from fusion_pipeline.solar.variables import IRRADIANCES, variable_of
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.days import Days, day_numbers
from fusion_pipeline.util.frames import column_of, float_frame, floats_of
from fusion_pipeline.util.hours import by_day, duration_h


def kwp_in_service(site: Site, periods: pd.DataFrame) -> np.ndarray:
    """By period and array: its rated power, or 0 if it is not in service on the period's `date`."""
    kwp = np.tile([array.kwp for array in site.arrays], (len(periods), 1))
    for column, array in enumerate(site.arrays):
        if array.since or array.until:
            days = day_numbers(column_of(periods, "date"))
            is_absent = (days < array.first_day.toordinal()) | (days > array.last_day.toordinal())
            kwp[is_absent, column] = 0
    return kwp


def inverter_limit_kw(site: Site, periods: pd.DataFrame) -> np.ndarray:
    """By period: the most that the stated inverters let through; infinite if none is stated."""
    is_in_service = kwp_in_service(site, periods) > 0
    array_limits_kw = [array.inverter_kw or np.inf for array in site.arrays]
    together_kw = np.where(is_in_service, array_limits_kw, 0).sum(axis=1)
    return np.minimum(together_kw, site.inverter_kw or np.inf)


# The chain is that of crystalline silicon on a roof, with PVWatts' standard losses and inverter.
POWER_PER_KELVIN = -0.0037
# Outages are flagged, not forecast, so PVWatts' allowance for them is left out.
SYSTEM_LOSS_SHARE = pvlib.pvsystem.pvwatts_losses(availability=0) / 100
INVERTER_EFFICIENCY = 0.96
# By judgement, the air is mild and almost still where the weather does not say.
DEFAULT_TEMP_AIR_C = 15.0
DEFAULT_WIND_SPEED_M_S = 1.0
# Each is a tilt and a bearing from the equator, in degrees. Their mixes come close to any roof.
# They belong to the default model, which was chosen on the five sites of docs/accuracy.md.
REFERENCE_PLANES = ((0, 0), (30, 0), (60, 0), (35, -45), (35, 45), (50, -80), (50, 80))


def simulate(site: Site, sun: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """The site's output, by pvlib's Hay-Davies, physical IAM, Faiman and PVWatts models.

    Args:
        sun: The columns of `with_sun`. Its `date` says which arrays are in service.
        weather: `ghi`, `dni` and `dhi` in W/m²; perhaps `temp_air` in °C and `wind_speed` in m/s.

    Returns:
        The AC `power_kw`, the `clipped_kw` that the stated inverters took off it, and `poa_global`
        in W/m² averaged over the arrays by their size.
    """
    angles = Angles(*(_column(sun, name) for name in ANGLE_COLUMNS))
    outputs = array_outputs(site, sun, weather, angles)
    unclipped_kw, poa_by_kwp = (np.hstack(values) for values in zip(*outputs, strict=True))
    array_limit_kw = np.array([array.inverter_kw or np.inf for array in site.arrays])
    arrays_kw = np.minimum(unclipped_kw, array_limit_kw).sum(axis=1)
    power_kw = np.minimum(arrays_kw, site.inverter_kw or np.inf)
    output = {
        "power_kw": power_kw,
        "clipped_kw": unclipped_kw.sum(axis=1) - power_kw,
        "poa_global": ratio(poa_by_kwp.sum(axis=1), kwp_in_service(site, sun).sum(axis=1), 0),
    }
    return float_frame(output, sun.index)


def array_outputs(
    site: Site, sun: pd.DataFrame, weather: pd.DataFrame, angles: Angles
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each array: its AC kW before any limit, and its irradiance in W/m² times its kWp.

    Both have a row for each period, against which the fields of `angles` are broadcast.
    """
    outputs = []
    for array, is_in_service in zip(site.arrays, kwp_in_service(site, sun).T > 0, strict=True):
        power_kw = poa_by_kwp = np.zeros((len(sun), 1))
        for plane in planes_of(array, angles):
            kw_per_kwp, poa_global = _plane_output(plane.tilt, plane.azimuth, sun, weather)
            kwp = plane.kwp * is_in_service[:, None]
            power_kw = power_kw + kwp * kw_per_kwp
            poa_by_kwp = poa_by_kwp + kwp * poa_global
        outputs.append((power_kw, poa_by_kwp))
    return outputs


def reference_output(site: Site, sun: pd.DataFrame, weather: pd.DataFrame) -> np.ndarray:
    """kW per kWp: a column for the site as it is stated, and one for each reference plane."""
    tilt, bearing = np.array(REFERENCE_PLANES, float).T
    azimuth = (bearing + guessed_angles(site).azimuth) % 360
    planes_kw_per_kwp, _ = _plane_output(tilt, azimuth, sun, weather)
    stated_kw_per_kwp = column_of(simulate(site, sun, weather), "power_kw") / site.kwp
    return np.column_stack([stated_kw_per_kwp, planes_kw_per_kwp])


def _plane_output(
    tilt: np.ndarray, azimuth: np.ndarray, sun: pd.DataFrame, weather: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """By hour and plane: AC power in kW per kWp, and the irradiance on the glass in W/m²."""
    solar_zenith = _column(sun, "apparent_zenith")
    solar_azimuth = _column(sun, "azimuth")
    poa = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        solar_zenith,
        solar_azimuth,
        dni=_column(weather, "dni") * _column(sun, "beam_share", default=1),
        ghi=_column(weather, "ghi"),
        dhi=_column(weather, "dhi"),
        dni_extra=_column(sun, "dni_extra"),
        model="haydavies",
    )
    angle_of_incidence = pvlib.irradiance.aoi(tilt, azimuth, solar_zenith, solar_azimuth)
    transmitted_share = pvlib.iam.physical(angle_of_incidence)
    absorbed_w_m2 = poa["poa_direct"] * transmitted_share + poa["poa_diffuse"]

    temp_air = _column(weather, "temp_air", default=DEFAULT_TEMP_AIR_C)
    wind_speed = _column(weather, "wind_speed", default=DEFAULT_WIND_SPEED_M_S)
    temp_cell = pvlib.temperature.faiman(poa["poa_global"], temp_air, wind_speed)

    dc_kw_per_kwp = pvlib.pvsystem.pvwatts_dc(
        absorbed_w_m2, temp_cell, pdc0=1.0, gamma_pdc=POWER_PER_KELVIN
    )
    ac_kw_per_kwp = dc_kw_per_kwp * (1 - SYSTEM_LOSS_SHARE) * INVERTER_EFFICIENCY
    return np.maximum(ac_kw_per_kwp, 0), poa["poa_global"]


def _column(frame: pd.DataFrame, name: str, default: float = np.nan) -> np.ndarray:
    """A variable in the shape (hours, 1), so that it broadcasts against the planes."""
    values = variable_of(frame, name)
    return np.where(np.isnan(values), default, values)[:, None]


def solar_hours(site: Site, days: Days, geometries: Sequence[RoofGeometry] = ()) -> pd.DataFrame:
    """The local hours of `days`, with the columns of `with_sun`."""
    return with_sun(site, days.hours(site.timezone), geometries)


def with_sun(
    site: Site, periods: pd.DataFrame, geometries: Sequence[RoofGeometry] = ()
) -> pd.DataFrame:
    """`periods` with the sun, the `roof_columns`, and what a clear sky gives.

    That is `clear_sky_kwh`, `clear_sky_gti_kwh_m2`, and `unshaded_kwh` without the horizon.
    `geometries` has one for each day. Without any, nothing has been learned of the roof.
    """
    sun = pd.concat([periods, sun_and_clear_sky(site, periods)], axis="columns")
    geometries = geometries or [RoofGeometry(guessed_angles(site))] * len(by_day(periods))
    sun = pd.concat([sun, roof_columns(site, sun, geometries)], axis="columns")
    output = simulate(site, sun, clear_sky(sun))
    length_h = duration_h(periods)
    sun["clear_sky_kwh"] = column_of(output, "power_kw") * length_h
    sun["clear_sky_gti_kwh_m2"] = column_of(output, "poa_global") * length_h / 1000
    if (column_of(sun, "beam_share") < 1).any():
        output = simulate(site, sun.assign(beam_share=1.0), clear_sky(sun))
    sun["unshaded_kwh"] = column_of(output, "power_kw") * length_h
    return sun


def clear_sky(sun: pd.DataFrame) -> pd.DataFrame:
    """The weather of a clear day, for the periods of `with_sun`."""
    return float_frame({name: floats_of(sun, f"{name}_clear") for name in IRRADIANCES}, sun.index)
