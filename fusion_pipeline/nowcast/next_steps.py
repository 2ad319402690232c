"""The next steps of one site, from its latest readings and the weather."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.days import DAY, Days
from fusion_pipeline.errors import InputError
from fusion_pipeline.hours import duration_h
from fusion_pipeline.nowcast.grid import resolution, step_grid, with_output
from fusion_pipeline.nowcast.lags import ENVELOPE_DAYS, is_learnable, lag_features
from fusion_pipeline.nowcast.nowcaster import MAX_TRAIN_ROWS, Nowcaster
from fusion_pipeline.nowcast.registry import nowcast_model
from fusion_pipeline.quality.steps import ASLEEP_ZENITH_DEG
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H
from fusion_pipeline.solar.site_weather import site_weather
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import last_reading
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_INVERTER_LOGS, RAW_WEATHER

log = logging.getLogger(__name__)

# So many days before the last reading are read, and so many after it for the weather to come.
DAYS_READ_BEFORE = 120
DAYS_READ_AFTER = 2
# A model is shown so many of the newest rows, and forecasts from the last.
CONTEXT_ROWS = 48


class _Inputs(NamedTuple):
    readings: pd.DataFrame
    weather_from_files: pd.DataFrame
    fetched_weather: pd.DataFrame


def nowcast(
    config: Config, database: Database, name: str, model: str, count: int, now: pd.Timestamp
) -> pd.DataFrame:
    """The `count` steps after the last reading before `now`.

    Each has its period, `flags`, and mean power as `forecast_kw`, `lower_kw` and `upper_kw`.
    """
    site = config.sites[name]
    nowcaster = Nowcaster(nowcast_model(model), config.fusion.confidence)
    inputs = _read_inputs(database, name, site, now)
    step = resolution(inputs.readings)
    origin = _origin(site, inputs.readings["period_end"].max(), now, step)
    steps = _steps_with_output(site, inputs, origin, count, step)

    X, Y = lag_features(steps, count)
    is_trained = is_learnable(X, Y) & (steps["period_end"] <= origin - count * step)
    nowcaster.fit(X[is_trained], Y[is_trained])
    context = X[:-count][-CONTEXT_ROWS:]
    forecast, lower, upper = nowcaster.predict_with_band(context)
    # A log that has shown more than the stated size is believed.
    limit_kw = max(site.max_power_kw, site.kwp * steps["power"].max())

    def newest_kw(per_kwp: np.ndarray) -> np.ndarray:
        return np.minimum(site.kwp * per_kwp[-1], limit_kw)

    coming = steps[["period_start", "period_end"]][-count:]
    flags = []
    if coming["period_end"].iloc[-1] <= now:
        flags.append("log_too_old")
        log.warning(
            "%s: the log ends at %s, too long ago to help: these steps have passed. For the "
            "hours to come, see exports/%s/hourly.csv",
            name,
            f"{origin.tz_convert(site.timezone):%Y-%m-%d %H:%M}",
            name,
        )
    if not nowcaster.is_learned_:
        flags.append("short_history")
    return coming.assign(
        forecast_kw=newest_kw(forecast),
        lower_kw=newest_kw(lower),
        upper_kw=newest_kw(upper),
        flags=" ".join(flags),
    )


def _read_inputs(database: Database, name: str, site: Site, now: pd.Timestamp) -> _Inputs:
    """The readings up to `now` that are fine enough, and the weather around them."""
    with database.reading() as session:
        logged_until = last_reading(session, name, now, MAX_HOURLY_INTERVAL_H)
        if logged_until is None:
            raise InputError(f"{name}: a nowcast needs a log with steps of an hour or less")
        last_day = pd.Timestamp(logged_until).tz_convert(site.timezone).date()
        days = Days(last_day, last_day).shifted(-DAYS_READ_BEFORE, DAYS_READ_AFTER)
        readings = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
        from_files = session.read(RAW_WEATHER, name, days, site.timezone)
        fetched = session.read(FETCHED_WEATHER, site.place, days, site.timezone)
    is_past = readings["period_end"] <= now
    is_fine = duration_h(readings) <= MAX_HOURLY_INTERVAL_H
    return _Inputs(readings[is_past & is_fine], from_files, fetched)


def _origin(
    site: Site, logged_until: pd.Timestamp, now: pd.Timestamp, step: pd.Timedelta
) -> pd.Timestamp:
    """Where the log ends or, if the inverter has slept since, the present step's start."""
    steps_since = (now - logged_until) // step
    if 0 < steps_since < DAY / step:
        present = logged_until + steps_since * step
        silent_steps = step_grid(site, logged_until, present, step)
        if silent_steps["zenith"].min() > ASLEEP_ZENITH_DEG:
            return present
    return logged_until


def _steps_with_output(
    site: Site, inputs: _Inputs, origin: pd.Timestamp, count: int, step: pd.Timedelta
) -> pd.DataFrame:
    """The steps that a model can use before `origin`, and `count` more after it."""
    # About half of all steps are dark, and teach nothing.
    useful_span = ENVELOPE_DAYS * DAY + 2 * MAX_TRAIN_ROWS * step
    first = max(inputs.readings["period_start"].min() - step, origin - useful_span)
    steps = step_grid(site, first, origin + count * step, step)
    weather = site_weather(site, inputs.weather_from_files, inputs.fetched_weather, steps)
    return with_output(site, steps, inputs.readings, weather)
