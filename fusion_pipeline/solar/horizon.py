"""Whether the sun stands above a horizon, finer than the periods that it is known in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusion_pipeline.config.horizon import Horizon
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import duration_h

# The middles of a period's steps, as shares of it. An hour has a step every five minutes.
STEP_MIDDLES = (np.arange(12) + 0.5) / 12
HOUR_ANGLE_DEG_PER_H = 15


def elevation_of(horizon: Horizon, azimuth: np.ndarray) -> np.ndarray:
    """The horizon's elevation at these compass azimuths, in degrees."""
    if not horizon:
        return np.zeros(np.shape(azimuth))
    azimuths, elevations = np.transpose(horizon)
    return np.interp(azimuth, azimuths, elevations, period=360)


def sun_path(latitude: float, sun: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By period and step: the sun's compass azimuth and its elevation, in degrees.

    The position at the period's middle is turned about the Earth's axis. Within an hour that is
    right to a fraction of a degree, and it is much quicker than a new position for each step.
    """
    zenith = np.radians(column_of(sun, "apparent_zenith"))[:, None]
    azimuth = np.radians(column_of(sun, "azimuth"))[:, None]
    sin_latitude = np.sin(np.radians(latitude))
    cos_latitude = np.cos(np.radians(latitude))
    north = np.sin(zenith) * np.cos(azimuth)
    to_west = -np.sin(zenith) * np.sin(azimuth)
    to_pole = cos_latitude * north + sin_latitude * np.cos(zenith)
    to_meridian = cos_latitude * np.cos(zenith) - sin_latitude * north

    turn = np.radians(HOUR_ANGLE_DEG_PER_H * duration_h(sun)[:, None] * (STEP_MIDDLES - 0.5))
    turned_to_west = to_west * np.cos(turn) + to_meridian * np.sin(turn)
    turned_to_meridian = to_meridian * np.cos(turn) - to_west * np.sin(turn)

    up = sin_latitude * to_pole + cos_latitude * turned_to_meridian
    north = cos_latitude * to_pole - sin_latitude * turned_to_meridian
    azimuth_deg = np.degrees(np.arctan2(-turned_to_west, north)) % 360
    return azimuth_deg, np.degrees(np.arcsin(up.clip(-1, 1)))


def beam_share(horizons: Sequence[Horizon], latitude: float, sun: pd.DataFrame) -> np.ndarray:
    """By period: for what share of its time in the sky the sun is above all of `horizons`."""
    share = np.ones(len(sun))
    horizons = [horizon for horizon in horizons if horizon]
    if not horizons:
        return share
    # The sun moves no faster than the Earth turns, so most periods need no closer look.
    reach_deg = HOUR_ANGLE_DEG_PER_H * duration_h(sun) / 2
    top_deg = max(elevation for horizon in horizons for _, elevation in horizon)
    middle_deg = 90 - column_of(sun, "apparent_zenith")
    is_near = (middle_deg > -reach_deg) & (middle_deg < top_deg + reach_deg)
    azimuth, elevation = sun_path(latitude, sun[is_near])
    highest = np.max([elevation_of(horizon, azimuth) for horizon in horizons], axis=0)
    seen_steps = (elevation > highest).sum(axis=1)
    share[is_near] = ratio(seen_steps, (elevation > 0).sum(axis=1), otherwise=1)
    return share
