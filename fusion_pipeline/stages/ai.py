"""The learned forecast."""

import numpy as np

from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.fusion.imputation import CARRY_FORWARD_DAYS, carry_forward
from fusion_pipeline.models.walk_forward import LOOK_BACK_DAYS
from fusion_pipeline.stages.gti import FULL_WEATHER_COVERAGE, MIN_WEATHER_COVERAGE
from fusion_pipeline.stages.learning import learned_forecast
from fusion_pipeline.stages.ready_made import READY_MADE_TABLES, ready_made
from fusion_pipeline.stages.stage import Frames, Reads, Stage, Task, days_before, through_the_day
from fusion_pipeline.stages.weather import WEATHER_TABLES
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    AI_HOURS,
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    GTI_HOURS,
    PRODUCTION_HOURS,
    SOLAR_HOURS,
)

READY_MADE_DAYS = reach_days(1)


def compute(task: Task) -> Frames:
    given_kwh = ready_made(task, "y_ai", READY_MADE_DAYS)
    given_before = np.cumsum(~np.isnan(given_kwh)) - ~np.isnan(given_kwh)
    had_ready_made = given_before[READY_MADE_DAYS:] > given_before[:-READY_MADE_DAYS]
    given_kwh = given_kwh[READY_MADE_DAYS:]
    gti_kwh, coverage, is_gti_imputed = (
        task.values(GTI_FORECASTS, x) for x in ("gti_kwh", "weather_coverage", "is_imputed")
    )
    learned, hours = learned_forecast(
        task, np.isnan(given_kwh) & (coverage >= MIN_WEATHER_COVERAGE)
    )
    # A ready-made GTI forecast is a start for a site without AI forecasts, not for a missed day.
    starts_from_physics = (coverage >= MIN_WEATHER_COVERAGE) | (
        (is_gti_imputed == 0) & ~had_ready_made
    )

    # In order of precedence: each source's values, and the days on which they count as imputed.
    sources = {
        "ready_made": (given_kwh, False),
        "model": (learned.pop("ai_kwh"), coverage < FULL_WEATHER_COVERAGE),
        "physics": (np.where(starts_from_physics, gti_kwh, np.nan), is_gti_imputed == 1),
    }
    values_kwh, imputed = zip(*sources.values(), strict=True)
    applies = [~np.isnan(kwh) for kwh in values_kwh]
    ai_kwh, is_imputed = np.select(applies, values_kwh, np.nan), np.select(applies, imputed, True)
    carried_kwh = _carried_kwh(task, np.where(is_imputed, np.nan, ai_kwh))
    applies.append(~np.isnan(carried_kwh))
    days = task.frame(
        ai_kwh=np.select(applies, [*values_kwh, carried_kwh], gti_kwh),
        source=np.select(applies, [*sources, "carry_forward"], "gti"),
        is_imputed=is_imputed,
        **learned,
    )
    return {AI_FORECASTS: days, AI_HOURS: hours}


def _carried_kwh(task: Task, known_kwh: np.ndarray) -> np.ndarray:
    earlier_kwh, was_imputed = (
        task.before(AI_FORECASTS, x, CARRY_FORWARD_DAYS) for x in ("ai_kwh", "is_imputed")
    )
    known_kwh = np.append(np.where(was_imputed == 0, earlier_kwh, np.nan), known_kwh)
    return carry_forward(np.arange(len(known_kwh)), known_kwh)[CARRY_FORWARD_DAYS:]


def _reads(look_back: int) -> Reads:
    gti = GTI_FORECASTS.only("gti_kwh", "weather_coverage", "is_imputed", "snow_cm")
    production = (
        DAILY_PRODUCTION.only("energy_kwh", "is_usable"),
        PRODUCTION_HOURS.only("energy_kwh"),
    )
    return {
        **dict.fromkeys(
            (*WEATHER_TABLES, SOLAR_HOURS, gti, GTI_HOURS.only("physics_kwh")),
            through_the_day(look_back),
        ),
        **dict.fromkeys(production if look_back else (), days_before(look_back)),
        **dict.fromkeys(READY_MADE_TABLES, through_the_day(READY_MADE_DAYS)),
        AI_FORECASTS.only("ai_kwh", "is_imputed"): days_before(CARRY_FORWARD_DAYS),
    }


STAGE = Stage(
    tables=(AI_FORECASTS, AI_HOURS),
    group="inputs",
    description="The learned forecast: an hourly model of the site's own earlier days.",
    # The days after tomorrow are served by tomorrow's model, which looks back from there.
    reads=lambda settings: _reads(LOOK_BACK_DAYS + MAX_HORIZON_DAYS),
    compute=compute,
    light_reads=_reads(0),
)
