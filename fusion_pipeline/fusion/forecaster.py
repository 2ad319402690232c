"""The reference implementation's interface, on the procedures that the pipeline runs."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fusion_pipeline.config import FusionSettings, validate
from fusion_pipeline.errors import InputError
from fusion_pipeline.fusion import calibration, prediction, retraining
from fusion_pipeline.fusion.blend import train
from fusion_pipeline.fusion.imputation import CLEARNESS_WINDOW
from fusion_pipeline.fusion.observations import (
    DateLike,
    Observation,
    Observations,
    parse_day,
    parse_number,
)
from fusion_pipeline.fusion.retraining import Training

Features = Mapping[str, float | None] | None


class FusionForecaster:
    """Blends an AI and a GTI forecast of a day's energy in kWh, and says how sure that is.

    Add past days with `add_observation`, and ask for the next with `forecast_day` or
    `prediction_interval`; or call `daily_operation` once a day. A forecast first catches up with
    the observations added since the last step, so `train_fusion` and `calibrate_scale` are
    needed only to run that one step now. None or NaN stands for a missing value.

    The parameters are those of `[fusion]` in docs/configuration.md; `p_max` is in kW.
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
        parameters = {name: value for name, value in locals().items() if name != "self"}
        self._settings = validate(FusionSettings, parameters | {"preset": "paper"})
        self._p_max_kw = float(p_max)
        self._observations = Observations(_days_to_keep(self._settings), len(extra_features))
        untrained = train(self._observations.history(), 0, self._settings)
        self._training = self._untrained = Training(untrained, 0, "cold_start")
        self._scale = 1.0
        self._window_days = self._settings.calibration_windows[-1]
        # The day that training and scale are for; None when they must be replayed from the start.
        self._day: int | None = None
        self._is_caught_up = True

    @property
    def w_ai(self) -> float:
        return self._training.blend.w_ai

    @property
    def w_gti(self) -> float:
        return self._training.blend.w_gti

    @property
    def b(self) -> float:
        return self._training.blend.b

    @property
    def scale(self) -> float:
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
        self._add(parse_day(date), self._parse(y_ai, y_gti, y_actual, daylight_hours, features))

    def train_fusion(self) -> tuple[float, float, float]:
        """Fit the blend on the latest observations. Returns `(w_ai, w_gti, b)`."""
        self._day, self._is_caught_up = self._next_day(), True
        blend = train(self._observations.history(), self._day, self._settings)
        self._training = Training(blend, self._day, "request")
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
        """The energy of the day after the last observation."""
        return self.prediction_interval(y_ai, y_gti, daylight_hours, features=features)[0]

    def estimate_uncertainty(self) -> float | None:
        """The robust standard deviation of recent errors; None with fewer than five."""
        return _or_none(self._sigma_kwh(self._catch_up()))

    def prediction_interval(
        self,
        y_ai: float | None,
        y_gti: float | None,
        daylight_hours: float | None,
        confidence: float = 0.95,
        *,
        features: Features = None,
    ) -> tuple[float, float | None, float | None]:
        """`(forecast, lower, upper)`. The bounds are None while there is no uncertainty."""
        validate(FusionSettings, {"confidence": confidence})
        observation = self._parse(y_ai, y_gti, None, daylight_hours, features)
        result = self._predict(self._catch_up(), observation, confidence)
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
        day = parse_day(date)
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
    ) -> Observation:
        names, features = self._settings.extra_features, features or {}
        if unknown := sorted(set(features) - set(names)):
            raise InputError(f"features: {unknown[0]!r} is not among extra_features")
        return Observation(
            parse_number("y_ai", y_ai),
            parse_number("y_gti", y_gti),
            parse_number("y_actual", y_actual, low=0),
            parse_number("daylight_hours", daylight_hours, low=0, high=24),
            tuple(parse_number(name, features.get(name)) for name in names),
        )

    def _add(self, day: int, observation: Observation) -> None:
        replaced = self._observations.by_day.get(day)
        if observation.is_valid or (replaced and replaced.is_valid):
            self._is_caught_up = False
            if self._day is not None and day < self._day:
                self._day = None
        self._observations.add(day, observation)

    def _next_day(self) -> int:
        return max(self._observations.by_day, default=0) + 1

    def _catch_up(self) -> int:
        day = self._next_day()
        if not self._is_caught_up:
            self._advance(day)
        return day

    def _advance(self, day: int) -> None:
        """Go through every day up to `day`, as a daily run would have."""
        if self._day is None or day < self._day:
            self._training, self._scale, self._day = self._untrained, 1.0, 0
        days = np.arange(max(self._day, min([day, *self._observations.by_day])), day + 1)
        trainings = retraining.trainings_in_force(
            self._observations.history(), days, self._settings, self._training
        )
        self._training = trainings[-1]
        self._calibrate(days, trainings)
        self._is_caught_up = day >= self._next_day() - 1

    def _calibrate(self, days: np.ndarray, trainings: list[Training]) -> None:
        blends = [training.blend for training in trainings]
        calibrated = calibration.calibrate(
            self._observations.history(), days, blends, self._settings, self._scale
        )
        self._scale = float(calibrated["scale"][-1])
        self._window_days = int(calibrated["window_days"][-1])
        self._day, self._is_caught_up = int(days[-1]), True

    def _sigma_kwh(self, day: int) -> np.ndarray:
        return prediction.sigma_kwh(
            self._observations.history(),
            np.array([day]),
            [self._training.blend],
            np.array([self._scale]),
            np.array([self._window_days]),
        )

    def _predict(self, day: int, given: Observation, confidence: float) -> dict[str, Any]:
        filled = self._observations.impute(day, given, self._p_max_kw)
        blends = [self._training.blend]
        inputs = np.array([(filled.ai_kwh, filled.gti_kwh, *filled.features)])
        max_kwh = np.array([self._p_max_kw * filled.daylight_hours])
        point = prediction.forecast(inputs, blends, np.array([self._scale]), max_kwh)
        sigma_kwh = self._sigma_kwh(day)
        band, band_95 = (
            prediction.band(point["forecast_kwh"], sigma_kwh, max_kwh, level)
            for level in (confidence, 0.95)
        )
        is_imputed = np.isnan([[given.ai_kwh], [given.gti_kwh]])
        return {
            "forecast": float(point["forecast_kwh"][0]),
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
            "flags": prediction.flags(blends, is_imputed[0], is_imputed[1], point["is_capped"])[0],
        }


def _days_to_keep(settings: FusionSettings) -> int:
    """Enough to replay from the last scheduled training."""
    windows = (retraining.window_size(settings), calibration.window_size(settings))
    return max(*windows, CLEARNESS_WINDOW) + settings.retrain_frequency


def _or_none(one_value: np.ndarray) -> float | None:
    return None if math.isnan(one_value[0]) else float(one_value[0])
