"""`forecasts`: each day's energy.

The scaled blend is corrected, pooled with any outside forecasts, shrunk toward climatology at
longer leads, brought to the roof's state, and cut at its physical limit. Without any forecast to
start from, what the roof has lately given takes its place. The published method only cuts it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.forecast import persistence, pooling
from fusion_pipeline.forecast.correction import lasting_error, physics_share
from fusion_pipeline.forecast.leads import RECORD_DAYS, shrink_to_climatology
from fusion_pipeline.fusion import prediction
from fusion_pipeline.fusion.blend import linear_kwh
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.blending import (
    ai_view,
    blend_inputs,
    blends_in_force,
    gti_view,
    valid_kwh,
)
from fusion_pipeline.pipeline.stages.shared.external import EXTERNAL_TABLES, daylight_hours
from fusion_pipeline.pipeline.stages.shared.leads import Shrinkage, shrinkage
from fusion_pipeline.pipeline.stages.shared.pooling import Pooled, pooled
from fusion_pipeline.pipeline.stages.shared.roof import (
    SCENARIO_COLUMNS,
    available_kwh,
    is_unobstructed,
    levels_view,
    production_view,
    roof_flags,
    roof_scenarios,
)
from fusion_pipeline.quality.assessment import INVERTER_TOLERANCE, MIN_DAYS_ABOVE_INVERTER
from fusion_pipeline.roof.limits import (
    MEMORY_DAYS,
    Record,
    best_day_kwh,
    best_hour_kw,
    energy_limit_kwh,
    power_limit_kw,
)
from fusion_pipeline.solar.pv import inverter_limit_kw, kwp_in_service
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    DAILY_SCALE,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    LEAD_COLUMNS,
    POOLED_FORECASTS,
    ROOF_LEVELS,
    SOLAR_DAYS,
)
from fusion_pipeline.util.arrays import ratio, windows_before

# The model and the physics are compared on so many days. A month did slightly worse.
COMPARED_DAYS = 14
# A learned limit is close, and a forecast within this factor of it is no sign of a fault.
UNFLAGGED_EXCESS = 1.25
LOOK_BACK_DAYS = max(MEMORY_DAYS, RECORD_DAYS, persistence.REACH_DAYS, pooling.RECORD_DAYS)


def reads(settings: FusionSettings) -> Reads:
    """The day's forecasts, weights, scale and roof; and the past year, for their records."""
    gti_columns = (
        "source",
        "lead_days",
        "weather_lead_days",
        "weather_coverage",
        "has_impossible_input",
    )
    with_look_back = (
        ai_view("source"),
        gti_view(settings, *gti_columns, *LEAD_COLUMNS.values()),
        levels_view("physics_ratio", "roof_flags", *SCENARIO_COLUMNS),
        SOLAR_DAYS.only("daylight_hours", "clear_sky_kwh"),
    )
    return combined(
        through_the_day(LOOK_BACK_DAYS).of(*with_look_back),
        SAME_DAY.of(FUSION_WEIGHTS, DAILY_SCALE, *EXTERNAL_TABLES),
        days_before(LOOK_BACK_DAYS).of(
            production_view("peak_kw", "inverter_share", "roughness"),
            FORECASTS.only("scaled_kwh", "unpooled_kwh", "bold_kwh", "climate_kwh"),
            POOLED_FORECASTS,
        ),
    )


def compute(task: Task) -> Result:
    """Each day's scaled blend in kWh for the roof as it is, within its limit; and its flags."""
    blends = blends_in_force(task)
    blended_kwh = linear_kwh(blends, blend_inputs(task, task.days.numbers))
    scaled_kwh = task.values(DAILY_SCALE, "scale") * blended_kwh
    if task.settings.is_published:
        unpooled_kwh = free_kwh = own_free_kwh = scaled_kwh
        pool = Pooled.alone(scaled_kwh)
        by_lead = Shrinkage.unshrunk(scaled_kwh)
        limits = _stated_limits(task)
    else:
        unpooled_kwh = _corrected_kwh(task, scaled_kwh)
        pool = pooled(task, unpooled_kwh)
        by_lead = shrinkage(task, pool.kwh)
        raw_kwh = np.array([pool.kwh, unpooled_kwh])
        shrunk_kwh = shrink_to_climatology(raw_kwh, by_lead.climate_kwh, by_lead.boldness)
        free_kwh, own_free_kwh = task.values(ROOF_LEVELS, "level") * shrunk_kwh
        limits = _learned_limits(task, free_kwh)

    central_factor = roof_scenarios(task).central_factor
    unlimited_kwh = central_factor * free_kwh
    own_kwh = prediction.within_limit(central_factor * own_free_kwh, limits.max_kwh)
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
        own_kwh=np.where(pool.has_own, own_kwh, np.nan),
        unpooled_kwh=unpooled_kwh,
        spread_factor=pool.spread_factor,
        disagreement_kwh=pool.disagreement_kwh,
        **limits._asdict(),
        **by_lead._asdict(),
    )
    return Result({FORECASTS: day_rows, POOLED_FORECASTS: pool.rows})


def _corrected_kwh(task: Task, scaled_kwh: np.ndarray) -> np.ndarray:
    """By day of the task. Like `scaled_kwh`, it is normalised."""
    days = task.days_with_look_back(COMPARED_DAYS)
    own_days = slice(COMPARED_DAYS, None)
    yesterdays = slice(COMPARED_DAYS - 1, -1)
    stored_kwh = task.values(FORECASTS, "scaled_kwh", task.days_before(COMPARED_DAYS))
    all_scaled_kwh = np.append(stored_kwh, scaled_kwh)
    actual_kwh = valid_kwh(task, days)

    sky = _sky(task, days)
    roughness = task.values(DAILY_PRODUCTION, "roughness", days)
    inherited_error = lasting_error(actual_kwh, all_scaled_kwh, sky, roughness)[yesterdays]

    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", days)
    physics_kwh = task.values(ROOF_LEVELS, "physics_ratio", days) * gti_kwh
    is_learned = task.is_one_of(AI_FORECASTS, "source", ["model"], days)

    def recent_error_kwh(forecast_kwh: np.ndarray) -> np.ndarray:
        errors_kwh = np.nan_to_num(np.abs(forecast_kwh - actual_kwh)) * is_learned
        return sliding_window_view(errors_kwh[:-1], COMPARED_DAYS).sum(axis=1)

    valid_days = _valid_day_counts(task)
    share = is_learned[own_days] * physics_share(
        valid_days, recent_error_kwh(all_scaled_kwh), recent_error_kwh(physics_kwh)
    )
    to_physics_kwh = share * (physics_kwh[own_days] - scaled_kwh)
    corrected_kwh = scaled_kwh * (1 + inherited_error * sky[own_days]) + to_physics_kwh

    # A new home's scale would correct a misstated size a second time.
    has_only_physics = task.is_one_of(AI_FORECASTS, "source", ["physics"], task.days.numbers)
    is_new = has_only_physics & (valid_days < task.settings.min_train_samples)
    return np.where(is_new, physics_kwh[own_days], corrected_kwh)


def _valid_day_counts(task: Task) -> np.ndarray:
    """For each of the task's days, how many valid ones the year before it has."""
    days = task.days_read(DAILY_PRODUCTION)
    valid_days = days[~np.isnan(valid_kwh(task, days))]
    first, stop = np.searchsorted(valid_days, [task.days.numbers - MEMORY_DAYS, task.days.numbers])
    return stop - first


def _sky(task: Task, days: np.ndarray) -> np.ndarray:
    gti_kwh = task.values(GTI_FORECASTS, "gti_kwh", days)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh", days)
    return np.minimum(ratio(gti_kwh, clear_kwh, otherwise=0), 1)


class _Limits(NamedTuple):
    """By day of the task: of its energy, and of an hour's mean power."""

    max_kwh: np.ndarray
    max_kw: np.ndarray


def _stated_limits(task: Task) -> _Limits:
    """As published: P_max for as long as the sun is up."""
    max_kw = np.full(len(task.days), power_limit_kw(task.site, task.settings))
    return _Limits(energy_limit_kwh(max_kw, daylight_hours(task, task.days.numbers)), max_kw)


def _learned_limits(task: Task, free_kwh: np.ndarray) -> _Limits:
    """At the highest index that the roof may have. `free_kwh` is its unobstructed forecast."""
    factor = np.maximum(roof_scenarios(task).highest_factor, 1)
    index = factor * task.values(ROOF_LEVELS, "level")
    record = _record(task, index)
    clear_kwh = task.values(SOLAR_DAYS, "clear_sky_kwh")
    size_factor = index * np.maximum(task.values(ROOF_LEVELS, "physics_ratio"), 1)

    max_kw = np.minimum(best_hour_kw(record, clear_kwh), _stated_kw(task, record))
    assumed_kwh = np.maximum(size_factor * clear_kwh, factor * free_kwh)
    best_kwh = best_day_kwh(record, clear_kwh, assumed_kwh)
    at_full_power_kwh = energy_limit_kwh(max_kw, daylight_hours(task, task.days.numbers))
    return _Limits(np.minimum(best_kwh, at_full_power_kwh), max_kw)


def _stated_kw(task: Task, record: Record) -> np.ndarray:
    """What the settings allow, as far as the log agrees. Only `p_max` holds against the log."""
    if task.settings.p_max:
        return np.full(len(task.days), task.settings.p_max)
    days = task.day_rows()
    is_in_service = kwp_in_service(task.site, days) > 0
    rated_kw = (is_in_service * [array.max_power_kw for array in task.site.arrays]).sum(axis=1)
    arrays_kw = np.maximum(rated_kw, record.highest_kw)

    shares = task.values(DAILY_PRODUCTION, "inverter_share", _unobstructed_days(task))
    days_above = (_before_each_day(task, shares) > INVERTER_TOLERANCE).sum(axis=1)
    is_lifted = days_above >= MIN_DAYS_ABOVE_INVERTER
    return np.minimum(arrays_kw, np.where(is_lifted, np.inf, inverter_limit_kw(task.site, days)))


def _record(task: Task, index: np.ndarray) -> Record:
    days = _unobstructed_days(task)
    earlier_index = _before_each_day(task, task.values(ROOF_LEVELS, "level", days + 1))
    return Record(
        energy_kwh=_before_each_day(task, available_kwh(task, days)),
        peak_kw=_before_each_day(task, task.values(DAILY_PRODUCTION, "peak_kw", days)),
        clear_kwh=_before_each_day(task, task.values(SOLAR_DAYS, "clear_sky_kwh", days)),
        gti_kwh=_before_each_day(task, task.values(GTI_FORECASTS, "gti_kwh", days)),
        growth=ratio(index[:, None], earlier_index),
    )


def _unobstructed_days(task: Task) -> np.ndarray:
    """The days read on which the roof had neither snow nor an outage."""
    days = task.days_read(DAILY_PRODUCTION)
    return days[is_unobstructed(task, days)]


def _before_each_day(task: Task, values: np.ndarray) -> np.ndarray:
    return windows_before(
        _unobstructed_days(task), values, task.days.numbers, MEMORY_DAYS, MEMORY_DAYS
    )


STAGE = Stage(
    tables=(FORECASTS, POOLED_FORECASTS),
    group="fusion",
    description="The day's energy: the calibrated blend, pooled with outside forecasts, for the "
    "roof as it is and within what it can give. Also writes `pooled_forecasts`.",
    reads=reads,
    compute=compute,
)
