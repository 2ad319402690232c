"""Logs of made-up roofs in Brussels, by another model of the sky than the forecast's."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pvlib

from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import BRUSSELS, make_site

SOUTH = ((5, 35, 180),)
EAST_WEST = ((3, 35, 90), (2, 35, 270))
SPRING = date(2025, 4, 1)
AUTUMN = date(2024, 9, 1)
TREES = ((80, 0), (85, 35), (125, 35), (130, 0))
RIDGE = ((90, 0), (130, 25), (230, 25), (270, 0))


@cache
def _sky(first, days):
    """By quarter hour. A third of the days are clear, a third broken, and a third overcast."""
    quarters = Days(first, first + timedelta(days - 1)).quarters(BRUSSELS["timezone"])
    sun = sun_and_clear_sky(make_site(), quarters)
    clear = pvlib.clearsky.simplified_solis(90 - sun["apparent_zenith"], aod700=0.07)
    random = np.random.default_rng(4)
    kind = random.integers(3, size=days)[quarters["date"].factorize()[0]]
    is_cloud = np.repeat(random.random(len(quarters) // 4) < 0.5, 4)
    is_sunny = (kind == 0) | ((kind == 1) & ~is_cloud)
    dhi = np.where(is_sunny, clear["dhi"], 0.3 * clear["ghi"])
    ghi = np.where(is_sunny, clear["ghi"], dhi)
    return quarters.join(sun).assign(ghi=ghi, dni=is_sunny * clear["dni"], dhi=dhi)


def logged_hours(planes=SOUTH, horizon=((0, 0),), first=SPRING, days=90):
    """All hours with their `energy_kwh`, the `ghi` that came, and the sun."""
    sky = _sky(first, days)
    is_seen = 90 - sky["zenith"] > np.interp(sky["azimuth"], *np.transpose(horizon), period=360)
    power_kw = 0
    for kwp, tilt, azimuth in planes:
        light = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, sky["zenith"], sky["azimuth"], sky["dni"] * is_seen, sky["ghi"],
            sky["dhi"], sky["dni_extra"], model="reindl",
        )  # fmt: skip
        power_kw += 0.8 * kwp * light["poa_global"].to_numpy() / 1000
    hours = Days(first, first + timedelta(days - 1)).hours(BRUSSELS["timezone"])
    return hours.join(sun_and_clear_sky(make_site(), hours)).assign(
        energy_kwh=power_kw.reshape(-1, 4).mean(axis=1),
        ghi=sky["ghi"].to_numpy().reshape(-1, 4).mean(axis=1),
        beam_share=1.0,
    )
