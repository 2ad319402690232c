"""The roof's record at each lead: what its valid days gave, and what would have been forecast."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.leads import Past
from fusion_pipeline.stages.shared.blending import valid_kwh
from fusion_pipeline.store.schema import GTI_FORECASTS, LEAD_COLUMNS, SOLAR_DAYS

# A year holds every season.
RECORD_DAYS = 365


class LeadRecord(NamedTuple):
    """Valid days at a level of 1. `own` has the forecast that each had at its `own_lead_days`.

    `physics_kwh` is by day and by lead from 1.
    """

    days: np.ndarray
    own: Past
    own_lead_days: np.ndarray
    physics_kwh: np.ndarray

    def before(self, day: int, lead_days: int) -> Past:
        """Those of the RECORD_DAYS before `day` that have a forecast at this lead.

        The model is not run on old weather. A day's own forecast is moved by the difference in the
        physics, as far as the forecasts have followed the physics on these days.
        """
        rows = slice(*np.searchsorted(self.days, [day - RECORD_DAYS, day]))
        own = Past(*(values[rows] for values in self.own))
        own_lead_days = self.own_lead_days[rows]
        own_physics_kwh = self._physics_kwh(rows, own_lead_days)
        physics_kwh = self._physics_kwh(rows, np.full_like(own_lead_days, lead_days))
        slope = _slope(own_physics_kwh / own.clear_kwh, own.bold_kwh / own.clear_kwh)
        moved_kwh = np.maximum(own.bold_kwh + slope * (physics_kwh - own_physics_kwh), 0)
        bold_kwh = np.where(own_lead_days == lead_days, own.bold_kwh, moved_kwh)
        return Past(*(values[~np.isnan(bold_kwh)] for values in own._replace(bold_kwh=bold_kwh)))

    def _physics_kwh(self, rows: slice, lead_days: np.ndarray) -> np.ndarray:
        is_of_lead = np.array(list(LEAD_COLUMNS)) == lead_days[:, None]
        return np.fmax.reduce(np.where(is_of_lead, self.physics_kwh[rows], np.nan), axis=1)


def lead_record(
    task: Task, days: np.ndarray, bold_kwh: np.ndarray, climate_kwh: np.ndarray
) -> LeadRecord:
    """Of the valid ones among these day numbers, which have these columns of `forecasts`."""
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    of_all = Past(valid_kwh(task, days), bold_kwh, climate_kwh, clear_kwh)
    is_kept = ~np.isnan(of_all).any(axis=0) & (clear_kwh > 0)
    days = days[is_kept]
    by_lead_kwh = [task.values(GTI_FORECASTS, name, days) for name in LEAD_COLUMNS.values()]
    return LeadRecord(
        days=days,
        own=Past(*(values[is_kept] for values in of_all)),
        own_lead_days=task.values(GTI_FORECASTS, "lead_days", days),
        physics_kwh=np.column_stack(by_lead_kwh),
    )


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    """Of the least-squares line through the known points; 1 if they give none."""
    is_known = ~np.isnan(x)
    if not is_known.any():
        return 1
    deviations = x[is_known] - x[is_known].mean()
    return float(ratio((deviations * y[is_known]).sum(), (deviations**2).sum(), otherwise=1))
