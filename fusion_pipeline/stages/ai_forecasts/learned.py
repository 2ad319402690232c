"""Has the site's model predict its hours, and sums them up by day."""

import zlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import looked_up
from fusion_pipeline.config import Site
from fusion_pipeline.days import as_dates
from fusion_pipeline.engine.task import Task
from fusion_pipeline.hours import by_day, periods_with
from fusion_pipeline.levels import NAMED_LEVELS
from fusion_pipeline.models.registry import day_ahead_model
from fusion_pipeline.models.walk_forward import (
    MATURE_REFIT_DAYS,
    Fit,
    Predictions,
    fit_serving,
    walk_forward,
)
from fusion_pipeline.stages.ai_forecasts.examples import (
    is_modelled,
    modelled_features,
    modelled_kwp,
    modelled_target,
)
from fusion_pipeline.stages.shared.ready_made import given_ai_kwh
from fusion_pipeline.store.schema import ROOF_LEVELS, SOLAR_HOURS


class Learned(NamedTuple):
    """The arrays are by day of the task, and NaN where there is no model or none is wanted."""

    ai_kwh: np.ndarray
    spread_down_kwh: np.ndarray
    spread_up_kwh: np.ndarray
    fitted_on: np.ndarray
    hour_rows: pd.DataFrame
    fits: Sequence[Fit]


def is_fit_due(task: Task) -> bool:
    """Whether a day that wants the model is served by none of the task's fits."""
    return None in _serving_fits(task, _served_on(task))


def learned_forecast(task: Task) -> Learned:
    """What the model forecasts for the task's days that have weather and no ready-made forecast."""
    hours = task[SOLAR_HOURS]
    predicted, fits = _predict(task)
    level = task.values(ROOF_LEVELS, "level", task.days_read(SOLAR_HOURS))
    hourly_kwh = {"ai_kwh": level * predicted.point}
    for name, quantile in zip(NAMED_LEVELS, predicted.quantiles.T, strict=True):
        hourly_kwh[name] = level * quantile

    days = by_day(hours)
    dates = task.days_read(SOLAR_HOURS)[days.starts]

    def day_sums(values: np.ndarray) -> np.ndarray:
        sums = np.where(days.any(~np.isnan(values)), days.sum(values), np.nan)
        return looked_up(dates, sums, task.days.numbers)

    ai_kwh = day_sums(hourly_kwh["ai_kwh"])
    trained_before = looked_up(dates, days.max(predicted.trained_before), task.days.numbers)
    return Learned(
        ai_kwh=ai_kwh,
        spread_down_kwh=np.maximum(ai_kwh - day_sums(hourly_kwh["p10_kwh"]), 0),
        spread_up_kwh=np.maximum(day_sums(hourly_kwh["p90_kwh"]) - ai_kwh, 0),
        fitted_on=as_dates(trained_before),
        hour_rows=periods_with(hours, ~np.isnan(predicted.point), **hourly_kwh),
        fits=fits,
    )


def retraining_phase(site: Site) -> int:
    """The site's offset in the calendar of fits, in days, which spreads a fleet's fits evenly.

    It goes by the first roof, so a new name or a later array changes nothing.
    """
    orientations = [(array.tilt, array.azimuth) for array in site.first_arrays]
    roof = (site.latitude, site.longitude, orientations)
    return zlib.crc32(repr(roof).encode()) % MATURE_REFIT_DAYS


def _predict(task: Task) -> tuple[Predictions, Sequence[Fit]]:
    """The kWh of all of the task's `solar_hours` at a level of 1, and the fits to keep."""
    served_on = _served_on(task)
    of_all_hours = Predictions.unknown(len(served_on))
    serving = _serving_fits(task, served_on)
    # A young site's fits have no model yet, and then the features need not be built.
    if all(fit is not None and fit.model is None for fit in serving):
        return of_all_hours, task.fits

    features = modelled_features(task)
    modelled = features.index.to_numpy()
    # Between two fits, the task has not read the production.
    target = np.full(len(features), np.nan)
    if None in serving:
        target = modelled_target(task, features)
    of_modelled_hours, fits = walk_forward(
        partial(day_ahead_model, task.settings.model_of(task.site), task.settings.research),
        features,
        target,
        served_on[modelled],
        retraining_phase(task.site),
        task.fits,
        task.cores,
    )
    kwp = modelled_kwp(task, features)
    of_all_hours.point[modelled] = kwp * of_modelled_hours.point
    of_all_hours.quantiles[modelled] = kwp[:, None] * of_modelled_hours.quantiles
    of_all_hours.trained_before[modelled] = of_modelled_hours.trained_before
    return of_all_hours, fits


def _served_on(task: Task) -> np.ndarray:
    """For each of the task's `solar_hours`, the day whose model is to predict it; else NaN."""
    day = task.days_read(SOLAR_HOURS)
    is_ready_made = ~np.isnan(given_ai_kwh(task, day))
    is_wanted = (day >= task.days.first.toordinal()) & ~is_ready_made & is_modelled(task)
    # Later models would learn from days that are still to come, so tomorrow's serves the outlook.
    return np.where(is_wanted, np.minimum(day, task.tomorrow.toordinal()), np.nan)


def _serving_fits(task: Task, served_on: np.ndarray) -> list[Fit | None]:
    """For each distinct day in `served_on`, the task's fit that serves it, if any does."""
    days = np.unique(served_on[~np.isnan(served_on)]).astype(int)
    return [fit_serving(task.fits, day) for day in days]
