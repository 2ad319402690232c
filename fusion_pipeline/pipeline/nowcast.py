"""`fusion nowcast`: the next steps of one site, by a research model or by the live forecast.

Both have the readings and the weather of `live_forecasts`. A research model is fitted once a day,
and kept in the cache. What it has learned follows from the data and the moment alone, so the cache
changes no number.
"""

import hashlib
import logging
import pickle
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fusion_pipeline.config import Config, FusionSettings, Site
from fusion_pipeline.pipeline.engine.stage import SAME_DAY, Reads, Task, combined, through_the_day
from fusion_pipeline.pipeline.stages import live_forecasts
from fusion_pipeline.pipeline.stages.live_forecasts.history import QUARTER_H, readings_so_far
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG
from fusion_pipeline.quality.totals import INVERTER_MEMORY_DAYS, MAX_HOURLY_INTERVAL_H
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
from fusion_pipeline.store import schema
from fusion_pipeline.store.cache import (
    LIBRARIES,
    PACKAGE_FOLDER,
    code_digest,
    read_cached,
    write_cached,
)
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import last_reading
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_INVERTER_LOGS, RAW_WEATHER
from fusion_pipeline.util.days import DAY, Days
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.frames import floats_of, micros_of
from fusion_pipeline.util.hours import Pieces, duration_h, micros
from fusion_pipeline.util.quantiles import NAMED_LEVELS

log = logging.getLogger(__name__)

# So many days after the last reading are read, for the weather to come.
DAYS_READ_AFTER = 2


@dataclass(frozen=True)
class SiteAsOf:
    """A site's stored rows, of which no reading or weather issue after `now` is used."""

    config: Config
    database: Database
    name: str
    now: pd.Timestamp

    @property
    def site(self) -> Site:
        return self.config.sites[self.name]

    def day_of(self, moment: pd.Timestamp) -> date:
        """The site's date at that moment."""
        return moment.tz_convert(self.site.timezone).date()

    def task(self, reads: Reads, days: Days) -> Task:
        """What the engine would give a stage that declares `reads`."""
        frames = {}
        with self.database.reading() as session:
            for table, look_back in reads.items():
                key = self.site.place if schema.PLACE in table.columns else self.name
                rows = session.read(table, key, look_back.around(days), self.site.timezone)
                if "date" in rows:
                    rows = rows[rows["date"] >= pd.Timestamp(self.config.start)]
                elif "issued_at" in rows:
                    rows = rows[~(rows["issued_at"] > self.now)]
                frames[table] = rows.reset_index(drop=True)
        return Task(self.site, self.config.fusion, days, frames)


class _RecentLog:
    """The readings and the weather, from so many days before the last reading's on."""

    def __init__(self, known: SiteAsOf, days_before: int, has_late_weather: bool) -> None:
        with known.database.reading() as session:
            logged_until = last_reading(session, known.name, known.now, MAX_HOURLY_INTERVAL_H)
        if logged_until is None:
            raise InputError(f"{known.name}: a nowcast needs a log with steps of an hour or less")
        self.logged_until = pd.Timestamp(logged_until).tz_convert("UTC")
        last_day = known.day_of(self.logged_until)
        fetched_weather = FETCHED_WEATHER.newest(lead_count=1, has_late_ones=has_late_weather)
        reads = combined(
            SAME_DAY.of(RAW_INVERTER_LOGS, RAW_WEATHER, fetched_weather),
            through_the_day(INVERTER_MEMORY_DAYS).of(schema.LOGGING_INVERTERS),
        )
        days = Days(last_day, last_day).shifted(-days_before, DAYS_READ_AFTER)
        self._task = known.task(reads, days)
        self._as_of = live_forecasts.AsOf(known.now, days.last)

        rows = self._task[RAW_INVERTER_LOGS]
        rows = rows[(rows["period_end"] <= known.now) & (duration_h(rows) <= MAX_HOURLY_INTERVAL_H)]
        self.logged_from = rows["period_start"].min()
        self.step = resolution(rows)

    def steps(self, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DataFrame:
        """The rows of `with_output`, from `first` or the log's start through `last`."""
        site = self._task.site
        steps = step_grid(site, max(first, self.logged_from - step), last, step)
        days = Days(steps["date"].min().date(), steps["date"].max().date())
        task = replace(self._task, days=days)
        read_until = pd.Series(days.edges(site.timezone)[1:]).clip(upper=self._as_of.now)
        measured = readings_so_far(task, steps, micros(read_until))
        measured_kwh = np.where(measured.is_resolved, measured.energy_kwh, np.nan)
        known_at_us = self._as_of.moments_us(days, site.timezone)
        weather = site_weather(site, task[RAW_WEATHER], task[FETCHED_WEATHER], steps, known_at_us)
        return with_output(site, steps, measured_kwh, weather)


TRAINING_DAYS = 120


def _training_steps(known: SiteAsOf, step: pd.Timedelta) -> pd.DataFrame:
    # Past days have their day-ahead weather, and the hourly issues of so many are slow to read.
    history = _RecentLog(known, TRAINING_DAYS, has_late_weather=False)
    # About half of all steps are dark, and are not trained on.
    useful_span = ENVELOPE_DAYS * DAY + 2 * MAX_TRAIN_ROWS * step
    return history.steps(history.logged_until - useful_span, history.logged_until, step)


@dataclass(frozen=True)
class _DailyFit:
    """A `model` for `count` steps ahead, which learns from `steps` and is kept in `folder`."""

    folder: Path
    settings: FusionSettings
    model: str
    count: int
    steps: pd.DataFrame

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
        parts = (
            code_digest(PACKAGE_FOLDER, LIBRARIES),
            self.settings.research.of_model(self.model).model_dump_json(),
            self.settings.confidence,
            pd.util.hash_pandas_object(self.steps).sum(),
        )
        return repr(parts)

    def _fitted(self) -> Nowcaster:
        log.info("Fitting %s", self.model)
        return new_nowcaster(self.model, self.settings, self.count).fit(self.steps)

    def _cached(self, kind: str, key: str, make: Callable[[], Nowcaster]) -> Nowcaster:
        """Each kind has one file for a model and a count, so the cache does not grow."""
        path = self.folder / f"{self.model}-{self.count}-{kind}.pickle"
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


def nowcast(known: SiteAsOf, model: str, count: int) -> Nowcast:
    """Forecasts the `count` steps that follow the last reading, each as long as the log's.

    `model` is one of `research.nowcaster.NOWCAST_MODELS`.
    """
    site = known.site
    recent = _RecentLog(known, RECENT_DAYS, has_late_weather=True)
    step = recent.step
    start = _first_step_start(site, recent.logged_until, known.now, step)
    midnight = _midnight_before(start, site.timezone)
    is_young = recent.logged_from > midnight - YOUNG_LOG
    trained_until = recent.logged_until if is_young else midnight
    training = _training_steps(replace(known, now=trained_until), step)
    assert known.database.cache
    folder = known.database.cache / known.name / "nowcast"
    fit = _DailyFit(folder, known.config.fusion, model, count, training)
    nowcaster = fit.nowcaster()

    steps = recent.steps(midnight - RECENT_DAYS * DAY, start + count * step, step)
    X, Y = nowcaster.features_and_targets(steps)
    past = steps[:-count]
    X = X[:-count]
    if nowcaster.learns_online and (batches := hourly_batches(past, X, Y[:-count], trained_until)):
        nowcaster = fit.updated(nowcaster, batches)
    forecast, lower, upper = nowcaster.predict_with_band(X[-CONTEXT_ROWS:])
    odd = odd_readings(nowcaster, past, X, site.kwp, since=midnight)

    coming = steps[["period_start", "period_end"]][-count:]
    is_raised = {
        "log_too_old": coming["period_end"].iloc[-1] <= known.now,
        "short_history": not nowcaster.is_learned_,
        "odd_reading": (odd["period_end"] > start - LAGS * step).any(),
    }
    if is_raised["log_too_old"]:
        _warn_of_old_log(known.name, start.tz_convert(site.timezone))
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


def live_steps(known: SiteAsOf, steps: pd.DataFrame, last_day: date) -> pd.DataFrame:
    """A `Nowcast`'s steps, with the power and the band of the live forecast. Nothing is stored.

    Their days need the day-ahead forecast through `last_day`. The day after is a fallback day.
    """
    days = Days(known.day_of(steps["period_start"].min()), known.day_of(steps["period_end"].max()))
    stage = live_forecasts.stage_as_of(live_forecasts.AsOf(known.now, last_day))
    task = known.task(stage.reads(known.config.fusion), days)
    quarters = stage.compute(task).rows[schema.LIVE_QUARTERS]
    limit_kw = np.nanmax(task.values(schema.FORECASTS, "max_kw"))
    return steps.assign(**power_by_step(quarters, steps, task.settings.confidence, limit_kw))


def power_by_step(
    quarters: pd.DataFrame, steps: pd.DataFrame, confidence: float, limit_kw: float
) -> dict[str, np.ndarray]:
    """The mean `forecast_kw`, `lower_kw` and `upper_kw` of `steps`, from rows of `live_quarters`.

    The quarters have only P10 to P90, so each side is stretched as a Laplace distribution's. With
    a normal one's, the 95 % band of gefcom-2 held 92 to 93 % of the hours.
    """
    pieces = Pieces.of(
        micros_of(quarters, "period_start"), micros_of(quarters, "period_end"), steps
    )

    def mean_kw(column: str) -> np.ndarray:
        pieces_kwh = floats_of(quarters, column)[pieces.period] * pieces.overlap_h / QUARTER_H
        return np.bincount(pieces.hour, pieces_kwh, len(steps)) / duration_h(steps)

    forecast_kw = mean_kw("forecast_kwh")
    p10_kw, p50_kw, p90_kw = map(mean_kw, NAMED_LEVELS)
    stretch = np.log(1 - confidence) / np.log(2 * NAMED_LEVELS["p10_kwh"])
    lower_kw = p50_kw - stretch * (p50_kw - p10_kw)
    upper_kw = np.minimum(p50_kw + stretch * (p90_kw - p50_kw), np.maximum(limit_kw, p90_kw))
    return {
        "forecast_kw": forecast_kw,
        "lower_kw": lower_kw.clip(0, forecast_kw),
        "upper_kw": np.maximum(upper_kw, forecast_kw),
    }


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
