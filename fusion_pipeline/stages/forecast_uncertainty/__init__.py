"""`forecast_uncertainty`: each day's quantiles and band, and its hourly curve."""

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Written,
    days_before,
    through_the_day,
)
from fusion_pipeline.engine.task import Task
from fusion_pipeline.fusion import outlook, prediction
from fusion_pipeline.fusion.history import reach_days
from fusion_pipeline.levels import STORED_LEVELS, band_levels, named_quantiles
from fusion_pipeline.stages.forecast_uncertainty.hourly import hourly_curve
from fusion_pipeline.stages.forecast_uncertainty.offsets import conformal_offsets
from fusion_pipeline.stages.shared.blending import (
    ai_view,
    blends_in_force,
    gti_view,
    history,
)
from fusion_pipeline.stages.shared.roof import (
    PROSPECT_COLUMNS,
    levels_view,
    production_view,
    prospects,
)
from fusion_pipeline.stats import normal_offsets
from fusion_pipeline.store.live import outdate_live
from fusion_pipeline.store.results import issue_forecasts
from fusion_pipeline.store.schema import (
    AI_HOURS,
    DAILY_SCALE,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    FUSION_WEIGHTS,
    GTI_HOURS,
    HOURLY_FORECASTS,
    LEAD_COLUMNS,
    ROOF_LEVELS,
    SOLAR_DAYS,
    SOLAR_HOURS,
)
from fusion_pipeline.store.session import Session


def reads(settings: FusionSettings) -> Reads:
    """Past forecasts and production, for the errors and climatology; and the day's own hours."""
    # Any window's reach also holds the year of errors.
    look_back_days = reach_days(max(settings.calibration_windows[-1], outlook.CLIMATE_DAYS))
    numbers = [column.name for column in FORECASTS.columns if column.type != "VARCHAR"]
    with_look_back = (
        ai_view("spread_down_kwh", "spread_up_kwh"),
        gti_view(settings, "weather_coverage", "lead_days", *LEAD_COLUMNS.values()),
        levels_view("roof_flags", *PROSPECT_COLUMNS),
        SOLAR_DAYS.only("clear_sky_kwh"),
        FORECASTS.only(*numbers),
    )
    of_the_day = (FUSION_WEIGHTS, DAILY_SCALE, SOLAR_HOURS, GTI_HOURS, AI_HOURS)
    return {
        **dict.fromkeys(with_look_back, through_the_day(look_back_days)),
        production_view(): days_before(look_back_days),
        **dict.fromkeys(of_the_day, SAME_DAY),
    }


def compute(task: Task) -> Result:
    """Each day's band and quantiles in kWh, within the physical limit; and the same by hour."""
    forecast_kwh = task.values(FORECASTS, "forecast_kwh")
    max_kwh = task.values(FORECASTS, "max_kwh")
    sigma_kwh = task.values(ROOF_LEVELS, "level") * prediction.sigma_kwh(
        history(task),
        task.days.numbers,
        blends_in_force(task),
        task.values(DAILY_SCALE, "scale"),
        task.values(DAILY_SCALE, "window_days").astype(int),
    )

    # The band's ends are computed among the stored levels, so that no quantiles cross. Rounding
    # makes an end that is also a stored level count once.
    wanted_levels = np.concatenate([band_levels(task.settings.confidence), STORED_LEVELS])
    levels, column_of_wanted = np.unique(wanted_levels.round(12), return_inverse=True)
    if task.settings.is_published:
        offsets_kwh = normal_offsets(sigma_kwh, levels)
        band_flags = [""] * len(task.days)
    else:
        offsets_kwh, band_flags = conformal_offsets(task, levels)
    free_kwh = np.maximum(task.values(FORECASTS, "free_kwh")[:, None] + offsets_kwh, 0)
    quantiles_kwh = np.minimum(prospects(task).mixed_kwh(free_kwh, levels), max_kwh[:, None])
    lower_column, upper_column, *stored_columns = column_of_wanted
    stored_kwh = quantiles_kwh[:, stored_columns]

    day_rows = task.day_rows(
        sigma_kwh=sigma_kwh,
        lower_kwh=np.minimum(quantiles_kwh[:, lower_column], forecast_kwh),
        upper_kwh=np.maximum(quantiles_kwh[:, upper_column], forecast_kwh),
        confidence=task.settings.confidence,
        **named_quantiles(stored_kwh),
        quantiles_kwh=stored_kwh.tolist(),
        lead_days=task.values(FORECASTS, "lead_days"),
        band_flags=band_flags,
    )
    return Result({FORECAST_UNCERTAINTY: day_rows, HOURLY_FORECASTS: hourly_curve(task, day_rows)})


def after_write(session: Session, written: Written) -> None:
    """Issues the new forecasts, and outdates the live one that was made of the old."""
    issue_forecasts(session, written.sites, written.days, written.today)
    outdate_live(session, written.sites)


STAGE = Stage(
    tables=(FORECAST_UNCERTAINTY, HOURLY_FORECASTS),
    group="fusion",
    description="Quantiles and the band, from past errors. Also writes `hourly_forecasts`, and "
    "appends to `issued_forecasts`.",
    reads=reads,
    compute=compute,
    after_write=after_write,
    first_to_use=("confidence",),
)
