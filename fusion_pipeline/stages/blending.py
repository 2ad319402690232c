"""Three stages of the Fusion method: weights, scale and forecast."""

from dataclasses import asdict, fields
from datetime import date

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_numbers
from fusion_pipeline.fusion import calibration, prediction, retraining
from fusion_pipeline.fusion.blend import Blend
from fusion_pipeline.fusion.history import History, reach_days
from fusion_pipeline.fusion.retraining import Training
from fusion_pipeline.stages.ready_made import from_files
from fusion_pipeline.stages.stage import SAME_DAY, Frames, Stage, Task, Window, days_before
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    DAILY_SCALE,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    RAW_FORECASTS,
    SOLAR_DAYS,
    Table,
)
from fusion_pipeline.store.session import as_matrix


def compute_weights(task: Task) -> Frames:
    previous = _trainings(task.earlier(FUSION_WEIGHTS))
    trainings = retraining.trainings_in_force(
        history(task), day_numbers(task.days.index), task.settings, *previous[-1:]
    )
    rows = [
        asdict(x.blend) | {"trained_on": date.fromordinal(x.day), "trigger": x.trigger}
        for x in trainings
    ]
    return {FUSION_WEIGHTS: pd.DataFrame(rows).assign(date=task.days.index)}


def compute_scale(task: Task) -> Frames:
    previous = task.earlier(DAILY_SCALE)["scale"].tolist()
    columns = calibration.calibrate(
        history(task), day_numbers(task.days.index), blends(task), task.settings, *previous[-1:]
    )
    return {DAILY_SCALE: pd.DataFrame(columns).assign(date=task.days.index)}


def compute_forecasts(task: Task) -> Frames:
    daylight_hours = task.daily(SOLAR_DAYS)["daylight_hours"]
    daylight_hours = from_files(task, "daylight_hours").combine_first(daylight_hours)
    max_kwh = (task.settings.p_max or task.site.max_power_kw) * daylight_hours.to_numpy()
    in_force = blends(task)
    point = prediction.forecast(
        _inputs(task), in_force, task[DAILY_SCALE]["scale"].to_numpy(), max_kwh
    )
    flags = prediction.flags(
        in_force,
        task[AI_FORECASTS]["is_imputed"].to_numpy(),
        task[GTI_FORECASTS]["is_imputed"].to_numpy(),
        point["is_capped"],
    )
    rows = pd.DataFrame(point).assign(max_kwh=max_kwh, flags=[" ".join(day) for day in flags])
    lead_days = task[GTI_FORECASTS]["lead_days"].to_numpy()
    return {FORECASTS: rows.assign(date=task.days.index, lead_days=lead_days)}


def _inputs(task: Task) -> np.ndarray:
    gti = task[GTI_FORECASTS]
    features = as_matrix(gti["features"]).reshape(len(gti), len(task.settings.extra_features))
    return np.column_stack([task[AI_FORECASTS]["ai_kwh"], gti["gti_kwh"], features])


def history(task: Task) -> History:
    production = task[DAILY_PRODUCTION]
    past = np.s_[: len(production)]
    is_imputed = (task[AI_FORECASTS]["is_imputed"] | task[GTI_FORECASTS]["is_imputed"]).to_numpy()
    is_valid = production["is_usable"].to_numpy() & ~is_imputed[past]
    actual_kwh = np.where(is_valid, production["energy_kwh"], np.nan)
    return History.of_valid_days(day_numbers(production["date"]), _inputs(task)[past], actual_kwh)


def _trainings(weights: pd.DataFrame) -> list[Training]:
    rows = weights.astype(object).where(weights.notna(), None).to_dict("records")
    return [
        Training(
            Blend(**{field.name: row[field.name] for field in fields(Blend)}),
            row["trained_on"].toordinal(),
            row["trigger"],
        )
        for row in rows
    ]


def blends(task: Task) -> list[Blend]:
    return [training.blend for training in _trainings(task[FUSION_WEIGHTS])]


def _history_window(size: int) -> dict[Table, Window]:
    tables = (AI_FORECASTS, GTI_FORECASTS, DAILY_PRODUCTION)
    return dict.fromkeys(tables, days_before(reach_days(size)))


WEIGHTS = Stage(
    tables=(FUSION_WEIGHTS,),
    group="fusion",
    description="The blend of the two forecasts: robust ridge regression, or the fixed fallback.",
    reads=lambda settings: {
        **_history_window(retraining.window_size(settings)),
        FUSION_WEIGHTS: days_before(1),
    },
    compute=compute_weights,
)
SCALE = Stage(
    tables=(DAILY_SCALE,),
    group="fusion",
    description="The daily calibration: recent production as a share of the blend.",
    reads=lambda settings: {
        **_history_window(calibration.window_size(settings)),
        FUSION_WEIGHTS: SAME_DAY,
        DAILY_SCALE: days_before(1),
    },
    compute=compute_scale,
)
FORECAST = Stage(
    tables=(FORECASTS,),
    group="fusion",
    description="The day's energy: the calibrated blend, kept within what is physically possible.",
    reads=lambda settings: dict.fromkeys(
        (AI_FORECASTS, GTI_FORECASTS, FUSION_WEIGHTS, DAILY_SCALE, SOLAR_DAYS, RAW_FORECASTS),
        SAME_DAY,
    ),
    compute=compute_forecasts,
)
