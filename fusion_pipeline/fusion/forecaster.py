"""FusionForecaster: the paper's reference interface, on the procedures that the pipeline runs."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from fusion_pipeline.config import FusionSettings, validate
from fusion_pipeline.fusion import blend, calibration, prediction
from fusion_pipeline.fusion.blend import COLD_START, REQUEST, Training
from fusion_pipeline.fusion.history import (
    CLEARNESS_WINDOW,
    FORECAST_COUNT,
    History,
    carry_forward,
    fill_gti,
)
from fusion_pipeline.fusion.prediction import SIMILAR_DAYS, extra_error_kwh, staleness
from fusion_pipeline.roof.limits import energy_limit_kwh
from fusion_pipeline.util.errors import InputError

DateLike = dt.date | str | np.datetime64


def _parse_day(date: DateLike) -> int:
    """The ordinal number of `date`. A time of day is ignored."""
    # pandas' NaT is a date too, and can be told by being unequal to itself.
    if isinstance(date, dt.date) and date == date:
        return date.toordinal()
    text = str(date)[: len("YYYY-MM-DD")]
    try:
        return dt.date.fromisoformat(text).toordinal()
    except ValueError:
        raise InputError(f"date: {date!r} is not a date such as 2025-01-31") from None


def _parse_number(
    name: str, value: float | None, low: float = -math.inf, high: float = math.inf
) -> float:
    """`value` as a float, with NaN for None. An error names the argument by `name`."""
    if value is None:
        return math.nan
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {value!r} is not a number") from None
    if math.isinf(number):
        raise InputError(f"{name}: {value!r} is not finite")
    if number < low or number > high:
        raise InputError(f"{name}: {value!r} is not between {low:g} and {high:g}")
    return number


# Until a day's length is given, it is the year's mean.
DEFAULT_DAYLIGHT_HOURS = 12.0
# With no location to go by, a clear day is half a sine wave with its top at P_max.
# Its mean power is this share of P_max.
CLEAR_DAY_SHARE = 2 / math.pi
# Old days are forgotten when there are this many times `size`. Forgetting leaves at most twice
# `size`, so it is seldom needed.
FORGET_FACTOR = 3


def _clear_day_kwh(p_max_kw: float, daylight_h: np.ndarray) -> np.ndarray:
    """What a clear day of each length gives."""
    return energy_limit_kwh(CLEAR_DAY_SHARE * p_max_kw, daylight_h)


class _Observation(NamedTuple):
    """One day, with NaN for what is missing."""

    ai_kwh: float
    gti_kwh: float
    actual_kwh: float
    daylight_hours: float
    features: tuple[float, ...]

    @property
    def is_valid(self) -> bool:
        """Whether it has both forecasts and the production, and so can be learned from."""
        return not math.isnan(self.ai_kwh + self.gti_kwh + self.actual_kwh)

    @property
    def inputs(self) -> tuple[float, ...]:
        """The two forecasts and the extra features, in the order that a blend takes them."""
        return (self.ai_kwh, self.gti_kwh, *self.features)


class _Observations:
    """Keeps at least the last `size` days and the last `size` valid days, in bounded memory."""

    def __init__(self, size: int, feature_count: int) -> None:
        self.size = size
        self.feature_count = feature_count
        self.by_day: dict[int, _Observation] = {}

    def add(self, day: int, observation: _Observation) -> None:
        """Record a day, replacing an earlier record of it."""
        self.by_day[day] = observation
        if len(self.by_day) > FORGET_FACTOR * self.size:
            self._forget_old_days()

    def history(self) -> History:
        """The valid days among those that are remembered."""
        days = sorted(self.by_day)
        rows = [self.by_day[day] for day in days]
        # The shape is stated, so that it is right without any rows too.
        shape = (len(rows), FORECAST_COUNT + self.feature_count)
        inputs = np.array([row.inputs for row in rows]).reshape(shape)
        actual_kwh = np.array([row.actual_kwh for row in rows])
        return History.of_valid_days(np.array(days, int), inputs, actual_kwh)

    def impute(self, day: int, observation: _Observation, p_max_kw: float) -> _Observation:
        """`observation`, with its missing inputs imputed from the days before `day`."""
        earlier_days = sorted(known for known in self.by_day if known < day)
        days = np.array([*earlier_days, day])
        rows = [self.by_day[known] for known in earlier_days] + [observation]
        ai_kwh = np.array([row.ai_kwh for row in rows])
        gti_kwh = np.array([row.gti_kwh for row in rows])
        daylight_h = np.array([row.daylight_hours for row in rows])

        known_daylight_h = daylight_h[~np.isnan(daylight_h)]
        last_daylight_h = known_daylight_h[-1] if len(known_daylight_h) else DEFAULT_DAYLIGHT_HOURS
        daylight_h = np.nan_to_num(daylight_h, nan=last_daylight_h)

        filled_gti_kwh = fill_gti(days, gti_kwh, ai_kwh, _clear_day_kwh(p_max_kw, daylight_h))[-1]
        carried_ai_kwh = carry_forward(days, ai_kwh)[-1]
        return observation._replace(
            ai_kwh=np.nan_to_num(carried_ai_kwh, nan=filled_gti_kwh),
            gti_kwh=filled_gti_kwh,
            daylight_hours=last_daylight_h,
        )

    def _forget_old_days(self) -> None:
        days = sorted(self.by_day)
        valid_days = [day for day in days if self.by_day[day].is_valid]
        kept_days = days[-self.size :] + valid_days[-self.size :]
        self.by_day = {day: self.by_day[day] for day in kept_days}


Features = Mapping[str, float | None] | None

# Ordinal numbers of dates begin at one.
_BEFORE_ALL_DAYS = 0


class FusionForecaster:
    """Blends an AI and a GTI forecast of a day's energy in kWh, and says how sure that is.

    Add past days with `add_observation`, and ask for the next with `forecast_day` or
    `prediction_interval`; or call `daily_operation` once a day. A forecast first catches up with
    the observations added since the last step, so `train_fusion` and `calibrate_scale` are
    needed only to run that one step now. None or NaN stands for a missing value.

    The parameters are those of `[fusion]` in docs/reference/configuration.md; `p_max` is in kW.

    Example:
        >>> forecaster = FusionForecaster(p_max=5.0)
        >>> for day, kwh in enumerate([21.0, 19.5, 22.4, 20.3, 18.9, 21.7], start=1):
        ...     forecaster.add_observation(f"2025-06-{day:02}", 20.0, 23.0, kwh, 16.3)
        >>> result = forecaster.prediction_interval(y_ai=18.0, y_gti=20.5, daylight_hours=16.4)
        >>> [round(kwh, 1) for kwh in result]  # The forecast, and its 95 % interval
        [18.5, 15.3, 21.7]
    """

    def __init__(
        self,
        train_window_size: int = 90,
        calibration_window_size: int = 14,
        alpha: float = 0.05,
        p_max: float = 10.0,
        min_train_samples: int = 30,
        fallback_weights: tuple[float, float] = (0.7, 0.3),
        *,
        regressor: Literal["huber", "ransac"] = "huber",
        non_negative: bool = False,
        sum_to_one_penalty: float = 0.0,
        train_window_candidates: Sequence[int] = (),
        calibration_window_candidates: Sequence[int] = (),
        extra_features: Sequence[str] = (),
    ) -> None:
        parameters = {
            "preset": "paper",
            "train_window_size": train_window_size,
            "calibration_window_size": calibration_window_size,
            "alpha": alpha,
            "p_max": p_max,
            "min_train_samples": min_train_samples,
            "fallback_weights": fallback_weights,
            "regressor": regressor,
            "non_negative": non_negative,
            "sum_to_one_penalty": sum_to_one_penalty,
            "train_window_candidates": train_window_candidates,
            "calibration_window_candidates": calibration_window_candidates,
            "extra_features": extra_features,
        }
        self._settings = validate(FusionSettings, parameters)
        self._p_max_kw = float(p_max)
        self._observations = _Observations(_days_to_keep(self._settings), len(extra_features))
        fallback = blend.train(self._observations.history(), _BEFORE_ALL_DAYS, self._settings)
        self._untrained = Training(fallback, _BEFORE_ALL_DAYS, COLD_START)
        self._training = self._untrained
        self._scale = 1.0
        self._window_days = self._settings.calibration_windows[-1]
        # The training and the scale are for this day. With None, all days must be replayed.
        self._day: int | None = None
        # This is False while there are observations that they have not taken in.
        self._is_caught_up = True

    @property
    def w_ai(self) -> float:
        """The weight of the AI forecast."""
        return self._training.blend.w_ai

    @property
    def w_gti(self) -> float:
        """The weight of the GTI forecast."""
        return self._training.blend.w_gti

    @property
    def b(self) -> float:
        """The blend's intercept in kWh."""
        return self._training.blend.b

    @property
    def scale(self) -> float:
        """The factor by which calibration corrects the blend."""
        return self._scale

    def add_observation(
        self,
        date: DateLike,
        y_ai: float | None,
        y_gti: float | None,
        y_actual: float | None,
        daylight_hours: float | None,
        *,
        features: Features = None,
    ) -> None:
        """Record a day, replacing an earlier record of it.

        Nothing is learned from a day that lacks a forecast or `y_actual`, so leave `y_actual`
        out when the log is incomplete or the inverter failed.
        """
        day = _parse_day(date)
        observation = self._parse(y_ai, y_gti, y_actual, daylight_hours, features)
        self._add(day, observation)

    def train_fusion(self) -> tuple[float, float, float]:
        """Fit the blend on the latest observations. Returns `(w_ai, w_gti, b)`."""
        self._day = self._next_day()
        self._is_caught_up = True
        trained = blend.train(self._observations.history(), self._day, self._settings)
        self._training = Training(trained, self._day, REQUEST)
        return self.w_ai, self.w_gti, self.b

    def calibrate_scale(self) -> float:
        """Update the scale under the present weights, and return it."""
        self._calibrate(np.array([self._next_day()]), [self._training])
        return self._scale

    def forecast_day(
        self,
        y_ai: float | None,
        y_gti: float | None,
        daylight_hours: float | None,
        *,
        features: Features = None,
    ) -> float:
        """The energy in kWh of the day after the last observation."""
        forecast_kwh, _, _ = self.prediction_interval(
            y_ai, y_gti, daylight_hours, features=features
        )
        return forecast_kwh

    def estimate_uncertainty(self) -> float | None:
        """The robust standard deviation of recent errors in kWh; None with fewer than five."""
        self._catch_up()
        return _or_none(self._sigma_kwh(self._next_day()))

    def prediction_interval(
        self,
        y_ai: float | None,
        y_gti: float | None,
        daylight_hours: float | None,
        confidence: float = 0.95,
        *,
        features: Features = None,
    ) -> tuple[float, float | None, float | None]:
        """`(forecast, lower, upper)` in kWh. The bounds are None while there is no uncertainty."""
        validate(FusionSettings, {"confidence": confidence})
        observation = self._parse(y_ai, y_gti, None, daylight_hours, features)
        self._catch_up()
        result = self._predict(self._next_day(), observation, confidence)
        interval = result["prediction_interval"]
        return result["forecast"], interval["lower"], interval["upper"]

    def daily_operation(
        self,
        date: DateLike,
        y_ai: float | None,
        y_gti: float | None,
        daylight_hours: float | None,
        y_actual: float | None = None,
        retrain_frequency: int = 30,
        *,
        confidence: float = 0.95,
        features: Features = None,
    ) -> dict[str, Any]:
        """Retrain if due, recalibrate and forecast `date` from the days before it; then record it.

        Returns `date`, `forecast`, `uncertainty`, `w_ai`, `w_gti`, `b`, `scale`,
        `prediction_interval` (at `confidence`), `lower_95`, `upper_95` and `flags`.
        """
        day = _parse_day(date)
        observation = self._parse(y_ai, y_gti, y_actual, daylight_hours, features)
        changes = {"retrain_frequency": retrain_frequency, "confidence": confidence}
        self._settings = validate(FusionSettings, dict(self._settings) | changes)
        self._observations.size = _days_to_keep(self._settings)
        self._advance(day)
        result = {"date": dt.date.fromordinal(day), **self._predict(day, observation, confidence)}
        self._add(day, observation)
        return result

    def _parse(
        self,
        y_ai: float | None,
        y_gti: float | None,
        y_actual: float | None,
        daylight_hours: float | None,
        features: Features,
    ) -> _Observation:
        names = self._settings.extra_features
        features = features or {}
        unknown = sorted(set(features) - set(names))
        if unknown:
            raise InputError(f"features: {unknown[0]!r} is not among extra_features")
        return _Observation(
            ai_kwh=_parse_number("y_ai", y_ai),
            gti_kwh=_parse_number("y_gti", y_gti),
            actual_kwh=_parse_number("y_actual", y_actual, low=0),
            daylight_hours=_parse_number("daylight_hours", daylight_hours, low=0, high=24),
            features=tuple(_parse_number(name, features.get(name)) for name in names),
        )

    def _add(self, day: int, observation: _Observation) -> None:
        """Record a day, and note whether it puts the training and the scale out of date."""
        replaced = self._observations.by_day.get(day)
        replaces_valid_day = replaced is not None and replaced.is_valid
        if observation.is_valid or replaces_valid_day:
            self._is_caught_up = False
            if self._day is not None and day < self._day:
                self._day = None
        self._observations.add(day, observation)

    def _next_day(self) -> int:
        return max(self._observations.by_day, default=_BEFORE_ALL_DAYS) + 1

    def _catch_up(self) -> None:
        if not self._is_caught_up:
            self._advance(self._next_day())

    def _advance(self, day: int) -> None:
        """Go through every day up to `day`, as a daily run would have."""
        if self._day is None or day < self._day:
            self._training = self._untrained
            self._scale = 1.0
            self._day = _BEFORE_ALL_DAYS
        earliest_day = min([day, *self._observations.by_day])
        days = np.arange(max(self._day, earliest_day), day + 1)
        trainings = blend.trainings_in_force(
            self._observations.history(), days, self._settings, self._training
        )
        self._training = trainings[-1]
        self._calibrate(days, trainings)
        last_observed_day = self._next_day() - 1
        self._is_caught_up = day >= last_observed_day

    def _calibrate(self, days: np.ndarray, trainings: list[Training]) -> None:
        """Carry the scale through `days`, each under its own training."""
        blends = [training.blend for training in trainings]
        calibrated = calibration.calibrate(
            self._observations.history(), days, blends, self._settings, self._scale
        )
        self._scale = float(calibrated["scale"][-1])
        self._window_days = int(calibrated["window_days"][-1])
        self._day = int(days[-1])
        self._is_caught_up = True

    def _sigma_kwh(self, day: int) -> np.ndarray:
        return prediction.sigma_kwh(
            self._observations.history(),
            np.array([day]),
            [self._training.blend],
            np.array([self._scale]),
            np.array([self._window_days]),
        )

    def _widened_sigma_kwh(
        self, day: int, given: _Observation, forecast_kwh: float, daylight_h: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """Sigma, widened by `extra_error_kwh`; and whether the last valid day is old."""
        history = self._observations.history()
        earlier_days = history.days[history.days < day]
        if not len(earlier_days):
            return np.array([np.nan]), False
        # Seen from `day`, the last errors may lie beyond a window's reach.
        day_after_last = int(earlier_days[-1]) + 1
        known = history.before(day_after_last, SIMILAR_DAYS)
        is_imputed = math.isnan(given.ai_kwh) and math.isnan(given.gti_kwh)
        age_days = day - earlier_days[-1]
        [clear_sky_kwh] = _clear_day_kwh(self._p_max_kw, daylight_h)
        added_kwh = extra_error_kwh(forecast_kwh, clear_sky_kwh, known, age_days, is_imputed)
        return np.hypot(self._sigma_kwh(day_after_last), added_kwh), staleness(age_days) > 0

    def _predict(self, day: int, given: _Observation, confidence: float) -> dict[str, Any]:
        """What `daily_operation` returns, but for the date. Each array here holds one day."""
        filled = self._observations.impute(day, given, self._p_max_kw)
        blends = [self._training.blend]
        inputs = np.array([filled.inputs])
        daylight_h = np.array([filled.daylight_hours])
        max_kwh = energy_limit_kwh(self._p_max_kw, daylight_h)
        point = prediction.forecast(inputs, blends, np.array([self._scale]), max_kwh)
        forecast_kwh = float(point["forecast_kwh"][0])
        sigma_kwh, is_history_old = self._widened_sigma_kwh(day, given, forecast_kwh, daylight_h)
        band = prediction.band(point["forecast_kwh"], sigma_kwh, max_kwh, confidence)
        band_95 = prediction.band(point["forecast_kwh"], sigma_kwh, max_kwh, 0.95)
        is_ai_imputed = np.isnan([given.ai_kwh])
        is_gti_imputed = np.isnan([given.gti_kwh])
        [flags] = prediction.flags(blends, is_ai_imputed, is_gti_imputed, point["is_capped"])
        return {
            "forecast": forecast_kwh,
            "uncertainty": _or_none(sigma_kwh),
            "w_ai": self.w_ai,
            "w_gti": self.w_gti,
            "b": self.b,
            "scale": self._scale,
            "prediction_interval": {
                "lower": _or_none(band["lower_kwh"]),
                "upper": _or_none(band["upper_kwh"]),
                "confidence": confidence,
            },
            "lower_95": _or_none(band_95["lower_kwh"]),
            "upper_95": _or_none(band_95["upper_kwh"]),
            "flags": [*flags, "old_history"] if is_history_old else flags,
        }


def _days_to_keep(settings: FusionSettings) -> int:
    """How many days it takes to replay from the last scheduled training."""
    windows = (
        blend.window_size(settings),
        calibration.window_size(settings),
        CLEARNESS_WINDOW,
        SIMILAR_DAYS,
    )
    return max(windows) + settings.retrain_frequency


def _or_none(one_value: np.ndarray) -> float | None:
    """The only value of an array, or None if that is NaN."""
    value = float(one_value[0])
    return None if math.isnan(value) else value
