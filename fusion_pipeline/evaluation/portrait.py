"""What Fusion knows of a roof's angles and shade, for `roof.json`, the report and one problem."""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.config.horizon import Horizon
from fusion_pipeline.pipeline.stages.shared.geometry import learned_of
from fusion_pipeline.roof.geometry import Learned
from fusion_pipeline.roof.orientation import as_fitted
from fusion_pipeline.solar.horizon import elevation_of
from fusion_pipeline.solar.roof_geometry import Angles, Plane, lacks_angles, planes_of
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import newest_rows
from fusion_pipeline.store.schema import ROOF_GEOMETRY
from fusion_pipeline.util.problems import Problem

# So many significant digits keep a stated size as it was written.
KWP_DIGITS = 6


class Portrait(NamedTuple):
    """One roof. docs/reference/exports.md describes the fields, which are those of `roof.json`."""

    arrays: list[Plane]
    angles: Literal["learned", "stated", "guessed"]
    is_sure: bool
    uncertainty_deg: float | None
    clear_days: int
    horizon: list[tuple[float, float]]


def roof_portraits(config: Config, database: Database) -> dict[str, Portrait]:
    """Each site's, by its newest row of `roof_geometry`."""
    with database.reading() as session:
        rows = newest_rows(session, ROOF_GEOMETRY, list(config.sites), config.last_day())
    learned = {row["site"]: learned_of(row) for row in rows.to_dict("records")}
    return {
        name: portrait(site, learned.get(name) or Learned.nothing(site))
        for name, site in config.sites.items()
    }


def portrait(site: Site, learned: Learned) -> Portrait:
    """The learned angles stand in place of stated ones only if their fit is sure."""
    fit = learned.orientation
    is_learned = fit.describes(site) and (fit.is_sure or lacks_angles(site))
    otherwise: Literal["stated", "guessed"] = "guessed" if lacks_angles(site) else "stated"
    return Portrait(
        arrays=_planes(as_fitted(site) if is_learned else site, fit.angles),
        angles="learned" if is_learned else otherwise,
        is_sure=is_learned and fit.is_sure,
        uncertainty_deg=fit.uncertainty_deg if is_learned else None,
        clear_days=fit.clear_days,
        horizon=_higher_of(site.horizon, learned.horizon),
    )


def angles_mismatch(rows: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if the last of these rows of `roof_geometry` rules out the stated angles."""
    if not rows["contradicts_settings"].iloc[-1]:
        return None
    angles = Angles(*rows[list(Angles._fields)].iloc[-1])
    planes = " and ".join(
        f"{plane.kwp:g} kWp with tilt = {plane.tilt:g} and azimuth = {plane.azimuth:g}"
        for plane in _planes(as_fitted(site), angles)
    )
    return Problem(
        "angles_mismatch",
        f"On clear days the log has the shape of {planes}. State those angles, or leave them out "
        "to have them learned. If the stated ones are right, check the log's clock.",
    )


def _planes(site: Site, angles: Angles) -> list[Plane]:
    """Those of the arrays in service, or else of all. Planes that face alike are one."""
    arrays = site.arrays_on(site.today()) or site.arrays
    kwp_by_angles: dict[tuple[float, float], float] = defaultdict(float)
    for array in arrays:
        for kwp, tilt, azimuth in planes_of(array, angles):
            kwp_by_angles[tilt, azimuth] += kwp
    return [Plane(float(f"{kwp:.{KWP_DIGITS}g}"), *key) for key, kwp in kwp_by_angles.items()]


def _higher_of(stated: Horizon, learned: Horizon) -> list[tuple[float, float]]:
    if not stated or not learned:
        return list(stated or learned)
    azimuths = np.unique([azimuth for azimuth, _ in (*stated, *learned)])
    elevations = np.maximum(elevation_of(stated, azimuths), elevation_of(learned, azimuths))
    return list(zip(azimuths.tolist(), elevations.round(1).tolist(), strict=True))
