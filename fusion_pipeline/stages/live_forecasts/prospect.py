"""Each day as the newest weather has it, in quarter hours and before any reading."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.days import QUARTERS_PER_HOUR
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.limits import shared_out
from fusion_pipeline.fusion.outlook import spreads_by_sky
from fusion_pipeline.levels import NAMED_LEVELS
from fusion_pipeline.stages.live_forecasts.grid import QUARTER_H, Grid
from fusion_pipeline.stages.live_forecasts.newer_weather import (
    NewestPhysics,
    with_newer_weather_kwh,
)
from fusion_pipeline.stages.live_forecasts.past import LEARNED_DAYS, Past
from fusion_pipeline.store.schema import (
    FORECAST_UNCERTAINTY,
    FORECASTS,
    HOURLY_FORECASTS,
)

# These are a day's quantiles, in the order of the last axis that holds them.
DAY_QUANTILES = ("lower_kwh", *NAMED_LEVELS, "upper_kwh")
# This share of the kWp is added to the clear sky, so that a dark hour is shared out evenly.
DARK_FLOOR_SHARE = 1e-3
# The sides of a band, as the first axis of its gains.
DOWN = 0
UP = 1


class Prospect(NamedTuple):
    """Each array is by day. Those in kW are also by quarter, and quantiles have a last axis."""

    day_ahead_kw: np.ndarray
    forecast_kw: np.ndarray
    quantiles_kw: np.ndarray
    clear_kw: np.ndarray
    ceiling_kw: np.ndarray
    total_kwh: np.ndarray
    max_kwh: np.ndarray
    day_quantiles_kwh: np.ndarray

    def of_day(self, position: int) -> "Prospect":
        """The same without the axis of the days."""
        return Prospect(*(values[position] for values in self))


def prospect_of(
    task: Task, hours: Grid, quarters: Grid, past: Past, newest: NewestPhysics
) -> Prospect:
    """Where no newer weather is known, it has the very numbers of the day-ahead tables."""

    def stored_kwh(column: str) -> np.ndarray:
        return hours.matrix_of(task[HOURLY_FORECASTS], column)[LEARNED_DAYS:]

    clear_kw = quarters.matrix(quarters.periods["clear_sky_kwh"]) / QUARTER_H
    is_in_day = quarters.matrix(np.ones(len(quarters.periods)))
    shape = clear_kw + DARK_FLOOR_SHARE * task.site.kwp * is_in_day
    limit_kw = task.values(FORECASTS, "max_kw")[:, None]

    def as_quarters_kw(hourly_kwh: np.ndarray) -> np.ndarray:
        return np.where(is_in_day, _shared_out_kw(hourly_kwh, shape, limit_kw), 0)

    old_hours_kwh = stored_kwh("forecast_kwh")

    def within_limit_kwh(hourly_kwh: np.ndarray) -> np.ndarray:
        return np.minimum(hourly_kwh, np.maximum(limit_kw, old_hours_kwh))

    new_hours_kwh = within_limit_kwh(with_newer_weather_kwh(task, hours, past, newest))
    old_kwh = task.values(FORECASTS, "forecast_kwh")
    new_kwh = (old_kwh + np.nansum(new_hours_kwh - old_hours_kwh, axis=1)).clip(0)
    gains = _spread_gains(old_kwh, new_kwh, past.curves.clear_kw[LEARNED_DAYS:].sum(axis=1))

    day_quantiles_kwh = [
        _moved(task.values(FORECAST_UNCERTAINTY, name), old_kwh, new_kwh, gains)
        for name in DAY_QUANTILES
    ]
    quantiles_kwh = [
        _moved(stored_kwh(name), old_hours_kwh, new_hours_kwh, gains[..., None])
        for name in NAMED_LEVELS
    ]
    quantiles_kw = [as_quarters_kw(within_limit_kwh(hourly_kwh)) for hourly_kwh in quantiles_kwh]
    forecast_kw = as_quarters_kw(new_hours_kwh)
    most_kwh = np.maximum(task.values(FORECASTS, "max_kwh"), new_kwh)
    return Prospect(
        day_ahead_kw=as_quarters_kw(old_hours_kwh),
        forecast_kw=forecast_kw,
        quantiles_kw=np.stack(quantiles_kw, axis=-1),
        clear_kw=clear_kw,
        ceiling_kw=np.maximum(limit_kw * (clear_kw > 0), forecast_kw),
        total_kwh=new_kwh,
        max_kwh=most_kwh,
        day_quantiles_kwh=np.minimum(np.stack(day_quantiles_kwh, axis=-1), most_kwh[:, None]),
    )


def _shared_out_kw(hourly_kwh: np.ndarray, shape: np.ndarray, limit_kw: np.ndarray) -> np.ndarray:
    """By day and quarter: the power that shares each hour out along `shape`, within the limit."""
    hours = Runs(np.arange(shape.size) // QUARTERS_PER_HOUR)
    limits_kw = np.broadcast_to(limit_kw, shape.shape).ravel()
    power_kw = shared_out(hourly_kwh.ravel() / QUARTER_H, shape.ravel(), limits_kw, hours)
    return power_kw.reshape(shape.shape)


def _spread_gains(old_kwh: np.ndarray, new_kwh: np.ndarray, clear_kwh: np.ndarray) -> np.ndarray:
    """By side and day: how much further the band reaches down, and up, under the new sky."""
    old_spreads_kwh = np.array(spreads_by_sky(old_kwh, ratio(old_kwh, clear_kwh)))
    new_spreads_kwh = np.array(spreads_by_sky(new_kwh, ratio(new_kwh, clear_kwh)))
    return ratio(new_spreads_kwh, old_spreads_kwh, otherwise=1)


def _moved(
    quantile_kwh: np.ndarray, old_kwh: np.ndarray, new_kwh: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """A quantile that has followed its forecast from `old_kwh` to `new_kwh`."""
    offset_kwh = quantile_kwh - old_kwh
    gain = np.where(offset_kwh < 0, gains[DOWN], gains[UP])
    # Written as a change, so that not a digit moves where nothing has changed.
    return (quantile_kwh + (new_kwh - old_kwh) + (gain - 1) * offset_kwh).clip(0)
