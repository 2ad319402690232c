"""`roof_levels`: the roof as it is when each day begins."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio, windows_before
from fusion_pipeline.config import FusionSettings
from fusion_pipeline.days import as_dates
from fusion_pipeline.engine.stage import Reads, Result, Stage, days_before, through_the_day
from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import column_of
from fusion_pipeline.fusion.history import recency_weights
from fusion_pipeline.quality.rules import MIN_SNOW_CM
from fusion_pipeline.roof.steps import REACH_DAYS
from fusion_pipeline.stages.roof_levels.log_days import SKY_DAYS
from fusion_pipeline.stages.roof_levels.tracking import DOUBTFUL_COVER_CHANCE, Morning, mornings
from fusion_pipeline.stages.shared.ready_made import READY_MADE_TABLES
from fusion_pipeline.stages.shared.roof import production_view, taught_kwh
from fusion_pipeline.stats import count
from fusion_pipeline.store.schema import GTI_FORECASTS, ROOF_LEVELS, SOLAR_DAYS

# A step is flagged for so many days. By then the model has been fitted to the changed roof.
FLAGGED_DAYS = 30
# A return to the former level is less news.
FLAGGED_DAYS_AFTER_RETURN = 7
# Snow may lie so many days longer than the weather says, so a cover then is not called a fault.
SNOW_LINGERS_DAYS = 3
# The physics is compared with so many days' production, of which the newest count most.
# The half-life was chosen on the eight sites of docs/accuracy.md.
PHYSICS_RATIO_DAYS = 30
PHYSICS_RATIO_HALF_LIFE = 5
# The stated roof counts as so many clear days, halved with each real day. So the weather of the
# first days does not set the ratio.
PHYSICS_PRIOR_DAYS = 2.0


def reads(settings: FusionSettings) -> Reads:
    """The recent days' production beside their forecast sky, the snow, and its own earlier rows."""
    gti_view = GTI_FORECASTS.only(
        "gti_kwh",
        "is_imputed",
        "snow_cm",
        "snow_change_cm",
        "late_snow_change_cm",
        "weather_lead_days",
    )
    forecast_views = (gti_view, SOLAR_DAYS.only("clear_sky_kwh", "daylight_hours"))
    return {
        **dict.fromkeys(forecast_views, through_the_day(REACH_DAYS + SKY_DAYS)),
        **dict.fromkeys(READY_MADE_TABLES, days_before(REACH_DAYS)),
        production_view("reason", "roughness", "capacity_share"): days_before(REACH_DAYS),
        ROOF_LEVELS: days_before(REACH_DAYS),
    }


def compute(task: Task) -> Result:
    """Each day's level, cover and flags. The published method knows only a roof that stays."""
    if task.settings.is_published:
        rows = _day_rows(task, [Morning()] * len(task.days))
        return Result({ROOF_LEVELS: rows.assign(physics_ratio=1.0, roof_flags="")})

    rows = _day_rows(task, mornings(task))
    rows = rows.assign(physics_ratio=_physics_ratio(task, rows), roof_flags=_flags(task, rows))
    return Result({ROOF_LEVELS: rows})


def _day_rows(task: Task, of_days: list[Morning]) -> pd.DataFrame:
    rows = [morning.as_row() for morning in of_days]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return task.day_rows(**columns | {"since": as_dates(columns["since"])})


def _physics_ratio(task: Task, own_rows: pd.DataFrame) -> np.ndarray:
    """By day: recent production at a level of 1, over its physics forecast."""
    stored_count = np.searchsorted(task.days_read(ROOF_LEVELS), task.days.first.toordinal())
    all_rows = pd.concat([task[ROOF_LEVELS][:stored_count], own_rows], join="inner")
    task = replace(task, frames={**task.frames, ROOF_LEVELS: all_rows})

    days = task.days_with_look_back(REACH_DAYS)
    actual_kwh = taught_kwh(task, days)
    is_known = ~np.isnan(actual_kwh) & ~task.is_true(GTI_FORECASTS, "is_imputed", days)
    both_kwh = np.column_stack([actual_kwh, task.values(GTI_FORECASTS, "gti_kwh", days)])
    recent_kwh = windows_before(
        days[is_known], both_kwh[is_known], task.days.numbers, PHYSICS_RATIO_DAYS, REACH_DAYS
    ).transpose(2, 0, 1)

    prior_days = PHYSICS_PRIOR_DAYS * 0.5 ** count(recent_kwh[0])
    prior_kwh = prior_days * task.values(SOLAR_DAYS, "clear_sky_kwh")
    weights = recency_weights(PHYSICS_RATIO_DAYS, PHYSICS_RATIO_HALF_LIFE)
    given_kwh, expected_kwh = np.nansum(weights * recent_kwh, axis=-1) + prior_kwh
    return np.where(given_kwh > 0, ratio(given_kwh, expected_kwh, otherwise=1), 1)


def _flags(task: Task, rows: pd.DataFrame) -> list[str]:
    cover_chance = column_of(rows, "cover_chance")
    recent_days = task.days.numbers[:, None] - np.arange(SNOW_LINGERS_DAYS + 1)
    is_snow_lying = (task.values(GTI_FORECASTS, "snow_cm", recent_days) >= MIN_SNOW_CM).any(axis=1)
    has_returned = column_of(rows, "level") == column_of(rows, "former_level")
    flagged_days = np.where(has_returned, FLAGGED_DAYS_AFTER_RETURN, FLAGGED_DAYS)
    days_since_step = (column_of(rows, "date") - column_of(rows, "since")) / np.timedelta64(1, "D")
    raised = {
        "roof_changed": days_since_step <= flagged_days,
        "not_producing": ~is_snow_lying & (cover_chance > 0.5),
        "snow": is_snow_lying & (cover_chance >= DOUBTFUL_COVER_CHANCE),
    }
    return [" ".join(flag for flag in raised if raised[flag][day]) for day in range(len(rows))]


STAGE = Stage(
    tables=(ROOF_LEVELS,),
    group="inputs",
    description="The roof as it is now: steps in its level, snow on it, and outages.",
    reads=reads,
    compute=compute,
    first_to_use=("preset",),
)
