"""The next steps of one site, from its latest readings and the weather."""

import logging

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.days import DAY, Days
from fusion_pipeline.errors import InputError
from fusion_pipeline.hours import duration_h
from fusion_pipeline.nowcast.grid import resolution, step_grid, with_output
from fusion_pipeline.nowcast.lags import ENVELOPE_DAYS, is_learnable, lag_features
from fusion_pipeline.nowcast.nowcaster import MAX_ROWS, Nowcaster
from fusion_pipeline.nowcast.registry import nowcast_model
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.stages.weather import hourly_weather
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import last_reading
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_INVERTER_LOGS, RAW_WEATHER

log = logging.getLogger(__name__)

HISTORY_DAYS = 120
# The newest rows that a model is shown, of which it forecasts from the last.
CONTEXT_ROWS = 48


def nowcast(
    config: Config, database: Database, name: str, model: str, count: int, now: pd.Timestamp
) -> pd.DataFrame:
    """The `count` steps after the last reading before `now`, in mean kW."""
    site, nowcaster = config.sites[name], Nowcaster(nowcast_model(model), config.fusion.confidence)
    with database.reading() as session:
        logged_until = last_reading(session, name, now, MAX_HOURLY_INTERVAL_H)
        if logged_until is None:
            raise InputError(f"{name}: a nowcast needs a log with steps of an hour or less")
        last_day = pd.Timestamp(logged_until).tz_convert(site.timezone).date()
        days = Days(last_day, last_day).shifted(-HISTORY_DAYS, 2)
        keys = {RAW_INVERTER_LOGS: name, RAW_WEATHER: name, FETCHED_WEATHER: site.place}
        frames = {
            table: session.read(table, key, days, site.timezone) for table, key in keys.items()
        }
    readings = frames[RAW_INVERTER_LOGS]
    readings = readings[
        (readings["period_end"] <= now) & (duration_h(readings) <= MAX_HOURLY_INTERVAL_H)
    ]
    step = resolution(readings)
    origin = _origin(site, readings["period_end"].max(), now, step)
    span = ENVELOPE_DAYS * DAY + 2 * MAX_ROWS * step
    first = max(readings["period_start"].min() - step, origin - span)
    steps = step_grid(site, first, origin + count * step, step)
    weather = hourly_weather(Task(site, config.fusion, days, frames), steps)
    steps = with_output(site, steps, readings, weather)

    X, Y = lag_features(steps, count)
    is_trained = is_learnable(X, Y) & (steps["period_end"] <= origin - count * step)
    nowcaster.fit(X[is_trained], Y[is_trained])
    bands = nowcaster.predict_with_band(X[:-count][-CONTEXT_ROWS:])
    limit_kw = max(site.max_power_kw, site.kwp * steps["power"].max())
    kw = np.minimum(site.kwp * np.array(bands)[:, -1], limit_kw)

    coming = steps[["period_start", "period_end"]][-count:]
    is_old = coming["period_end"].iloc[-1] <= now
    if is_old:
        log.warning(
            "%s: the log ends at %s, too long ago to help: these steps have passed. For the "
            "hours to come, see exports/%s/hourly.csv",
            name,
            f"{origin.tz_convert(site.timezone):%Y-%m-%d %H:%M}",
            name,
        )
    raised = {"log_too_old": is_old, "short_history": not nowcaster.is_learned_}
    return coming.assign(
        **dict(zip(("forecast_kw", "lower_kw", "upper_kw"), kw, strict=True)),
        flags=" ".join(flag for flag, applies in raised.items() if applies),
    )


def _origin(
    site: Site, logged_until: pd.Timestamp, now: pd.Timestamp, step: pd.Timedelta
) -> pd.Timestamp:
    """Where the log ends or, if the inverter has slept since, the present step's start."""
    steps_since = (now - logged_until) // step
    if 0 < steps_since < DAY / step:
        present = logged_until + steps_since * step
        if step_grid(site, logged_until, present, step)["zenith"].min() > 85:
            return present
    return logged_until
