"""The next steps of one site, from its latest readings and the weather."""

import logging
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.days import DAY, Days
from fusion_pipeline.nowcast.fits import Fit
from fusion_pipeline.nowcast.grid import resolution, step_grid
from fusion_pipeline.nowcast.inputs import read_inputs
from fusion_pipeline.nowcast.lags import ENVELOPE_DAYS, LAGS
from fusion_pipeline.nowcast.odd_readings import odd_readings
from fusion_pipeline.nowcast.offers import hourly_offers
from fusion_pipeline.quality.steps import ASLEEP_ZENITH_DEG
from fusion_pipeline.store.database import Database

log = logging.getLogger(__name__)

# A model is shown so many of the newest rows, and forecasts from the last.
CONTEXT_ROWS = 48
# Those rows may reach into yesterday, and each needs its envelope.
RECENT_DAYS = ENVELOPE_DAYS + 1
# A log that began later than this before midnight gains too much from today to wait a day for it.
YOUNG_LOG = 2 * DAY


class Nowcast(NamedTuple):
    """Powers are means in kW.

    `steps` have their period, `forecast_kw`, `lower_kw`, `upper_kw` and `flags`. Today's
    `odd_readings` have their period, `actual_kw` and `expected_kw`. `verdicts` counts what a model
    that learns online has made of the rows since its fit.
    """

    steps: pd.DataFrame
    odd_readings: pd.DataFrame
    verdicts: Counter[str]


def nowcast(
    config: Config, database: Database, name: str, model: str, count: int, now: pd.Timestamp
) -> Nowcast:
    """The `count` steps after the last reading before `now`."""
    site = config.sites[name]
    with database.reading() as session:
        inputs = read_inputs(session, name, site, now, RECENT_DAYS)
    step = resolution(inputs.readings)
    origin = _origin(site, inputs.logged_until, now, step)
    midnight = _midnight_before(origin, site.timezone)
    is_young = inputs.logged_from > midnight - YOUNG_LOG
    trained_until = inputs.logged_until if is_young else midnight
    fit = Fit(database, name, site, config.fusion, model, count, step, trained_until)
    nowcaster = fit.nowcaster()

    steps = inputs.steps(midnight - RECENT_DAYS * DAY, origin + count * step, step)
    X, Y = nowcaster.features_and_targets(steps)
    past = steps[:-count]
    X = X[:-count]
    if nowcaster.learns_online and (offers := hourly_offers(past, X, Y[:-count], trained_until)):
        nowcaster = fit.after_offers(nowcaster, offers)
    forecast, lower, upper = nowcaster.predict_with_band(X[-CONTEXT_ROWS:])
    odd = odd_readings(nowcaster, past, X, site.kwp, since=midnight)

    coming = steps[["period_start", "period_end"]][-count:]
    is_raised = {
        "log_too_old": coming["period_end"].iloc[-1] <= now,
        "short_history": not nowcaster.is_learned_,
        "odd_reading": (odd["period_end"] > origin - LAGS * step).any(),
    }
    if is_raised["log_too_old"]:
        _warn_of_old_log(name, origin.tz_convert(site.timezone))
    # A log that has shown more than the stated size is believed.
    highest_kw = site.kwp * np.fmax(nowcaster.peak_, steps["power"].max())
    limit_kw = np.fmax(site.max_power_kw, highest_kw)

    def newest_kw(per_kwp: np.ndarray) -> np.ndarray:
        return np.minimum(site.kwp * per_kwp[-1], limit_kw)

    rows = coming.assign(
        forecast_kw=newest_kw(forecast),
        lower_kw=newest_kw(lower),
        upper_kw=newest_kw(upper),
        flags=" ".join(flag for flag in is_raised if is_raised[flag]),
    )
    return Nowcast(rows, odd, nowcaster.verdicts_)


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


def _midnight_before(moment: pd.Timestamp, timezone: str) -> pd.Timestamp:
    day = moment.tz_convert(timezone).date()
    return Days(day, day).edges(timezone)[0]


def _warn_of_old_log(name: str, logged_until: pd.Timestamp) -> None:
    log.warning(
        "%s: the log ends at %s, too long ago to help: these steps have passed. For the hours to "
        "come, see exports/%s/hourly.csv",
        name,
        f"{logged_until:%Y-%m-%d %H:%M}",
        name,
    )
