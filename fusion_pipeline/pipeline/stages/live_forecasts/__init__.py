"""`live_forecasts`: today and the days after it, from all that is known at a moment.

In go the day-ahead forecast, the newest weather and today's readings. Out come days and quarter
hours. `weather` updates the forecast, and `correction` then follows the readings.

It is not partitioned, and so not among `STAGES`. The backtest runs the same stage on past days.
"""

from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial

import numpy as np
import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Task,
    Written,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.live_forecasts.correction import LiveDay, Readings, live_day
from fusion_pipeline.pipeline.stages.live_forecasts.history import (
    LEARNED_DAYS,
    QUARTER_H,
    PeriodGrid,
    read_past,
    readings_so_far,
    with_smooth_hours,
    without_curtailed,
)
from fusion_pipeline.pipeline.stages.live_forecasts.weather import (
    DAY_QUANTILES,
    UpdatedForecast,
    newest_physics,
    updated_forecast,
    with_fallback_day,
)
from fusion_pipeline.pipeline.stages.shared.geometry import GEOMETRY_VIEW, geometries_on
from fusion_pipeline.pipeline.stages.shared.leads import is_by_persistence
from fusion_pipeline.pipeline.stages.shared.roof import HOURS_VIEW, levels_view
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS
from fusion_pipeline.solar.pv import with_sun
from fusion_pipeline.store import schema
from fusion_pipeline.store.live_issues import record_issue
from fusion_pipeline.store.results import drop_other_days
from fusion_pipeline.store.schema import FORECAST_UNCERTAINTY, FORECASTS
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import QUARTERS_PER_HOUR, Days, local_moments
from fusion_pipeline.util.hours import HOUR_US, micros
from fusion_pipeline.util.quantiles import NAMED_LEVELS, band_levels

# Readings that end at most so long ago are fresh. That allows for an hourly log which comes late.
FRESH_READINGS_H = 1.5


@dataclass(frozen=True)
class AsOf:
    """Today is seen from `now`. In a replay, every day is seen from its own `replay_at`.

    `last_day` is the horizon's. One more day may be forecast after it, as a fallback.
    """

    now: datetime
    last_day: date
    replay_at: time | None = None

    def moments_us(self, days: Days, timezone: str) -> np.ndarray:
        """For each day, the last moment whose weather and readings are known.

        For a day that is not live, that is the instant before it begins.
        """
        if self.replay_at is not None:
            return micros(local_moments(days.index, self.replay_at, timezone))
        edges_us = micros(days.edges(timezone))
        [now_us] = micros(pd.Series([self.now]))
        is_today = (edges_us[:-1] <= now_us) & (now_us < edges_us[1:])
        return np.where(is_today, now_us, edges_us[:-1] - 1)

    def remaining_from_h(self, moment_h: float, read_until_h: float | None) -> float:
        """Where the rest of a day begins: at the end of its readings if those are fresh.

        So what is given as produced was measured. A replay is scored from the moment itself.
        """
        if self.replay_at is not None or read_until_h is None:
            return moment_h
        return read_until_h if moment_h - read_until_h <= FRESH_READINGS_H else moment_h


def reads(settings: FusionSettings) -> Reads:
    """The day-ahead forecast, the day's weather and log, and the earlier days' hours."""
    with_look_back = (
        schema.SOLAR_HOURS,
        schema.GTI_HOURS.only("physics_kwh"),
        schema.HOURLY_FORECASTS.only("forecast_kwh", *NAMED_LEVELS),
        schema.GTI_FORECASTS.only("is_imputed", "weather_coverage"),
        schema.AI_FORECASTS.only("is_imputed"),
        levels_view(),
    )
    of_the_day = (
        schema.RAW_INVERTER_LOGS,
        schema.RAW_WEATHER,
        GEOMETRY_VIEW,
        schema.FETCHED_WEATHER.newest(lead_count=1, has_late_ones=True),
        FORECASTS,
        FORECAST_UNCERTAINTY.only(*DAY_QUANTILES, "band_flags"),
    )
    return combined(
        through_the_day(LEARNED_DAYS).of(*with_look_back),
        SAME_DAY.of(*of_the_day),
        days_before(LEARNED_DAYS).of(schema.DAILY_PRODUCTION.only("is_usable"), HOURS_VIEW),
        days_before(INVERTER_MEMORY_DAYS).of(schema.LOGGING_INVERTERS),
    )


def compute(as_of: AsOf, task: Task) -> Result:
    """Each day's total, what is produced and remains of it, and its quarter hours."""
    if task.days.last > as_of.last_day:
        task = with_fallback_day(task)
    site = task.site
    hours = PeriodGrid(
        task[schema.SOLAR_HOURS], task.days.shifted(-LEARNED_DAYS, 0), steps_per_hour=1
    )
    # The fallback day has the roof of the day before.
    geometries = geometries_on(task, task.days.numbers.clip(max=as_of.last_day.toordinal()))
    quarters = PeriodGrid(
        with_sun(site, task.days.quarters(site.timezone), geometries), task.days, QUARTERS_PER_HOUR
    )
    day_starts = task.days.edges(site.timezone)[:-1]
    moments_us = as_of.moments_us(task.days, site.timezone)
    moments_h = (moments_us - micros(day_starts)) / HOUR_US
    is_live = moments_h >= 0

    past = read_past(task, hours)
    newest = newest_physics(task, moments_us)
    updated = updated_forecast(task, hours, quarters, past, newest)
    measured = readings_so_far(task, quarters.periods, moments_us)
    read_kw = quarters.matrix(measured.energy_kwh / QUARTER_H, absent=np.nan)
    is_fine = quarters.matrix(measured.is_resolved)
    fine_kw = np.where(is_fine, read_kw, np.nan)
    # The trend within a smoothed hour is no reading, so it is shown and corrects nothing.
    smoothed_kw = with_smooth_hours(task, quarters, fine_kw, updated.shape_kw)
    read_kw = np.where(is_fine, smoothed_kw, read_kw)
    if site.curtailed:
        fine_kw = without_curtailed(fine_kw, updated.forecast_kw, updated.clear_kw)
    lower_level, upper_level = band_levels(task.settings.confidence)
    levels = np.array([lower_level, *NAMED_LEVELS.values(), upper_level])

    # Earlier days without weather say how far such a day errs. They teach no other day.
    lacks_weather = is_live & is_by_persistence(task) & ~newest.has_full_weather
    all_past = read_past(task, hours, counts_imputed=True) if lacks_weather.any() else past

    days = [LiveDay.ahead(updated.of_day(position)) for position in range(len(task.days))]
    remaining_from_h = np.zeros(len(days))
    for day in np.flatnonzero(is_live).tolist():
        readings = Readings(read_kw[day], fine_kw[day])
        remaining_from_h[day] = as_of.remaining_from_h(moments_h[day], readings.until_h)
        earlier = (all_past if lacks_weather[day] else past).before(day)
        days[day] = live_day(updated.of_day(day), readings, earlier, remaining_from_h[day], levels)

    remaining_from = day_starts + pd.to_timedelta((remaining_from_h * HOUR_US).round(), unit="us")
    day_rows = _day_rows(task, days).assign(
        flags=_flags(task, days, is_live & newest.has_full_weather),
        issued_at=as_of.now,
        lead_days=np.where(is_live, 0, task.values(FORECASTS, "lead_days")),
        remaining_from=remaining_from,
        remaining_day_ahead_kwh=_energy_after_kwh(updated.day_ahead_kw, remaining_from_h),
    )
    quarter_rows = _quarter_rows(quarters, updated, days, ~np.isnan(measured.energy_kwh))
    return Result({schema.LIVE_FORECASTS: day_rows, schema.LIVE_QUARTERS: quarter_rows})


def _energy_after_kwh(power_kw: np.ndarray, from_h: np.ndarray) -> np.ndarray:
    """By day: the energy of its quarters from its own `from_h` on."""
    ends_h = QUARTER_H * (1 + np.arange(power_kw.shape[-1]))
    return (power_kw * (ends_h - from_h[:, None]).clip(0, QUARTER_H)).sum(axis=-1)


def _day_rows(task: Task, days: list[LiveDay]) -> pd.DataFrame:
    total_kwh = np.array([day.total_kwh for day in days])
    day_quantiles_kwh = np.transpose([day.day_quantiles_kwh for day in days])
    rest_quantiles_kwh = np.transpose([day.remaining_quantiles_kwh for day in days])
    of_day = dict(zip(DAY_QUANTILES, day_quantiles_kwh, strict=True))
    of_rest = dict(zip(DAY_QUANTILES, rest_quantiles_kwh, strict=True))
    of_day["lower_kwh"] = np.minimum(of_day["lower_kwh"], total_kwh)
    of_day["upper_kwh"] = np.maximum(of_day["upper_kwh"], total_kwh)

    return task.day_rows(
        forecast_kwh=total_kwh,
        **of_day,
        confidence=task.settings.confidence,
        produced_kwh=[day.produced_kwh for day in days],
        remaining_kwh=[day.remaining_kwh for day in days],
        remaining_p10_kwh=of_rest["p10_kwh"],
        remaining_p90_kwh=of_rest["p90_kwh"],
    )


def _flags(task: Task, days: list[LiveDay], has_live_weather: np.ndarray) -> list[str]:
    """The day-ahead's and its band's, and the day's own."""
    # The day-ahead forecast may have lacked the weather that the live one now rests on.
    is_mended = has_live_weather & task.is_true(schema.AI_FORECASTS, "is_imputed")
    stored = task[FORECASTS]["flags"] + " " + task[FORECAST_UNCERTAINTY]["band_flags"]
    all_flags = []
    for day, of_day_ahead, is_day_mended in zip(days, stored, is_mended, strict=True):
        flags = of_day_ahead.split()
        if is_day_mended:
            flags = [flag for flag in flags if not flag.endswith("_imputed")]
        if day.lacks_readings:
            flags.append("readings_missing")
        all_flags.append(" ".join(flags))
    return all_flags


def _quarter_rows(
    quarters: PeriodGrid, updated: UpdatedForecast, days: list[LiveDay], is_measured: np.ndarray
) -> pd.DataFrame:
    quantiles_kw = np.moveaxis(np.array([day.quantiles_kw for day in days]), -1, 0)
    power_kw = {
        "forecast_kwh": np.array([day.forecast_kw for day in days]),
        "day_ahead_kwh": updated.day_ahead_kw,
        **dict(zip(NAMED_LEVELS, quantiles_kw, strict=True)),
    }
    energy_kwh = {name: QUARTER_H * quarters.flat(matrix) for name, matrix in power_kw.items()}
    periods = quarters.periods[["date", "period_start", "period_end", "clear_sky_kwh"]]
    return periods.assign(**energy_kwh, is_measured=is_measured)


def after_write(as_of: AsOf, session: Session, written: Written) -> None:
    """Only the latest issue stays whole. A few of each day are recorded, unless it is a replay."""
    drop_other_days(session, written.sites, written.days)
    if as_of.replay_at is None:
        record_issue(session, written.sites, written.timezone)


def stage_as_of(as_of: AsOf) -> Stage:
    """The stage, for one moment or for a replay."""
    return Stage(
        tables=(schema.LIVE_FORECASTS, schema.LIVE_QUARTERS),
        group="results",
        description="Today and the coming days, from the newest weather and today's readings. "
        "Also writes `live_quarters`.",
        reads=reads,
        compute=partial(compute, as_of),
        after_write=partial(after_write, as_of),
    )
