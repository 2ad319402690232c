"""A stand-in for the day after the horizon, which has no day-ahead forecast.

It is a copy of the day before. The live forecast then moves it by the day's own weather.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.days import Days, as_dates
from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import floats_of, micros_of
from fusion_pipeline.solar.clear_sky import solar_hours
from fusion_pipeline.solar.weather import DAY_US
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    GTI_HOURS,
    HOURLY_FORECASTS,
    ROOF_LEVELS,
    SOLAR_HOURS,
    Table,
)

_COPIED_TABLES = (ROOF_LEVELS, AI_FORECASTS, FORECASTS, FORECAST_UNCERTAINTY)


def with_spare_day(task: Task) -> Task:
    """The task, with stand-ins for the day-ahead rows of its last day."""
    hours = solar_hours(task.site, Days(task.days.last, task.days.last))
    hourly_kwh = _a_day_earlier_kwh(task, HOURLY_FORECASTS, hours)
    hourly_kwh["forecast_kwh"] = np.nan_to_num(hourly_kwh["forecast_kwh"])
    stand_ins = {
        SOLAR_HOURS: _with_hours(task, SOLAR_HOURS, hours, {}),
        GTI_HOURS: _with_hours(task, GTI_HOURS, hours, _a_day_earlier_kwh(task, GTI_HOURS, hours)),
        HOURLY_FORECASTS: _with_hours(task, HOURLY_FORECASTS, hours, hourly_kwh),
        **{table: _with_copied_day(task, table) for table in _COPIED_TABLES},
    }
    forecasts = stand_ins[FORECASTS]
    spare = forecasts.index[-1]
    forecasts.at[spare, "forecast_kwh"] = hourly_kwh["forecast_kwh"].sum()
    forecasts.at[spare, "lead_days"] += 1
    forecasts.at[spare, "flags"] = "ai_imputed"
    return replace(task, frames={**task.frames, **stand_ins})


def _earlier_count(task: Task, table: Table) -> int:
    """The rows before the spare day. A longer horizon may have left some of that day behind."""
    return int(task.days_read(table).searchsorted(task.days.last.toordinal()))


def _with_copied_day(task: Task, table: Table) -> pd.DataFrame:
    count = _earlier_count(task, table)
    days = task.days_read(table)
    positions = np.append(np.arange(count), np.flatnonzero(days == task.days.last.toordinal() - 1))
    rows = task[table].take(positions)
    rows.index = pd.RangeIndex(len(rows))
    rows["date"] = as_dates(days[positions] + (rows.index >= count))
    return rows


def _a_day_earlier_kwh(task: Task, table: Table, hours: pd.DataFrame) -> dict[str, np.ndarray]:
    """Going by the time and not by the clock keeps the sun in place when the clocks change."""
    rows = task[table]
    is_day_before = task.days_read(table) == task.days.last.toordinal() - 1
    starts_us = micros_of(rows, "period_start")[is_day_before]
    wanted_us = micros_of(hours, "period_start") - DAY_US
    return {
        name: looked_up(starts_us, floats_of(rows, name)[is_day_before], wanted_us)
        for name in rows
        if name.endswith("_kwh")
    }


def _with_hours(
    task: Task, table: Table, hours: pd.DataFrame, values: dict[str, np.ndarray]
) -> pd.DataFrame:
    """The table's earlier rows, and then `hours` with these `values`."""
    rows = task[table]
    spare = {name: values[name] if name in values else hours[name].array for name in rows}
    earlier = rows[: _earlier_count(task, table)]
    return pd.concat([earlier, pd.DataFrame(spare, copy=False)], ignore_index=True)
