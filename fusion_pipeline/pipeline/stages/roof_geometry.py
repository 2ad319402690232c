"""`roof_geometry`: the roof's angles and shade, as the log has shown them before each day.

All later stages rest on it, so it reads the raw log itself. `roof/geometry.py` works it out.
"""

from datetime import timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.forecast.walk_forward import SETTLING_DAYS, retraining_phase
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Fitting,
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
)
from fusion_pipeline.pipeline.stages.shared.geometry import learned_of
from fusion_pipeline.quality.assessment import sound_hours_kwh
from fusion_pipeline.roof.geometry import MEMORY_DAYS, REFIT_DAYS, Learned, refit
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.store.schema import LOGGED_HOURS, RAW_INVERTER_LOGS, ROOF_GEOMETRY
from fusion_pipeline.util.days import Days, as_dates
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import periods_with

READS_BETWEEN_FITS = combined(SAME_DAY.of(RAW_INVERTER_LOGS), days_before(1).of(ROOF_GEOMETRY))


def reads(settings: FusionSettings) -> Reads:
    """The day's log and the last state; and for a fit, the hours of a year and some weeks."""
    return combined(READS_BETWEEN_FITS, days_before(MEMORY_DAYS).of(LOGGED_HOURS))


def compute(task: Task) -> Result:
    """Each day's angles and horizon, and the hours that later fits will learn from."""
    own_hours = _logged_hours(task)
    is_fit_day = _is_fit_day(task)
    if is_fit_day.any():
        hours = _with_earlier_hours(task, own_hours)

    learned = _last_stored(task)
    states = []
    for day, is_due in zip(task.days.numbers.tolist(), is_fit_day, strict=True):
        if is_due:
            learned = refit(learned, task.site, hours, day)
        states.append(learned)
    return Result({ROOF_GEOMETRY: _day_rows(task, states), LOGGED_HOURS: own_hours})


def _is_fit_day(task: Task) -> np.ndarray:
    """By day of the task. The learned model's training ends on such days, so it has a new fit."""
    days = task.days.numbers
    is_on_calendar = (days + SETTLING_DAYS - retraining_phase(task.site)) % REFIT_DAYS == 0
    # Tomorrow's geometry serves the outlook, as its model does.
    return is_on_calendar & (days <= task.tomorrow.toordinal())


def _is_fit_due(task: Task) -> bool:
    return bool(_is_fit_day(task).any())


def _logged_hours(task: Task) -> pd.DataFrame:
    """The sound hours of daylight, on those of the task's days that are over."""
    days = Days(task.days.first, min(task.days.last, task.today - timedelta(1)))
    if task[RAW_INVERTER_LOGS].empty or not len(days):
        hours = task.days.hours(task.site.timezone)
        return periods_with(hours, slice(0), energy_kwh=np.zeros(len(hours)))
    hours = solar_hours(task.site, days)
    energy_kwh = sound_hours_kwh(task[RAW_INVERTER_LOGS], hours, task.site)
    is_kept = ~np.isnan(energy_kwh) & (column_of(hours, "ghi_clear") > 0)
    return periods_with(hours, is_kept, energy_kwh=energy_kwh)


def _with_earlier_hours(task: Task, own_hours: pd.DataFrame) -> pd.DataFrame:
    """The stored hours and then the task's own, with the sun."""
    stored_count = task.days_read(LOGGED_HOURS).searchsorted(task.days.first.toordinal())
    stored = task[LOGGED_HOURS][:stored_count]
    hours = own_hours
    if len(stored):
        hours = pd.concat([stored, own_hours], join="inner", ignore_index=True)
    return hours.join(sun_and_clear_sky(task.site, hours))


def _last_stored(task: Task) -> Learned:
    """The state of the day before the task's first."""
    is_day_before = task.days_read(ROOF_GEOMETRY) == task.days_before(1)
    for row in task[ROOF_GEOMETRY][is_day_before].to_dict("records"):
        return learned_of(row)
    return Learned.nothing(task.site)


def _day_rows(task: Task, states: list[Learned]) -> pd.DataFrame:
    orientations = [state.orientation for state in states]
    rows = [orientation._asdict() | orientation.angles._asdict() for orientation in orientations]
    return task.day_rows(
        **{name: [row[name] for row in rows] for name in rows[0] if name != "angles"},
        angles_tried_on=as_dates(np.array([state.angles_tried_on for state in states], float)),
        horizon_deg=[[elevation for _, elevation in state.horizon] for state in states],
    )


STAGE = Stage(
    tables=(ROOF_GEOMETRY, LOGGED_HOURS),
    group="sources",
    description="The roof's angles and the shade on it, learned from the log of earlier days.",
    reads=reads,
    compute=compute,
    fitting=Fitting(READS_BETWEEN_FITS, is_due=_is_fit_due),
)
