"""Three stages of the Fusion method: weights, scale and forecast."""

from dataclasses import fields

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
from fusion_pipeline.config import FusionSettings
from fusion_pipeline.days import as_dates, day_numbers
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

_BLEND_FIELDS = [field.name for field in fields(Blend)]


def compute_weights(task: Task) -> Frames:
    previous = _trainings(task.earlier(FUSION_WEIGHTS))
    trainings = retraining.trainings_in_force(
        history(task), task.days.numbers, task.settings, *previous
    )
    columns = {name: [getattr(x.blend, name) for x in trainings] for name in _BLEND_FIELDS}
    trained_on = as_dates(np.array([x.day for x in trainings]))
    return {
        FUSION_WEIGHTS: task.frame(
            **columns, trained_on=trained_on, trigger=[x.trigger for x in trainings]
        )
    }


def compute_scale(task: Task) -> Frames:
    previous = np.nan_to_num(task.before(DAILY_SCALE, "scale", 1), nan=1.0).item()
    columns = calibration.calibrate(
        history(task), task.days.numbers, blends(task), task.settings, previous
    )
    return {DAILY_SCALE: task.frame(**columns)}


def compute_forecasts(task: Task) -> Frames:
    given_hours = from_files(task, "daylight_hours")
    daylight_hours = np.where(
        np.isnan(given_hours), task.values(SOLAR_DAYS, "daylight_hours"), given_hours
    )
    max_kwh = (task.settings.p_max or task.site.max_power_kw) * daylight_hours
    in_force = blends(task)
    point = prediction.forecast(_inputs(task), in_force, task.values(DAILY_SCALE, "scale"), max_kwh)
    is_ai_imputed, is_gti_imputed = (
        task.values(x, "is_imputed") == 1 for x in (AI_FORECASTS, GTI_FORECASTS)
    )
    flags = prediction.flags(in_force, is_ai_imputed, is_gti_imputed, point["is_capped"])
    rows = task.frame(
        forecast_kwh=point["forecast_kwh"],
        max_kwh=max_kwh,
        lead_days=task.values(GTI_FORECASTS, "lead_days"),
        flags=[" ".join(day) for day in flags],
    )
    return {FORECASTS: rows}


def _inputs(task: Task) -> np.ndarray:
    gti, count = task[GTI_FORECASTS], len(task.settings.extra_features)
    features = as_matrix(gti["features"]).reshape(len(gti), count).T if count else ()
    return np.column_stack(
        [task[AI_FORECASTS]["ai_kwh"].to_numpy(), gti["gti_kwh"].to_numpy(), *features]
    )


def history(task: Task) -> History:
    production = task[DAILY_PRODUCTION]
    past = np.s_[: len(production)]
    is_imputed = (
        task[AI_FORECASTS]["is_imputed"].to_numpy() | task[GTI_FORECASTS]["is_imputed"].to_numpy()
    )
    is_valid = production["is_usable"].to_numpy() & ~is_imputed[past]
    actual_kwh = np.where(is_valid, production["energy_kwh"].to_numpy(), np.nan)
    return History.of_valid_days(day_numbers(production["date"]), _inputs(task)[past], actual_kwh)


def _trainings(weights: pd.DataFrame) -> list[Training]:
    """One for each row. The days of one training share it."""
    trained_on = day_numbers(weights["trained_on"])
    runs = Runs(trained_on)
    columns = [
        weights[name].to_numpy(object, na_value=None)[runs.starts]
        for name in (*_BLEND_FIELDS, "trigger")
    ]
    distinct = [
        Training(Blend(*values), int(day), trigger)
        for day, *values, trigger in zip(trained_on[runs.starts], *columns, strict=True)
    ]
    return [distinct[run] for run in runs.of_row]


def blends(task: Task) -> list[Blend]:
    return [training.blend for training in _trainings(task[FUSION_WEIGHTS])]


def history_views(settings: FusionSettings) -> tuple[Table, Table, Table]:
    """What `history` reads."""
    features = ["features"] if settings.extra_features else []
    return (
        AI_FORECASTS.only("ai_kwh", "is_imputed"),
        GTI_FORECASTS.only("gti_kwh", "is_imputed", *features),
        DAILY_PRODUCTION.only("energy_kwh", "is_usable"),
    )


def history_window(settings: FusionSettings, size: int) -> dict[Table, Window]:
    return dict.fromkeys(history_views(settings), days_before(reach_days(size)))


WEIGHTS = Stage(
    tables=(FUSION_WEIGHTS,),
    group="fusion",
    description="The blend of the two forecasts: robust ridge regression, or the fixed fallback.",
    reads=lambda settings: {
        **history_window(settings, retraining.window_size(settings)),
        FUSION_WEIGHTS: days_before(1),
    },
    compute=compute_weights,
)
SCALE = Stage(
    tables=(DAILY_SCALE,),
    group="fusion",
    description="The daily calibration: recent production as a share of the blend.",
    reads=lambda settings: {
        **history_window(settings, calibration.window_size(settings)),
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
