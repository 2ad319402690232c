"""What the physics takes from the log where the settings are silent: angles, and a horizon."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Array, Site
from fusion_pipeline.config.horizon import Horizon
from fusion_pipeline.solar.horizon import beam_share
from fusion_pipeline.util.frames import float_frame
from fusion_pipeline.util.hours import by_day

# By judgement, most roofs are about as steep as their latitude, within these degrees.
GUESSED_TILT_RANGE = (10, 30)


class Angles(NamedTuple):
    """A plane's angles in degrees, and the share of the kWp that faces the opposite way.

    That share is 0 but on a gable, such as an east-west roof. Each field is a number or an array.
    """

    tilt: Any
    azimuth: Any
    opposite_share: Any = 0.0


class Plane(NamedTuple):
    """Panels that face one way. Each field is a number or an array."""

    kwp: Any
    tilt: Any
    azimuth: Any


class RoofGeometry(NamedTuple):
    """`angles` stand in for those that are left out. `horizon` adds to the stated one."""

    angles: Angles
    horizon: Horizon = ()


# The columns that a frame of the sun has for the fields of `Angles`.
ANGLE_COLUMNS = ("roof_tilt", "roof_azimuth", "opposite_share")


def guessed_angles(site: Site) -> Angles:
    """Those of a usual roof, which faces the equator."""
    tilt = float(np.clip(round(abs(site.latitude)), *GUESSED_TILT_RANGE))
    return Angles(tilt, azimuth=180.0 if site.latitude >= 0 else 0.0)


def lacks_angles(site: Site) -> bool:
    """Whether the settings leave out any array's tilt or azimuth."""
    return any(array.tilt is None or array.azimuth is None for array in site.arrays)


def without_angles(site: Site) -> Site:
    """The site, as if it stated no array's tilt or azimuth."""
    left_out = {"tilt": None, "azimuth": None}
    arrays = tuple(array.model_copy(update=left_out) for array in site.arrays)
    return site.model_copy(update={"arrays": arrays})


def planes_of(array: Array, angles: Angles) -> list[Plane]:
    """The array's plane, or the two of a gable. `angles` fill in what it does not state."""
    tilt = angles.tilt if array.tilt is None else array.tilt
    if array.azimuth is not None:
        return [Plane(array.kwp, tilt, array.azimuth)]
    opposite_kwp = array.kwp * angles.opposite_share
    front = Plane(array.kwp - opposite_kwp, tilt, angles.azimuth)
    if not np.any(opposite_kwp):
        return [front]
    return [front, Plane(opposite_kwp, tilt, (angles.azimuth + 180) % 360)]


def roof_columns(site: Site, sun: pd.DataFrame, geometries: Sequence[RoofGeometry]) -> pd.DataFrame:
    """For the periods of `sun`: `beam_share` and the ANGLE_COLUMNS, given each day's geometry."""
    edges = np.append(by_day(sun).starts, len(sun))
    values = np.empty((len(sun), 1 + len(ANGLE_COLUMNS)))
    day = 0
    for geometry, alike in groupby(geometries):
        day_count = len(list(alike))
        rows = slice(edges[day], edges[day + day_count])
        values[rows, 0] = beam_share([site.horizon, geometry.horizon], site.latitude, sun[rows])
        values[rows, 1:] = geometry.angles
        day += day_count
    return float_frame(dict(zip(("beam_share", *ANGLE_COLUMNS), values.T, strict=True)), sun.index)
