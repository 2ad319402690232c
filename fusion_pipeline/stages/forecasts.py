"""`forecasts`: each day's energy."""

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.engine.stage import SAME_DAY, Reads, Result, Stage
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion import prediction
from fusion_pipeline.fusion.limits import energy_limit_kwh, power_limit_kw
from fusion_pipeline.stages.shared.blending import blend_inputs, blends_in_force
from fusion_pipeline.stages.shared.ready_made import from_files
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_SCALE,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    RAW_FORECASTS,
    SOLAR_DAYS,
)


def reads(settings: FusionSettings) -> Reads:
    """The day's two forecasts, weights and scale, and its daylight."""
    tables = (AI_FORECASTS, GTI_FORECASTS, FUSION_WEIGHTS, DAILY_SCALE, SOLAR_DAYS, RAW_FORECASTS)
    return dict.fromkeys(tables, SAME_DAY)


def compute(task: Task) -> Result:
    """Each day's scaled blend in kWh, within the physical limit, and its flags."""
    blends = blends_in_force(task)
    inputs = blend_inputs(task, task.days.numbers)
    scale = task.values(DAILY_SCALE, "scale")
    max_kwh = energy_limit_kwh(power_limit_kw(task.site, task.settings), _daylight_hours(task))
    point = prediction.forecast(inputs, blends, scale, max_kwh)
    flags = prediction.flags(
        blends,
        is_ai_imputed=task.is_true(AI_FORECASTS, "is_imputed"),
        is_gti_imputed=task.is_true(GTI_FORECASTS, "is_imputed"),
        is_capped=point["is_capped"],
    )
    day_rows = task.day_rows(
        forecast_kwh=point["forecast_kwh"],
        max_kwh=max_kwh,
        lead_days=task.values(GTI_FORECASTS, "lead_days"),
        flags=[" ".join(of_day) for of_day in flags],
    )
    return Result({FORECASTS: day_rows})


def _daylight_hours(task: Task) -> np.ndarray:
    """As a forecast file states them, or else from the sun."""
    stated_h = from_files(task, "daylight_hours", task.days.numbers)
    return np.where(np.isnan(stated_h), task.values(SOLAR_DAYS, "daylight_hours"), stated_h)


STAGE = Stage(
    tables=(FORECASTS,),
    group="fusion",
    description="The day's energy: the calibrated blend, kept within what is physically possible.",
    reads=reads,
    compute=compute,
)
