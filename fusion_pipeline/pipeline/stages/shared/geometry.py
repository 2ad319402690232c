"""Reads what has been learned of the roof's angles and shade, for a task."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.roof.geometry import Learned
from fusion_pipeline.roof.orientation import Orientation
from fusion_pipeline.roof.shade import as_horizon
from fusion_pipeline.solar.roof_geometry import Angles, RoofGeometry, guessed_angles, lacks_angles
from fusion_pipeline.store.schema import ROOF_GEOMETRY
from fusion_pipeline.util.frames import column_of

GEOMETRY_VIEW = ROOF_GEOMETRY.only(*Angles._fields, "horizon_deg")


def geometries_on(task: Task, days: np.ndarray) -> list[RoofGeometry]:
    """What the physics uses on these day numbers. It reads GEOMETRY_VIEW.

    A day without a row has that of the last day before it, or else of the first. A home that
    was just upgraded has no rows at all.
    """
    rows = task[ROOF_GEOMETRY]
    if rows.empty:
        return [RoofGeometry(guessed_angles(task.site))] * len(days)
    positions = (task.days_read(ROOF_GEOMETRY).searchsorted(days, side="right") - 1).clip(0)
    # Stated angles stay in use, so for such a site a new fit of them is no change.
    angles = [guessed_angles(task.site)] * len(days)
    if lacks_angles(task.site):
        columns = [column_of(rows, name)[positions].tolist() for name in Angles._fields]
        angles = [Angles(*values) for values in zip(*columns, strict=True)]
    horizons = map(as_horizon, column_of(rows, "horizon_deg")[positions])
    return [RoofGeometry(*of_day) for of_day in zip(angles, horizons, strict=True)]


def learned_of(row: Mapping[str, Any]) -> Learned:
    """What a whole row of `roof_geometry` holds."""
    angles = Angles(*(row[name] for name in Angles._fields))
    orientation = Orientation(angles, *(row[name] for name in Orientation._fields[1:]))
    tried_on = np.nan if pd.isna(row["angles_tried_on"]) else row["angles_tried_on"].toordinal()
    return Learned(orientation, as_horizon(row["horizon_deg"]), tried_on)
