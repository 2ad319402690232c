"""Reads the outside forecasts and their record for `forecast/pooling.py`, and applies it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.forecast.pooling import RECORD_DAYS, Record, pool
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.shared.blending import valid_kwh
from fusion_pipeline.pipeline.stages.shared.external import freshest, outside_forecasts
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    FORECASTS,
    GTI_FORECASTS,
    POOLED_FORECASTS,
    SOLAR_DAYS,
)
from fusion_pipeline.util.arrays import looked_up
from fusion_pipeline.util.days import as_dates
from fusion_pipeline.util.frames import floats_of


class Pooled(NamedTuple):
    """The arrays are by day, as in `Pool`, and normalised. `rows` are for `pooled_forecasts`."""

    kwh: np.ndarray
    spread_factor: np.ndarray
    disagreement_kwh: np.ndarray
    has_own: np.ndarray
    rows: pd.DataFrame

    @classmethod
    def alone(cls, own_kwh: np.ndarray) -> "Pooled":
        """For days without any outside forecast, and for a method that pools none."""
        ones = np.ones(len(own_kwh))
        return cls(own_kwh, ones, np.zeros_like(ones), ones == 1, _NO_ROWS)


def _rows(days: np.ndarray, forecasters: np.ndarray, **numbers: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"date": as_dates(days), "forecaster": forecasters, **numbers})


_NONE = np.array([])
_NO_ROWS = _rows(_NONE, _NONE.astype(object), forecast_kwh=_NONE, corrected_kwh=_NONE, weight=_NONE)


def pooled(task: Task, own_kwh: np.ndarray) -> Pooled:
    """Fusion's own raw forecast of each of the task's days, pooled with the outside ones."""
    weather_lead = task.values(GTI_FORECASTS, "weather_lead_days")
    by_forecaster = freshest(outside_forecasts(task), weather_lead)
    given_kwh = np.transpose([given.kwh for given in by_forecaster.values()])
    if np.isnan(given_kwh).all():
        return Pooled.alone(own_kwh)

    names = list(by_forecaster)
    history = _history(task, names, own_kwh, given_kwh)
    has_own = _has_own(task)
    pooled_kwh = own_kwh.copy()
    spread_factor = np.ones(len(own_kwh))
    disagreement_kwh = np.zeros(len(own_kwh))
    weights = np.zeros(given_kwh.shape)
    # A view, so that each day's corrected forecasts are on record for the next.
    corrected_kwh = history.corrected_kwh[RECORD_DAYS:]
    is_given = ~np.isnan(given_kwh)
    for day in np.flatnonzero(is_given.any(axis=1)).tolist():
        present = is_given[day]
        of_day = pool(
            _record_before(history, day, present),
            own_kwh[day] if has_own[day] else np.nan,
            given_kwh[day, present],
            history.clear_kwh[RECORD_DAYS + day],
        )
        pooled_kwh[day] = of_day.kwh
        spread_factor[day] = of_day.spread_factor
        disagreement_kwh[day] = of_day.disagreement_kwh
        corrected_kwh[day, present] = of_day.corrected_kwh
        weights[day, present] = of_day.weights

    days, forecasters = np.nonzero(is_given)
    rows = _rows(
        task.days.numbers[days],
        np.array(names, object)[forecasters],
        forecast_kwh=given_kwh[is_given],
        corrected_kwh=corrected_kwh[is_given],
        weight=weights[is_given],
    )
    return Pooled(pooled_kwh, spread_factor, disagreement_kwh, has_own, rows)


def _has_own(task: Task) -> np.ndarray:
    """By day: whether Fusion's forecast rests on more than the outside ones."""
    days = task.days.numbers
    has_external_ai = task.is_one_of(AI_FORECASTS, "source", ["ready_made"], days)
    return has_external_ai | ~task.is_one_of(GTI_FORECASTS, "source", ["outside"], days)


def _history(task: Task, names: list[str], own_kwh: np.ndarray, given_kwh: np.ndarray) -> Record:
    """The RECORD_DAYS before the task's days, and then those, which are not yet corrected."""
    earlier_days = task.days_before(RECORD_DAYS)
    rows = task[POOLED_FORECASTS]
    dates = task.days_read(POOLED_FORECASTS)
    rows_of_each = [rows["forecaster"].to_numpy(object) == name for name in names]

    def earlier_kwh(column: str) -> np.ndarray:
        kwh = floats_of(rows, column)
        return np.column_stack(
            [looked_up(dates[is_its], kwh[is_its], earlier_days) for is_its in rows_of_each]
        )

    days = task.days_with_look_back(RECORD_DAYS)
    return Record(
        actual_kwh=valid_kwh(task, days),
        clear_kwh=task.values(SOLAR_DAYS, "clear_sky_kwh", days),
        own_kwh=np.append(task.values(FORECASTS, "unpooled_kwh", earlier_days), own_kwh),
        given_kwh=np.vstack([earlier_kwh("forecast_kwh"), given_kwh]),
        corrected_kwh=np.vstack([earlier_kwh("corrected_kwh"), np.full(given_kwh.shape, np.nan)]),
    )


def _record_before(history: Record, day: int, is_present: np.ndarray) -> Record:
    """For the task's day at this position, and for the forecasters that have given it."""
    record = Record(*(values[day : day + RECORD_DAYS] for values in history))
    return record._replace(
        given_kwh=record.given_kwh[:, is_present], corrected_kwh=record.corrected_kwh[:, is_present]
    )
