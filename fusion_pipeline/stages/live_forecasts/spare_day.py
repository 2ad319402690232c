"""A stand-in for the day after the horizon, which has no day-ahead forecast.

It is a copy of the day before. The live forecast then moves it by the day's own weather.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY, Days
from fusion_pipeline.engine.task import Task
from fusion_pipeline.hours import values_by_hour
from fusion_pipeline.solar.clear_sky import solar_hours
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


def with_spare_day(task: Task) -> Task:
    """The task, with stand-ins for the day-ahead rows of its last day."""
    date = pd.Timestamp(task.days.last)
    hours = solar_hours(task.site, Days(task.days.last, task.days.last))
    # Going by the time and not by the clock keeps the sun in place when the clocks change.
    a_day_earlier = hours.assign(period_start=hours["period_start"] - DAY)

    def copied_day(table: Table) -> pd.DataFrame:
        return task[table][task[table]["date"] == date - DAY].assign(date=date)

    def copied_hours(table: Table) -> pd.DataFrame:
        rows = copied_day(table)
        columns = {
            name: values_by_hour(rows, name, a_day_earlier) for name in rows.filter(like="_kwh")
        }
        return hours[["date", "period_start"]].assign(**columns)

    hourly = copied_hours(HOURLY_FORECASTS).fillna({"forecast_kwh": 0})
    forecast = copied_day(FORECASTS)
    stand_ins = {
        SOLAR_HOURS: hours[task[SOLAR_HOURS].columns],
        GTI_HOURS: copied_hours(GTI_HOURS),
        HOURLY_FORECASTS: hourly,
        ROOF_LEVELS: copied_day(ROOF_LEVELS),
        AI_FORECASTS: copied_day(AI_FORECASTS),
        FORECASTS: forecast.assign(
            forecast_kwh=np.sum(hourly["forecast_kwh"]),
            lead_days=forecast["lead_days"] + 1,
            flags="ai_imputed",
        ),
        FORECAST_UNCERTAINTY: copied_day(FORECAST_UNCERTAINTY),
    }
    frames = dict(task.frames)
    for table, rows in stand_ins.items():
        # A longer horizon may have left rows of this day behind.
        earlier_rows = task[table][task[table]["date"] < date]
        frames[table] = pd.concat([earlier_rows, rows], ignore_index=True)
    return replace(task, frames=frames)
