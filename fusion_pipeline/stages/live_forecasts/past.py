"""What the earlier days' hours teach about a roof."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.intraday import Curves, Examples, examples_of
from fusion_pipeline.stages.live_forecasts.grid import Grid
from fusion_pipeline.stages.shared.blending import has_imputed_input
from fusion_pipeline.stages.shared.roof import is_free, potential_by_hour_kwh
from fusion_pipeline.store.schema import HOURLY_FORECASTS, SOLAR_HOURS

# On the eight sites of docs/accuracy.md, 30 or 90 days did slightly worse.
LEARNED_DAYS = 60


class Past(NamedTuple):
    """The day-ahead hours of some days, with their P10 and P90. Only valid days have readings."""

    curves: Curves
    p10_kw: np.ndarray
    p90_kw: np.ndarray
    examples: Examples

    def before(self, position: int) -> "Past":
        """The LEARNED_DAYS before the task's day at this position."""
        days = slice(position, position + LEARNED_DAYS)
        examples = Examples(self.examples.terms[days], self.examples.errors[days])
        return Past(self.curves.of_days(days), self.p10_kw[days], self.p90_kw[days], examples)


def read_past(task: Task, hours: Grid) -> Past:
    """The days of `hours`, which begin LEARNED_DAYS before the task's."""
    days = task.days_with_look_back(LEARNED_DAYS)
    is_valid = is_free(task, days) & ~has_imputed_input(task, days)
    measured_kw = hours.matrix(potential_by_hour_kwh(task, hours.periods), absent=np.nan)
    curves = Curves(
        forecast_kw=np.nan_to_num(hours.matrix_of(task[HOURLY_FORECASTS], "forecast_kwh")),
        clear_kw=np.nan_to_num(hours.matrix_of(task[SOLAR_HOURS], "clear_sky_kwh")),
        measured_kw=np.where(is_valid[:, None], measured_kw, np.nan),
        step_h=1,
    )
    return Past(
        curves=curves,
        p10_kw=hours.matrix_of(task[HOURLY_FORECASTS], "p10_kwh"),
        p90_kw=hours.matrix_of(task[HOURLY_FORECASTS], "p90_kwh"),
        examples=examples_of(curves),
    )
