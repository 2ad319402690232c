"""`ai_forecasts`: the learned forecast, and what stands in for it."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.engine.stage import Fitting, Reads, Result, Stage, days_before, through_the_day
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.fusion.imputation import CARRY_FORWARD_DAYS, carry_forward
from fusion_pipeline.models.walk_forward import LOOK_BACK_DAYS
from fusion_pipeline.stages.ai_forecasts.learned import is_fit_due, learned_forecast
from fusion_pipeline.stages.shared.ready_made import READY_MADE_TABLES, given_ai_kwh
from fusion_pipeline.stages.shared.roof import HOURS_VIEW, levels_view, production_view
from fusion_pipeline.stages.shared.weather import (
    FULL_WEATHER_COVERAGE,
    MIN_WEATHER_COVERAGE,
    weather_views,
)
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    AI_HOURS,
    GTI_FORECASTS,
    GTI_HOURS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)

# A site counts as having ready-made AI forecasts if it had one within so many days.
READY_MADE_DAYS = reach_days(1)
# The days after tomorrow are served by tomorrow's model, which looks back from there.
TRAINING_DAYS = LOOK_BACK_DAYS + MAX_HORIZON_DAYS


class _Candidate(NamedTuple):
    """One way to a forecast: its kWh by day, NaN where it has none, and whether that is imputed."""

    source: str
    kwh: np.ndarray
    is_imputed: np.ndarray | bool


def reads(settings: FusionSettings) -> Reads:
    """What a fit needs: the features and the production of all days that it may learn from."""
    return {
        **_reads_for_features(TRAINING_DAYS),
        production_view(): days_before(TRAINING_DAYS),
        HOURS_VIEW: days_before(TRAINING_DAYS),
    }


def _reads_for_features(look_back_days: int) -> Reads:
    feature_tables = (
        *weather_views(),
        GTI_HOURS.only("physics_kwh"),
        levels_view("physics_ratio"),
    )
    gti_view = GTI_FORECASTS.only(
        "gti_kwh", "weather_coverage", "is_imputed", "snow_cm", "weather_lead_days"
    )
    for_ready_made = (*READY_MADE_TABLES, SOLAR_DAYS.only("daylight_hours"))
    return {
        **dict.fromkeys(feature_tables, through_the_day(look_back_days)),
        **dict.fromkeys(for_ready_made, through_the_day(READY_MADE_DAYS)),
        gti_view: through_the_day(max(look_back_days, READY_MADE_DAYS)),
        AI_FORECASTS.only("ai_kwh", "is_imputed", "ai_level"): days_before(CARRY_FORWARD_DAYS),
    }


def compute(task: Task) -> Result:
    """Each day's forecast from the first source that has one, and the model's hours."""
    learned = learned_forecast(task)
    coverage = task.values(GTI_FORECASTS, "weather_coverage")
    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh")
    is_gti_imputed = task.is_true(GTI_FORECASTS, "is_imputed")

    # A ready-made GTI forecast is a start for a site without AI forecasts, not for a missed day.
    has_only_gti = ~is_gti_imputed & ~_had_ready_made(task)
    starts_from_physics = (coverage >= MIN_WEATHER_COVERAGE) | has_only_gti
    physics_kwh = np.where(starts_from_physics, gti_kwh, np.nan)
    given_kwh = given_ai_kwh(task, task.days.numbers)
    candidates = [
        _Candidate("ready_made", given_kwh, is_imputed=False),
        _Candidate("model", learned.ai_kwh, is_imputed=coverage < FULL_WEATHER_COVERAGE),
        _Candidate("physics", physics_kwh, is_imputed=is_gti_imputed),
    ]
    own_kwh, source, is_imputed = _first_given(candidates)
    own_level = _level_of(source, task)
    carried_kwh = _carried(task, "ai_kwh", np.where(is_imputed, np.nan, own_kwh))
    carried_level = _carried(task, "ai_level", np.where(is_imputed, np.nan, own_level))
    candidates += [
        _Candidate("carry_forward", carried_kwh, is_imputed=True),
        _Candidate("gti", gti_kwh, is_imputed=True),
    ]
    ai_kwh, source, is_imputed = _first_given(candidates)

    day_rows = task.day_rows(
        ai_kwh=ai_kwh,
        source=source,
        is_imputed=is_imputed,
        spread_down_kwh=learned.spread_down_kwh,
        spread_up_kwh=learned.spread_up_kwh,
        fitted_on=learned.fitted_on,
        ai_level=np.where(source == "carry_forward", carried_level, _level_of(source, task)),
    )
    return Result({AI_FORECASTS: day_rows, AI_HOURS: learned.hour_rows}, learned.fits)


def _first_given(candidates: list[_Candidate]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By day: the kWh, the source and the `is_imputed` of the first candidate that has a value."""
    is_given = [~np.isnan(candidate.kwh) for candidate in candidates]
    kwh = np.select(is_given, [candidate.kwh for candidate in candidates], np.nan)
    source = np.select(is_given, [candidate.source for candidate in candidates], "")
    is_imputed = np.select(is_given, [candidate.is_imputed for candidate in candidates], True)
    return kwh, source, is_imputed


def _level_of(source: np.ndarray, task: Task) -> np.ndarray:
    """By day: the level of the roof that a forecast from this source is of.

    The physics is of the stated size, which the model will not be. Without this, the blend and the
    scale would go on correcting the model for errors that were never its own.
    """
    model_level = task.values(ROOF_LEVELS, "level")
    stated_level = 1 / task.values(ROOF_LEVELS, "physics_ratio")
    return np.select([source == "model", source == "ready_made"], [model_level, 1], stated_level)


def _had_ready_made(task: Task) -> np.ndarray:
    """For each of the task's days, whether one of the READY_MADE_DAYS before it had a `y_ai`."""
    days = task.days_with_look_back(READY_MADE_DAYS)
    given_days = days[~np.isnan(given_ai_kwh(task, days))]
    given_before = np.searchsorted(given_days, task.days.numbers)
    given_too_long_before = np.searchsorted(given_days, task.days.numbers - READY_MADE_DAYS)
    return given_before > given_too_long_before


def _carried(task: Task, column: str, known: np.ndarray) -> np.ndarray:
    """The column on the last day that was not imputed. `known` has it on the task's own days."""
    earlier_days = task.days_before(CARRY_FORWARD_DAYS)
    was_imputed = task.is_true(AI_FORECASTS, "is_imputed", earlier_days)
    earlier = np.where(was_imputed, np.nan, task.values(AI_FORECASTS, column, earlier_days))
    days = task.days_with_look_back(CARRY_FORWARD_DAYS)
    return carry_forward(days, np.append(earlier, known))[CARRY_FORWARD_DAYS:]


STAGE = Stage(
    tables=(AI_FORECASTS, AI_HOURS),
    group="inputs",
    description="The learned forecast: an hourly model of the site's own earlier days.",
    reads=reads,
    compute=compute,
    fitting=Fitting(reads_between_fits=_reads_for_features(0), is_due=is_fit_due),
    first_to_use=("model", "interval", "tuning_trials", "hourly_calibration"),
)
