"""The learned forecast."""

from datetime import date

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_numbers, day_sums
from fusion_pipeline.fusion.history import count, reach_days, windows
from fusion_pipeline.fusion.imputation import CARRY_FORWARD_DAYS, carry_forward
from fusion_pipeline.models.boosting import ResidualBoosting
from fusion_pipeline.models.features import hourly_features, snap
from fusion_pipeline.models.walk_forward import LOOK_BACK_DAYS, walk_forward
from fusion_pipeline.stages.gti import FULL_COVERAGE, MIN_COVERAGE
from fusion_pipeline.stages.ready_made import READY_MADE_TABLES, ready_made
from fusion_pipeline.stages.stage import Frames, Stage, Task, days_before, through_the_day
from fusion_pipeline.stages.weather import WEATHER_TABLES, hourly_weather
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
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
    learned = _learned(task, wanted=dates[given_kwh.isna()]).reindex(dates)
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
    return {AI_FORECASTS: _with_gaps_filled(task, days).reset_index()}


def _had_ready_made_ai(task: Task) -> np.ndarray:
    given_kwh = ready_made(task, "y_ai")
    days = day_numbers(task.days.index)
    return count(windows(day_numbers(given_kwh.index), given_kwh.to_numpy(), days, size=1)) > 0


def _learned(task: Task, wanted: pd.DatetimeIndex) -> pd.DataFrame:
    """`ai_kwh` and `fitted_on` for those of the `wanted` dates that have weather and a model."""
    all_hours = task[SOLAR_HOURS]
    hours = all_hours.assign(physics_kwh=_by_hour(task[GTI_HOURS], "physics_kwh", all_hours))
    features = hourly_features(hours, hourly_weather(task, hours), task.site.kwp)
    target = snap(_target_kwh(task, hours) / task.site.kwp)

    is_lit = hours["physics_kwh"] > 0
    is_wanted = hours["date"].isin(wanted).to_numpy()
    predicted = walk_forward(
        ResidualBoosting(),
        features[is_lit],
        target[is_lit],
        day_numbers(hours["date"][is_lit]),
        is_wanted[is_lit],
    )
    predicted["ai_kwh"] = predicted["prediction"] * task.site.kwp
    days = predicted.groupby(hours["date"]).agg({"ai_kwh": "sum", "fit_day": "first"})
    return days.assign(fitted_on=pd.to_datetime([date.fromordinal(x) for x in days["fit_day"]]))


def _target_kwh(task: Task, hours: pd.DataFrame) -> pd.Series:
    """Production in the hours that may be learned from, and NaN in the others."""
    production = task.daily(DAILY_PRODUCTION).query("is_usable")
    has_weather = task.daily(GTI_FORECASTS)["weather_coverage"] >= FULL_COVERAGE
    day_kwh = production["energy_kwh"].reindex(hours["date"]).set_axis(hours.index)
    measured_kwh = _by_hour(task[PRODUCTION_HOURS], "energy_kwh", hours)

    # A day that is known only as a total lends its level to the shape of the physics.
    day_physics_kwh = hours["date"].map(day_sums(hours["physics_kwh"], hours["date"]))
    shared_kwh = day_kwh * hours["physics_kwh"] / day_physics_kwh
    has_hours = measured_kwh.notna().groupby(hours["date"]).transform("any")
    target_kwh = measured_kwh.where(has_hours, shared_kwh)
    return target_kwh.where(day_kwh.notna() & hours["date"].map(has_weather))


def _by_hour(rows: pd.DataFrame, column: str, hours: pd.DataFrame) -> pd.Series:
    values = rows.set_index("period_start")[column]
    return values.reindex(hours["period_start"]).set_axis(hours.index)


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
    tables=(AI_FORECASTS,),
    group="inputs",
    description="The learned forecast: hourly gradient boosting on the site's own earlier days.",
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
