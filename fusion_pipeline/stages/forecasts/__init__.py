"""`forecasts`: each day's energy."""

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    days_before,
    through_the_day,
)
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion import prediction
from fusion_pipeline.fusion.blend import linear_kwh
from fusion_pipeline.roof.limits import MEMORY_DAYS
from fusion_pipeline.stages.forecasts.by_lead import ByLead, toward_climate
from fusion_pipeline.stages.forecasts.corrected import corrected_kwh
from fusion_pipeline.stages.forecasts.limits import learned_limits, stated_limits
from fusion_pipeline.stages.shared.blending import ai_view, blend_inputs, blends_in_force, gti_view
from fusion_pipeline.stages.shared.leads import RECORD_DAYS
from fusion_pipeline.stages.shared.roof import (
    PROSPECT_COLUMNS,
    levels_view,
    production_view,
    prospects,
    roof_flags,
)
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_SCALE,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    LEAD_COLUMNS,
    RAW_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)

# A learned limit is close, and a forecast within this factor of it is no sign of a fault.
UNFLAGGED_EXCESS = 1.25
LOOK_BACK_DAYS = max(MEMORY_DAYS, RECORD_DAYS)


def reads(settings: FusionSettings) -> Reads:
    """The day's two forecasts, weights, scale and roof; and the past year, for limits and leads."""
    with_look_back = (
        ai_view("source"),
        gti_view(settings, "lead_days", "has_impossible_input", *LEAD_COLUMNS.values()),
        levels_view("physics_ratio", "roof_flags", *PROSPECT_COLUMNS),
        SOLAR_DAYS.only("daylight_hours", "clear_sky_kwh"),
    )
    return {
        **dict.fromkeys(with_look_back, through_the_day(LOOK_BACK_DAYS)),
        **dict.fromkeys((FUSION_WEIGHTS, DAILY_SCALE, RAW_FORECASTS), SAME_DAY),
        production_view("peak_kw", "inverter_share", "roughness"): days_before(LOOK_BACK_DAYS),
        FORECASTS.only("scaled_kwh", "bold_kwh", "climate_kwh"): days_before(LOOK_BACK_DAYS),
    }


def compute(task: Task) -> Result:
    """Each day's scaled blend in kWh for the roof as it is, within its limit; and its flags."""
    blends = blends_in_force(task)
    blended_kwh = linear_kwh(blends, blend_inputs(task, task.days.numbers))
    scaled_kwh = task.values(DAILY_SCALE, "scale") * blended_kwh
    if task.settings.is_published:
        by_lead = ByLead.unmoved(scaled_kwh)
        free_kwh = scaled_kwh
        limits = stated_limits(task)
    else:
        by_lead = toward_climate(task, corrected_kwh(task, scaled_kwh))
        free_kwh = task.values(ROOF_LEVELS, "level") * by_lead.moved_kwh
        limits = learned_limits(task, free_kwh)

    unlimited_kwh = prospects(task).central_factor * free_kwh
    tolerance = 1 if task.settings.is_published else UNFLAGGED_EXCESS
    own_flags = prediction.flags(
        blends,
        is_ai_imputed=task.is_true(AI_FORECASTS, "is_imputed"),
        is_gti_imputed=task.is_true(GTI_FORECASTS, "is_imputed"),
        is_capped=prediction.is_capped(unlimited_kwh, tolerance * limits.max_kwh),
    )
    for day in np.flatnonzero(task.is_true(GTI_FORECASTS, "has_impossible_input")):
        own_flags[day].append("impossible_input")
    all_flags = zip(own_flags, roof_flags(task, "roof_changed", "not_producing"), strict=True)
    day_rows = task.day_rows(
        forecast_kwh=prediction.within_limit(unlimited_kwh, limits.max_kwh),
        lead_days=task.values(GTI_FORECASTS, "lead_days"),
        flags=[" ".join(own + of_roof) for own, of_roof in all_flags],
        scaled_kwh=scaled_kwh,
        free_kwh=prediction.within_limit(free_kwh, limits.max_kwh),
        **limits._asdict(),
        **by_lead._asdict(),
    )
    return Result({FORECASTS: day_rows})


STAGE = Stage(
    tables=(FORECASTS,),
    group="fusion",
    description="The day's energy: the calibrated blend for the roof as it is, kept within what "
    "that roof can give.",
    reads=reads,
    compute=compute,
)
