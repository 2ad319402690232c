"""`fusion nowcast`: the next steps of one site, from its latest readings and the weather.

The model is fitted once a day, and kept in the cache. What it has learned follows from the data
and the moment alone, so the cache changes no number.
"""

import hashlib
import logging
import pickle
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fusion_pipeline.config import Config, FusionSettings, Site
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H
from fusion_pipeline.research.nowcast_inputs import (
    ENVELOPE_DAYS,
    LAGS,
    hourly_batches,
    resolution,
    step_grid,
    with_output,
)
from fusion_pipeline.research.nowcaster import (
    MAX_TRAIN_ROWS,
    Nowcaster,
    new_nowcaster,
    odd_readings,
)
from fusion_pipeline.solar.weather import site_weather
from fusion_pipeline.store.cache import (
    LIBRARIES,
    PACKAGE_FOLDER,
    code_digest,
    read_cached,
    write_cached,
)
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import digest_of_rows, last_reading
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_INVERTER_LOGS, RAW_WEATHER
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import DAY, Days
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.hours import duration_h

log = logging.getLogger(__name__)

# So many days after the last reading are read, for the weather to come.
DAYS_READ_AFTER = 2


class NowcastInputs(NamedTuple):
    """What is known at a moment. There is at least one reading, and none is over an hour long."""

    site: Site
    readings: pd.DataFrame
    weather_from_files: pd.DataFrame
    fetched_weather: pd.DataFrame

    @property
    def logged_from(self) -> pd.Timestamp:
        return self.readings["period_start"].min()

    @property
    def logged_until(self) -> pd.Timestamp:
        return self.readings["period_end"].max()

    def steps(self, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DataFrame:
        """The rows of `with_output`, from `first` or the log's start through `last`."""
        steps = step_grid(self.site, max(first, self.logged_from - step), last, step)
        weather = site_weather(self.site, self.weather_from_files, self.fetched_weather, steps)
        return with_output(self.site, steps, self.readings, weather)


def read_inputs(
    session: Session, name: str, site: Site, until: pd.Timestamp, days_before: int
) -> NowcastInputs:
    """What was known at `until`, from so many days before the last reading's on."""
    days = _days_read(session, name, site, until, days_before)
    readings = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
    from_files = session.read(RAW_WEATHER, name, days, site.timezone)
    fetched = session.read(FETCHED_WEATHER, site.place, days, site.timezone)
    is_past = readings["period_end"] <= until
    is_fine = duration_h(readings) <= MAX_HOURLY_INTERVAL_H
    return NowcastInputs(
        site, readings[is_past & is_fine], _issued_by(from_files, until), _issued_by(fetched, until)
    )


def digest_of_inputs(
    session: Session, name: str, site: Site, until: pd.Timestamp, days_before: int
) -> str:
    """Changes whenever `read_inputs` gives other rows for the time before `until`."""
    start = _days_read(session, name, site, until, days_before).edges(site.timezone)[0]
    keys = {RAW_INVERTER_LOGS: name, RAW_WEATHER: name, FETCHED_WEATHER: site.place}
    digests = [digest_of_rows(session, table, key, start, until) for table, key in keys.items()]
    return " ".join(digests)


def _days_read(
    session: Session, name: str, site: Site, until: pd.Timestamp, days_before: int
) -> Days:
    logged_until = last_reading(session, name, until, MAX_HOURLY_INTERVAL_H)
    if logged_until is None:
        raise InputError(f"{name}: a nowcast needs a log with steps of an hour or less")
    last_day = pd.Timestamp(logged_until).tz_convert(site.timezone).date()
    return Days(last_day, last_day).shifted(-days_before, DAYS_READ_AFTER)


def _issued_by(weather: pd.DataFrame, moment: pd.Timestamp) -> pd.DataFrame:
    is_later = weather["issued_at"] > moment
    return weather[~is_later]


TRAINING_DAYS = 120


@dataclass(frozen=True)
class _DailyFit:
    """One site's `model` for `count` steps of length `step`, from the readings up to `until`."""

    database: Database
    name: str
    site: Site
    settings: FusionSettings
    model: str
    count: int
    step: pd.Timedelta
    until: pd.Timestamp

    def nowcaster(self) -> Nowcaster:
        """From the cache, or else fitted now."""
        return self._cached("fit", self._key, self._fitted)

    def updated(
        self, fitted: Nowcaster, batches: list[tuple[pd.DataFrame, pd.DataFrame]]
    ) -> Nowcaster:
        """`fitted`, after `partial_fit` on each X and Y in turn."""
        digest = hashlib.sha256()
        for X, Y in batches:
            digest.update(X.to_numpy().tobytes() + Y.to_numpy().tobytes())

        def learn() -> Nowcaster:
            for X, Y in batches:
                fitted.partial_fit(X, Y)
            return fitted

        return self._cached("online", f"{self._key} {digest.hexdigest()}", learn)

    @cached_property
    def _key(self) -> str:
        """All that the fit rests on, but for what its file's name says."""
        with self.database.reading() as session:
            data = digest_of_inputs(session, self.name, self.site, self.until, TRAINING_DAYS)
        parts = (
            code_digest(PACKAGE_FOLDER, LIBRARIES),
            self.site.model_dump_json(),
            self.settings.research.of_model(self.model).model_dump_json(),
            self.settings.confidence,
            self.step,
            data,
        )
        return repr(parts)

    def _fitted(self) -> Nowcaster:
        log.info("Fitting %s", self.model)
        with self.database.reading() as session:
            inputs = read_inputs(session, self.name, self.site, self.until, TRAINING_DAYS)
        # About half of all steps are dark, and are not trained on.
        useful_span = ENVELOPE_DAYS * DAY + 2 * MAX_TRAIN_ROWS * self.step
        steps = inputs.steps(inputs.logged_until - useful_span, inputs.logged_until, self.step)
        return new_nowcaster(self.model, self.settings, self.count).fit(steps)

    def _cached(self, kind: str, key: str, make: Callable[[], Nowcaster]) -> Nowcaster:
        """Each kind has one file for a model and a count, so the cache does not grow."""
        assert self.database.cache
        file_name = f"{self.model}-{self.count}-{kind}.pickle"
        path = self.database.cache / self.name / "nowcast" / file_name
        content = read_cached(path, key)
        if content is None:
            # The last digits of a matrix product depend on its threads.
            with threadpool_limits(1):
                content = pickle.dumps(make())
            write_cached(path, content, key)
        return pickle.loads(content)


# A model is shown so many of the newest rows, and forecasts from the last.
CONTEXT_ROWS = 48
# Those rows may reach into yesterday, and each needs its envelope.
RECENT_DAYS = ENVELOPE_DAYS + 1
# A log that began later than this before midnight gains too much from today to wait a day for it.
YOUNG_LOG = 2 * DAY


class Nowcast(NamedTuple):
    """Powers are means in kW.

    `steps` have their period, `forecast_kw`, `lower_kw`, `upper_kw` and `flags`. Today's
    `odd_readings` have their period, `actual_kw` and `expected_kw`. `decisions` counts the update
    decisions that a model that learns online has made since its fit.
    """

    steps: pd.DataFrame
    odd_readings: pd.DataFrame
    decisions: Counter[str]


def nowcast(
    config: Config, database: Database, name: str, model: str, count: int, now: pd.Timestamp
) -> Nowcast:
    """Forecasts the steps that follow the last reading.

    Args:
        name: The site.
        model: One of `research.nowcaster.NOWCAST_MODELS`.
        count: How many steps, each as long as those of the site's log.
        now: No reading or weather issue after this moment is used.
    """
    site = config.sites[name]
    with database.reading() as session:
        inputs = read_inputs(session, name, site, now, RECENT_DAYS)
    step = resolution(inputs.readings)
    start = _first_step_start(site, inputs.logged_until, now, step)
    midnight = _midnight_before(start, site.timezone)
    is_young = inputs.logged_from > midnight - YOUNG_LOG
    trained_until = inputs.logged_until if is_young else midnight
    fit = _DailyFit(database, name, site, config.fusion, model, count, step, trained_until)
    nowcaster = fit.nowcaster()

    steps = inputs.steps(midnight - RECENT_DAYS * DAY, start + count * step, step)
    X, Y = nowcaster.features_and_targets(steps)
    past = steps[:-count]
    X = X[:-count]
    if nowcaster.learns_online and (batches := hourly_batches(past, X, Y[:-count], trained_until)):
        nowcaster = fit.updated(nowcaster, batches)
    forecast, lower, upper = nowcaster.predict_with_band(X[-CONTEXT_ROWS:])
    odd = odd_readings(nowcaster, past, X, site.kwp, since=midnight)

    coming = steps[["period_start", "period_end"]][-count:]
    is_raised = {
        "log_too_old": coming["period_end"].iloc[-1] <= now,
        "short_history": not nowcaster.is_learned_,
        "odd_reading": (odd["period_end"] > start - LAGS * step).any(),
    }
    if is_raised["log_too_old"]:
        _warn_of_old_log(name, start.tz_convert(site.timezone))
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
    return Nowcast(rows, odd, nowcaster.decisions_)


def _first_step_start(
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
