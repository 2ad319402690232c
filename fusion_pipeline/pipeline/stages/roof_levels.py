"""`roof_levels`: the roof's state as each day begins. `roof/state.py` works it out."""

from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.forecast import physics_calibration
from fusion_pipeline.forecast.physics_calibration import Sky
from fusion_pipeline.pipeline.engine.stage import (
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.external import EXTERNAL_TABLES, external_ai_kwh
from fusion_pipeline.pipeline.stages.shared.geometry import GEOMETRY_VIEW, geometries_on
from fusion_pipeline.pipeline.stages.shared.roof import available_kwh, production_view, training_kwh
from fusion_pipeline.quality.assessment import MAX_UNDERSTATEMENT, MIN_FULL_LOAD_HOURS, MIN_SNOW_CM
from fusion_pipeline.roof.obstruction import Obstruction
from fusion_pipeline.roof.performance import MIN_SKY, REACH_DAYS, Evidence, Performance
from fusion_pipeline.roof.state import SKY_DAYS, LogDays, RoofState, follow_roof, forecast_sky
from fusion_pipeline.solar.pv import clear_sky, simulate, solar_hours
from fusion_pipeline.solar.roof_geometry import roof_columns
from fusion_pipeline.store.schema import (
    DAILY_PRODUCTION,
    GTI_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
    TRUE_LOG_REASONS,
)
from fusion_pipeline.util.arrays import count, ratio, windows_before
from fusion_pipeline.util.days import Days, as_dates, day_numbers
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day, duration_h

# Snow may lie so many days longer than the weather says, so an obstruction then is not an outage.
SNOW_LINGERS_DAYS = 3
# Where shade leaves less of a clear day, a cloudy one may give more. Such a day cannot show the
# roof's performance. By judgement, bright clouds give up to half of a clear day.
MIN_UNSHADED_SHARE = 0.5
# What shade takes from a clear day is uncertain by this share of it. It was chosen by the false
# alarms on made-up ridges, trees and houses.
SHADE_UNCERTAINTY = 0.5


def reads(settings: FusionSettings) -> Reads:
    """The recent days' production beside their forecast sky, the snow, and its own earlier rows."""
    gti_view = GTI_FORECASTS.only(
        "gti_kwh",
        "is_imputed",
        "snow_cm",
        "snow_change_cm",
        "late_snow_change_cm",
        "weather_lead_days",
        "broken_cloud_share",
        "humidity_percent",
    )
    forecast_views = (gti_view, SOLAR_DAYS.only("clear_sky_kwh", "unshaded_kwh", "daylight_hours"))
    return combined(
        through_the_day(REACH_DAYS + SKY_DAYS).of(*forecast_views),
        through_the_day(REACH_DAYS).of(GEOMETRY_VIEW),
        days_before(REACH_DAYS).of(
            *EXTERNAL_TABLES, production_view("reason", "roughness", "capacity_share"), ROOF_LEVELS
        ),
    )


class _ClearSky:
    """The clear sky of a task's days and of the REACH_DAYS before them, under any geometry."""

    def __init__(self, task: Task) -> None:
        self._task = task

    @cached_property
    def _sun(self) -> pd.DataFrame:
        return solar_hours(self._task.site, self._task.days.shifted(-REACH_DAYS, 0))

    def kwh(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On these day numbers: with the roof's shade, and without it.

        All are under the last one's geometry, or else to learn it would look like a changed roof.
        """
        task = self._task
        *earlier, newest = geometries_on(task, days)
        if all(geometry == newest for geometry in earlier):
            stored_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
            return stored_kwh, task.values(SOLAR_DAYS, "unshaded_kwh", days)
        sun = self._sun[np.isin(day_numbers(column_of(self._sun, "date")), days)]
        sun = sun.assign(**roof_columns(task.site, sun, [newest] * len(days)))

        def by_day_kwh(hours: pd.DataFrame) -> np.ndarray:
            power_kw = column_of(simulate(task.site, hours, clear_sky(hours)), "power_kw")
            return by_day(hours).sum(power_kw * duration_h(hours))

        return by_day_kwh(sun), by_day_kwh(sun.assign(beam_share=1.0))


def compute(task: Task) -> Result:
    """Each day's state and flags. The published method knows only a roof that never changes."""
    if task.settings.is_published:
        rows = _day_rows(task, [RoofState()] * len(task.days))
        uncalibrated = {"physics_ratio": 1.0, "physics_ratio_days": 0}
        return Result({ROOF_LEVELS: rows.assign(**uncalibrated, roof_flags="")})

    clear = _ClearSky(task)
    parts: list[pd.DataFrame] = []
    for days in _spans_of_one_geometry(task):
        parts.append(_follow(replace(_with_own_rows(task, parts), days=days), clear))
    rows = pd.concat(parts, ignore_index=True)
    return Result({ROOF_LEVELS: rows.assign(**_calibration(_with_own_rows(task, parts)))})


def _spans_of_one_geometry(task: Task) -> list[Days]:
    """The task's days, cut where the learned angles or shade change."""
    spans = []
    first = task.days.first
    for _, alike in groupby(geometries_on(task, task.days.numbers)):
        spans.append(Days(first, first + timedelta(len(list(alike)) - 1)))
        first = spans[-1].last + timedelta(1)
    return spans


def _with_own_rows(task: Task, own_rows: list[pd.DataFrame]) -> Task:
    """The task, as if these rows of its first days were stored already."""
    if not own_rows:
        return task
    stored_count = np.searchsorted(task.days_read(ROOF_LEVELS), task.days.first.toordinal())
    all_rows = pd.concat([task[ROOF_LEVELS][:stored_count], *own_rows], join="inner")
    return replace(task, frames={**task.frames, ROOF_LEVELS: all_rows})


def _follow(task: Task, clear: _ClearSky) -> pd.DataFrame:
    """The rows of days that share their geometry, without their `_calibration`."""
    days = _log_days(task, clear)
    indexes = task.values(ROOF_LEVELS, "level", days.numbers + 1)
    was_obstructed = task.is_true(ROOF_LEVELS, "was_covered", days.numbers + 1)
    before, first = geometries_on(task, task.days_with_look_back(1)[:2])
    states = follow_roof(_last_stored(task), days, indexes, was_obstructed, before != first)

    recent_days = task.days.numbers[:, None] - np.arange(SNOW_LINGERS_DAYS + 1)
    recent_snow_cm = task.values(GTI_FORECASTS, "snow_cm", recent_days)
    of_days = zip(states, task.days.numbers, recent_snow_cm >= MIN_SNOW_CM, strict=True)
    flags = [state.flags(day, has_snow.any()) for state, day, has_snow in of_days]
    return _day_rows(task, states).assign(roof_flags=flags)


def _log_days(task: Task, clear: _ClearSky) -> LogDays:
    """The task's days, and the REACH_DAYS before them."""
    days = task.days_with_look_back(REACH_DAYS)
    days_read = task.days_read(GTI_FORECASTS)
    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", days_read)
    clearness = ratio(gti_kwh, task.values(SOLAR_DAYS, "clear_sky_kwh", days_read))
    sky = forecast_sky(days_read, clearness, days)
    clear_kwh, unshaded_kwh = clear.kwh(days)
    # An external forecast is the roof's own model, and may know of a change already.
    external_kwh = external_ai_kwh(task, days)
    is_external = ~np.isnan(external_kwh)
    reference_kwh = np.where(is_external, external_kwh / sky, clear_kwh)
    share = ratio(available_kwh(task, days), reference_kwh)

    # The first days of an extension are above the capacity that the roof has shown.
    is_plausible = task.values(DAILY_PRODUCTION, "capacity_share", days) <= MAX_UNDERSTATEMENT
    is_working = task.is_true(DAILY_PRODUCTION, "is_usable", days)
    is_working |= is_plausible & task.is_one_of(
        DAILY_PRODUCTION, "reason", ["above_capacity"], days
    )
    has_sun = unshaded_kwh > MIN_FULL_LOAD_HOURS * task.site.kwp
    is_true = is_working | task.is_one_of(DAILY_PRODUCTION, "reason", TRUE_LOG_REASONS, days)
    is_logged = is_true & has_sun & ~np.isnan(share)
    has_forecast = is_external | ~task.is_true(GTI_FORECASTS, "is_imputed", days)
    is_snow_lying = task.values(GTI_FORECASTS, "snow_cm", days) >= MIN_SNOW_CM
    has_light = (sky > MIN_SKY) & (clear_kwh >= MIN_UNSHADED_SHARE * unshaded_kwh)

    def change_cm(column: str, of_days: np.ndarray) -> np.ndarray:
        return np.nan_to_num(task.values(GTI_FORECASTS, column, of_days))

    evidence = Evidence.of(share, sky, task.values(DAILY_PRODUCTION, "roughness", days))
    early_cm = change_cm("snow_change_cm", days) - change_cm("late_snow_change_cm", days)
    return LogDays(
        numbers=days,
        evidence=evidence.widened(
            SHADE_UNCERTAINTY * ratio(unshaded_kwh - clear_kwh, clear_kwh, 0)
        ),
        sky=sky,
        daylight_h=task.values(SOLAR_DAYS, "daylight_hours", days),
        is_logged=is_logged,
        has_forecast=has_forecast,
        is_informative=is_logged & is_working & has_forecast & has_light & ~is_snow_lying,
        is_external=is_external,
        is_snow_lying=is_snow_lying,
        snow_change_cm=early_cm + change_cm("late_snow_change_cm", days - 1),
    )


def _last_stored(task: Task) -> RoofState:
    """The state of the day before the task's first."""
    day_before = task.days_before(1)
    if day_before not in task.days_read(ROOF_LEVELS):
        return RoofState()

    def stored(names: tuple[str, ...]) -> list[float]:
        return [task.values(ROOF_LEVELS, name, day_before).item() for name in names]

    return RoofState(
        Performance(*stored(Performance._fields)), Obstruction(*stored(Obstruction._fields))
    )


def _day_rows(task: Task, states: list[RoofState]) -> pd.DataFrame:
    rows = [
        performance._asdict() | obstruction._asdict() | {"was_covered": was_covered}
        for performance, obstruction, was_covered in states
    ]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return task.day_rows(**columns | {"since": as_dates(columns["since"])})


def _calibration(task: Task) -> dict[str, np.ndarray]:
    """The columns that calibrate the physics. The task must have its own rows, to normalise by."""
    days = task.days_with_look_back(REACH_DAYS)
    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", days)
    ratios = ratio(training_kwh(task, days), gti_kwh)
    is_known = ~np.isnan(ratios) & ~task.is_true(GTI_FORECASTS, "is_imputed", days)
    sky = Sky(
        clearness=ratio(gti_kwh, task.values(SOLAR_DAYS, "clear_sky_kwh", days)),
        broken_cloud_share=task.values(GTI_FORECASTS, "broken_cloud_share", days),
        humidity_percent=task.values(GTI_FORECASTS, "humidity_percent", days),
    )

    def past(values: np.ndarray) -> np.ndarray:
        size = physics_calibration.WINDOW_DAYS
        return windows_before(days[is_known], values[is_known], task.days.numbers, size, REACH_DAYS)

    past_ratios = past(ratios)
    physics_ratio = physics_calibration.physics_ratio(
        sky=Sky(*(values[REACH_DAYS:] for values in sky)),
        past_sky=Sky(*map(past, sky)),
        past_ratios=past_ratios,
        past_roughness=past(task.values(DAILY_PRODUCTION, "roughness", days)),
        prior=physics_calibration.PRIOR_SLOPES,
    )
    return {"physics_ratio": physics_ratio, "physics_ratio_days": count(past_ratios)}


STAGE = Stage(
    tables=(ROOF_LEVELS,),
    group="inputs",
    description="The roof as it is now: changes in its performance, snow on it, and outages.",
    reads=reads,
    compute=compute,
)
