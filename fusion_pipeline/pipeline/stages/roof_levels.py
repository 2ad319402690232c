"""`roof_levels`: the roof as it is when each day begins.

What each day shows of the roof, lined up for the tracking.

Walks through a task's days, and carries the roof's state from each morning to the next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.history import recency_weights
from fusion_pipeline.pipeline.engine.stage import (
    Reads,
    Result,
    Stage,
    Task,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.external import READY_MADE_TABLES, given_ai_kwh
from fusion_pipeline.pipeline.stages.shared.roof import potential_kwh, production_view, taught_kwh
from fusion_pipeline.quality import assessment
from fusion_pipeline.quality.assessment import MIN_SNOW_CM
from fusion_pipeline.roof import obstruction, performance
from fusion_pipeline.roof.obstruction import Cover
from fusion_pipeline.roof.performance import MIN_SKY, REACH_DAYS, Evidence, Level, Window
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
    TRUE_LOG_REASONS,
)
from fusion_pipeline.util.arrays import count, quantile, ratio, windows_before
from fusion_pipeline.util.days import as_dates
from fusion_pipeline.util.frames import column_of

# Weather models differ in what they give for a clear day. That is taken to be a high quantile of
# so many days' forecasts, and no less than MIN_CLEAR_FORECAST of the clear sky. By judgement.
SKY_DAYS = 60
CLEAR_FORECAST_LEVEL = 0.9
MIN_CLEAR_FORECAST = 0.75


class LogDays(NamedTuple):
    """Consecutive days. Only those that are `is_logged` have evidence."""

    numbers: np.ndarray
    evidence: Evidence
    sky: np.ndarray
    daylight_h: np.ndarray
    is_logged: np.ndarray
    # Whether the day can show a step, unless the roof was covered.
    is_telling: np.ndarray
    is_ready_made: np.ndarray
    is_snow_lying: np.ndarray
    # What falls or melts between the sunshine of the day before and the day's own.
    snow_change_cm: np.ndarray


def log_days(task: Task, look_back_days: int) -> LogDays:
    """The task's days and so many before them. It must have read SKY_DAYS more of the forecasts."""
    days = task.days_with_look_back(look_back_days)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    sky = _sky(task, days)
    # A ready-made forecast is the roof's own model, and may know of a change already.
    given_kwh = given_ai_kwh(task, days)
    is_ready_made = ~np.isnan(given_kwh)
    reference_kwh = np.where(is_ready_made, given_kwh / sky, clear_kwh)
    share = ratio(potential_kwh(task, days), reference_kwh)

    # The first days of an extension are above the capacity that the roof has shown.
    is_plausible = (
        task.values(DAILY_PRODUCTION, "capacity_share", days) <= assessment.MAX_UNDERSTATEMENT
    )
    is_working = task.is_true(DAILY_PRODUCTION, "is_usable", days)
    is_working |= is_plausible & task.is_one_of(
        DAILY_PRODUCTION, "reason", ["above_capacity"], days
    )
    has_sun = clear_kwh > assessment.MIN_FULL_LOAD_HOURS * task.site.kwp
    is_true = is_working | task.is_one_of(DAILY_PRODUCTION, "reason", TRUE_LOG_REASONS, days)
    is_logged = is_true & has_sun & ~np.isnan(share)
    has_forecast = is_ready_made | ~task.is_true(GTI_FORECASTS, "is_imputed", days)
    is_snow_lying = task.values(GTI_FORECASTS, "snow_cm", days) >= assessment.MIN_SNOW_CM

    def change_cm(column: str, of_days: np.ndarray) -> np.ndarray:
        return np.nan_to_num(task.values(GTI_FORECASTS, column, of_days))

    early_cm = change_cm("snow_change_cm", days) - change_cm("late_snow_change_cm", days)
    return LogDays(
        numbers=days,
        evidence=Evidence.of(share, sky, task.values(DAILY_PRODUCTION, "roughness", days)),
        sky=sky,
        daylight_h=task.values(SOLAR_DAYS, "daylight_hours", days),
        is_logged=is_logged,
        is_telling=is_logged & is_working & has_forecast & (sky > MIN_SKY) & ~is_snow_lying,
        is_ready_made=is_ready_made,
        is_snow_lying=is_snow_lying,
        snow_change_cm=early_cm + change_cm("late_snow_change_cm", days - 1),
    )


def _sky(task: Task, days: np.ndarray) -> np.ndarray:
    """Each day's forecast as a share of the forecast for a clear day, from MIN_SKY to 1."""

    def clearness(of_days: np.ndarray) -> np.ndarray:
        gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", of_days)
        return ratio(gti_kwh, task.values(SOLAR_DAYS, "clear_sky_kwh", of_days))

    days_read = task.days_read(GTI_FORECASTS)
    recent = windows_before(days_read, clearness(days_read), days + 1, SKY_DAYS, SKY_DAYS)
    of_a_clear_day = np.fmax(quantile(recent, CLEAR_FORECAST_LEVEL), MIN_CLEAR_FORECAST)
    return np.nan_to_num(clearness(days) / of_a_clear_day).clip(MIN_SKY, 1)


# From this chance of a cover on, a day says nothing about the free roof. By judgement.
DOUBTFUL_COVER_CHANCE = 0.1


class Morning(NamedTuple):
    """What is known of the roof as a day begins."""

    level: Level = Level()
    cover: Cover = Cover()
    was_covered: bool = False

    def as_row(self) -> dict[str, float]:
        return self.level._asdict() | self.cover._asdict() | {"was_covered": self.was_covered}


def mornings(task: Task) -> list[Morning]:
    """One for each of the task's days."""
    days = log_days(task, performance.REACH_DAYS)
    # A day's verdict stands in the row of the morning after it. The loop replaces those of its own.
    levels = task.values(ROOF_LEVELS, "level", days.numbers + 1)
    is_telling = days.is_telling & ~task.is_true(ROOF_LEVELS, "was_covered", days.numbers + 1)

    morning = _last_stored(task)
    found = []
    known: dict[tuple[int, float], np.ndarray] = {}
    for today in range(performance.REACH_DAYS, len(days.numbers)):
        yesterday = today - 1
        level = morning.level
        evening = morning.cover
        if days.is_logged[yesterday]:
            evening = _cover_after(morning, days, yesterday)
        was_covered = evening.cover_chance >= DOUBTFUL_COVER_CHANCE
        is_telling[yesterday] = days.is_telling[yesterday] and not was_covered
        if is_telling[yesterday]:
            levels[yesterday] = level.level
            kept = _in_window(days, is_telling, today)
            evidence = days.evidence.on(kept)
            window = Window(
                days.numbers[kept], evidence, levels[kept], days.daylight_h[kept], known
            )
            level = performance.followed(level, window)
        levels[yesterday] = level.level

        coming = obstruction.overnight(
            evening, days.snow_change_cm[today], days.is_snow_lying[today]
        )
        morning = Morning(level, coming, was_covered)
        found.append(morning)
    return found


def _cover_after(morning: Morning, days: LogDays, day: int) -> Cover:
    # Until a day has shown it, the roof is taken to be as it is stated.
    clear_share = morning.level.level * np.nan_to_num(morning.level.clear_share, nan=1.0)
    evidence = days.evidence.on(slice(day, day + 1))
    return obstruction.after_the_day(
        morning.cover, evidence, clear_share, days.sky[day], days.is_snow_lying[day]
    )


def _in_window(days: LogDays, is_telling: np.ndarray, today: int) -> np.ndarray:
    """The positions of the last telling days that were measured against the same model."""
    in_reach = np.arange(today - performance.REACH_DAYS, today)
    is_alike = days.is_ready_made[in_reach] == days.is_ready_made[today - 1]
    return in_reach[is_telling[in_reach] & is_alike][-performance.WINDOW_DAYS :]


def _last_stored(task: Task) -> Morning:
    """The morning of the day before the task's first."""
    day_before = task.days_before(1)
    if day_before not in task.days_read(ROOF_LEVELS):
        return Morning()

    def stored(names: tuple[str, ...]) -> list[float]:
        return [task.values(ROOF_LEVELS, name, day_before).item() for name in names]

    return Morning(Level(*stored(Level._fields)), Cover(*stored(Cover._fields)))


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
