"""The physical limits of each day and of its hours."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio, windows_before
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.limits import energy_limit_kwh, power_limit_kw
from fusion_pipeline.quality import rules
from fusion_pipeline.roof.limits import MEMORY_DAYS, Record, best_day_kwh, best_hour_kw
from fusion_pipeline.solar.in_service import inverter_limit_kw, kwp_in_service
from fusion_pipeline.stages.shared.ready_made import daylight_hours
from fusion_pipeline.stages.shared.roof import is_free, potential_kwh, prospects
from fusion_pipeline.store.schema import DAILY_PRODUCTION, GTI_FORECASTS, ROOF_LEVELS, SOLAR_DAYS


class Limits(NamedTuple):
    """By day of the task: of its energy, and of an hour's mean power."""

    max_kwh: np.ndarray
    max_kw: np.ndarray


def stated_limits(task: Task) -> Limits:
    """As published: P_max for as long as the sun is up."""
    max_kw = np.full(len(task.days), power_limit_kw(task.site, task.settings))
    return Limits(energy_limit_kwh(max_kw, daylight_hours(task, task.days.numbers)), max_kw)


def learned_limits(task: Task, free_kwh: np.ndarray) -> Limits:
    """From the roof's record, at the highest level that it may have. `free_kwh` is its forecast."""
    factor = np.maximum(prospects(task).highest_factor, 1)
    level = factor * task.values(ROOF_LEVELS, "level")
    record = _record(task, level)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh")
    size_factor = level * np.maximum(task.values(ROOF_LEVELS, "physics_ratio"), 1)

    max_kw = np.minimum(best_hour_kw(record, clear_kwh), _stated_kw(task, record))
    assumed_kwh = np.maximum(size_factor * clear_kwh, factor * free_kwh)
    best_kwh = best_day_kwh(record, clear_kwh, assumed_kwh)
    at_full_power_kwh = energy_limit_kwh(max_kw, daylight_hours(task, task.days.numbers))
    return Limits(np.minimum(best_kwh, at_full_power_kwh), max_kw)


def _stated_kw(task: Task, record: Record) -> np.ndarray:
    """What the settings allow, as far as the log agrees. Only `p_max` holds against the log."""
    if task.settings.p_max:
        return np.full(len(task.days), task.settings.p_max)
    days = task.day_rows()
    is_in_service = kwp_in_service(task.site, days) > 0
    rated_kw = (is_in_service * [array.max_power_kw for array in task.site.arrays]).sum(axis=1)
    arrays_kw = np.maximum(rated_kw, record.highest_kw)

    shares = _before_each_day(task, task.values(DAILY_PRODUCTION, "inverter_share", _days(task)))
    is_lifted = (shares > rules.INVERTER_TOLERANCE).sum(axis=1) >= rules.MIN_DAYS_ABOVE_INVERTER
    return np.minimum(arrays_kw, np.where(is_lifted, np.inf, inverter_limit_kw(task.site, days)))


def _record(task: Task, level: np.ndarray) -> Record:
    days = _days(task)
    earlier_level = _before_each_day(task, task.values(ROOF_LEVELS, "level", days + 1))
    return Record(
        energy_kwh=_before_each_day(task, potential_kwh(task, days)),
        peak_kw=_before_each_day(task, task.values(DAILY_PRODUCTION, "peak_kw", days)),
        clear_kwh=_before_each_day(task, task.values(SOLAR_DAYS, "clear_sky_kwh", days)),
        gti_kwh=_before_each_day(task, task.values(GTI_FORECASTS, "gti_kwh", days)),
        growth=ratio(level[:, None], earlier_level),
    )


def _days(task: Task) -> np.ndarray:
    """The days read on which the roof was free."""
    days = task.days_read(DAILY_PRODUCTION)
    return days[is_free(task, days)]


def _before_each_day(task: Task, values: np.ndarray) -> np.ndarray:
    return windows_before(_days(task), values, task.days.numbers, MEMORY_DAYS, MEMORY_DAYS)
