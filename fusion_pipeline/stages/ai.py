"""The learned forecast."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_numbers
from fusion_pipeline.fusion.history import count, reach_days, windows
from fusion_pipeline.fusion.imputation import CARRY_FORWARD_DAYS, carry_forward
from fusion_pipeline.models.walk_forward import LOOK_BACK_DAYS
from fusion_pipeline.stages.gti import FULL_COVERAGE, MIN_COVERAGE
from fusion_pipeline.stages.learning import learned_forecast
from fusion_pipeline.stages.ready_made import READY_MADE_TABLES, ready_made
from fusion_pipeline.stages.stage import Frames, Stage, Task, days_before, through_the_day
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


def compute(task: Task) -> Frames:
    dates = task.days.index
    gti = task.daily(GTI_FORECASTS).reindex(dates)
    given_kwh = ready_made(task, "y_ai").reindex(dates)
    learned, hours = learned_forecast(task, wanted=dates[given_kwh.isna()])
    learned = learned.reindex(dates)
    has_weather = gti["weather_coverage"] >= FULL_COVERAGE
    # A ready-made GTI forecast is a start for a site without AI forecasts, not for a missed day.
    starts_from_physics = (gti["weather_coverage"] >= MIN_COVERAGE) | (
        (gti["source"] == "ready_made") & ~_had_ready_made_ai(task)
    )

    # In order of precedence: each source's values, and the days on which they count as imputed.
    sources = {
        "ready_made": (given_kwh, False),
        "model": (learned["ai_kwh"], ~has_weather),
        "physics": (gti["gti_kwh"].where(starts_from_physics), gti["is_imputed"]),
    }
    values_kwh, is_imputed = zip(*sources.values(), strict=True)
    applies = [kwh.notna() for kwh in values_kwh]
    days = learned.assign(
        ai_kwh=np.select(applies, values_kwh, np.nan),
        source=np.select(applies, list(sources), ""),
        is_imputed=np.select(applies, is_imputed, True),
    )
    return {AI_FORECASTS: _with_gaps_filled(task, days).reset_index(), AI_HOURS: hours}


def _had_ready_made_ai(task: Task) -> np.ndarray:
    given_kwh = ready_made(task, "y_ai")
    days = day_numbers(task.days.index)
    return count(windows(day_numbers(given_kwh.index), given_kwh.to_numpy(), days, size=1)) > 0


def _with_gaps_filled(task: Task, days: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([task.earlier(AI_FORECASTS), days])
    known_kwh = both["ai_kwh"].mask(both["is_imputed"]).to_numpy()
    carried_kwh = carry_forward(day_numbers(both.index), known_kwh)[-len(days) :]
    is_missing = days["ai_kwh"].isna()
    stand_in = np.where(np.isnan(carried_kwh), "gti", "carry_forward")
    return days.assign(
        ai_kwh=days["ai_kwh"]
        .fillna(pd.Series(carried_kwh, days.index))
        .fillna(task.daily(GTI_FORECASTS)["gti_kwh"]),
        source=days["source"].mask(is_missing, stand_in),
    )


STAGE = Stage(
    tables=(AI_FORECASTS, AI_HOURS),
    group="inputs",
    description="The learned forecast: an hourly model of the site's own earlier days.",
    reads=lambda settings: {
        **dict.fromkeys(
            (*WEATHER_TABLES, SOLAR_HOURS, GTI_FORECASTS, GTI_HOURS),
            through_the_day(LOOK_BACK_DAYS),
        ),
        **dict.fromkeys((DAILY_PRODUCTION, PRODUCTION_HOURS), days_before(LOOK_BACK_DAYS)),
        **dict.fromkeys(READY_MADE_TABLES, through_the_day(reach_days(1))),
        AI_FORECASTS: days_before(CARRY_FORWARD_DAYS),
    },
    compute=compute,
)
