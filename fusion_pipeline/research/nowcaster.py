"""Wraps any of the three nowcast models with conformal bands and a fallback to persistence.

`odd_readings` finds the readings that lie far from its forecast of one step before. The settings
were chosen with the nowcast's two sites of docs/explanation/research.md in view.
"""

from collections import Counter
from importlib import import_module
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.forecast.learned_model import LOW_SUN_KW_PER_KWP
from fusion_pipeline.forecast.registry import MODEL_MODULES, require_installed
from fusion_pipeline.research.nowcast_inputs import (
    LONG_WINDOW_STEPS,
    MAX_STEPS,
    LagFeatures,
    ahead,
    is_learnable,
    is_lit_ahead,
)
from fusion_pipeline.research.res2_elm.detectors import DETECTORS, ResidualSeries, is_odd
from fusion_pipeline.util.arrays import conformal_quantile
from fusion_pipeline.util.quantiles import band_levels

# Someone waits for each day's fit, so the model learns from at most so many of the newest rows.
MAX_TRAIN_ROWS = 5000
# With fewer rows than this, clear-sky-index persistence stands in for the model.
MIN_MODEL_ROWS = 200
# With fewer than this, persistence stands in if it did better on the calibration rows.
PROBATION_ROWS = 1000
# The bands come from the errors on this newest share of the rows, if there are enough of those.
CALIBRATION_SHARE = 0.25
MIN_CALIBRATION_ROWS = 40
# This is added to the recent spread of the clear-sky index, since even a calm sky can change.
VARIABILITY_FLOOR = 0.15


class PowerWithBand(NamedTuple):
    """Each is by row and step ahead, in kW per kWp."""

    power: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Nowcaster(BaseEstimator):
    """Forecasts `count` steps. X and Y are rows of `features_and_targets`, in order.

    `is_learned_` is false where persistence stands in for the model. `peak_` is the highest power
    of the training, and `held_out_` has readings that the model had not seen when it forecast them.
    """

    def __init__(
        self, model: BaseEstimator, features: LagFeatures, count: int, confidence: float
    ) -> None:
        self.model = model
        self.features = features
        self.count = count
        self.confidence = confidence

    @property
    def learns_online(self) -> bool:
        """Whether `partial_fit` may be called."""
        return self.is_learned_ and hasattr(self.model, "partial_fit")

    def fit(self, steps: pd.DataFrame) -> Self:
        """Learns from the steps of `nowcast_inputs.with_output`."""
        self.peak_ = float(steps["power"].max())
        self.decisions_: Counter[str] = Counter()
        self.features_ = clone(self.features).fit(steps)
        X, Y = self.features_and_targets(steps)
        is_trained = is_learnable(X, Y)
        self._fit_model(X[is_trained], Y[is_trained])
        return self

    def features_and_targets(self, steps: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """X and Y, with a row for the end of each step."""
        return self.features_.transform(steps, self.count)

    def partial_fit(self, X: pd.DataFrame, Y: pd.DataFrame) -> Self:
        """Updates the model with one batch of new rows. The bands stay as they are."""
        self.model_.partial_fit(X, Y)
        self.decisions_.update(self.model_.last_decisions())
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and step ahead, the power in kW per kWp. It is 0 at night."""
        power = self.model_.predict(X) if self.is_learned_ else ahead(X, "persistence")
        return np.maximum(power, 0) * is_lit_ahead(X)

    def predict_with_band(self, X: pd.DataFrame) -> PowerWithBand:
        """The forecast, and the band's ends, which are NaN while there are too few errors."""
        power = self.predict(X)
        if self.is_learned_ and hasattr(self.model_, "predict_band"):
            ends = self.model_.predict_band(X, self.confidence)
        else:
            ends = power + self.bounds_[:, None] * _error_scale(X)
        lower, upper = ends * is_lit_ahead(X)
        return PowerWithBand(power, np.clip(lower, 0, power), np.maximum(upper, power))

    def _fit_model(self, X: pd.DataFrame, Y: pd.DataFrame) -> None:
        """Calibrates on rows that the model has not seen, and then fits it on all."""
        X = X[-MAX_TRAIN_ROWS:]
        actual = np.asarray(Y)[-MAX_TRAIN_ROWS:]
        self.is_learned_ = len(X) >= MIN_MODEL_ROWS

        # Persistence learns nothing, so without a model every row can calibrate.
        calibration = slice(None)
        if self.is_learned_:
            first_held_out = int((1 - CALIBRATION_SHARE) * len(X))
            calibration = slice(first_held_out, None)
            # The gap keeps the last targets of the training out of the calibration.
            training = slice(first_held_out - MAX_STEPS)
            self.model_ = clone(self.model).fit(X[training], actual[training])
            if len(X) < PROBATION_ROWS:
                self.is_learned_ = self._matches_persistence(X[calibration], actual[calibration])
        self._calibrate(X[calibration], actual[calibration])

        if self.is_learned_:
            self.model_ = clone(self.model).fit(X, actual)

    def _matches_persistence(self, X: pd.DataFrame, actual: np.ndarray) -> bool:
        """Whether the model does at least as well as persistence on these rows."""
        model_mse = np.square(actual - self.predict(X)).mean()
        persistence_mse = np.square(actual - ahead(X, "persistence")).mean()
        return bool(model_mse <= persistence_mse)

    def _calibrate(self, X: pd.DataFrame, actual: np.ndarray) -> None:
        """`bounds_` has the error in units of `_error_scale`, by band end and step ahead."""
        predicted = self.predict(X)
        is_day = has_daylight_next(X)
        self.held_out_ = ResidualSeries(actual[is_day, 0], predicted[is_day, 0])
        self.bounds_ = np.full((2, self.count), np.nan)
        if len(X) >= MIN_CALIBRATION_ROWS:
            scores = np.where(is_lit_ahead(X), (actual - predicted) / _error_scale(X), np.nan).T
            levels = band_levels(self.confidence)
            self.bounds_ = np.array([conformal_quantile(scores, level) for level in levels])


def has_daylight_next(X: pd.DataFrame) -> np.ndarray:
    """By row: whether the next step has enough sun for its reading to say anything."""
    return X["clear_sky_1"].to_numpy() > LOW_SUN_KW_PER_KWP


def _error_scale(X: pd.DataFrame) -> np.ndarray:
    """How large errors tend to be. They grow with the sun, and with a variable sky."""
    variability = X[[f"index_std{LONG_WINDOW_STEPS}"]].to_numpy()
    return (ahead(X, "envelope") + LOW_SUN_KW_PER_KWP) * (VARIABILITY_FLOOR + variability)


def odd_readings(
    nowcaster: Nowcaster, past: pd.DataFrame, X: pd.DataFrame, kwp: float, since: pd.Timestamp
) -> pd.DataFrame:
    """The outliers among the readings after `since`, by all three detectors of `res2_elm`.

    Each has its period, `actual_kw` and `expected_kw`. `past` are the steps that X has a row for.
    """
    following = past[["period_start", "period_end", "power"]].shift(-1)
    is_judged = (following["period_end"] > since) & has_daylight_next(X)
    if not is_judged.any():
        return following[:0].assign(actual_kw=np.nan, expected_kw=np.nan)
    judged = following[is_judged]
    readings = ResidualSeries(judged["power"].to_numpy(), nowcaster.predict(X[is_judged])[:, 0])

    is_marked = is_odd(nowcaster.held_out_, readings, votes=len(DETECTORS))
    # A forecast follows an odd reading, so the way back from it looks odd too.
    for row in np.flatnonzero(is_marked)[1:]:
        is_reversed = readings.errors[row] * readings.errors[row - 1] < 0
        if is_marked[row - 1] and is_reversed:
            is_marked[row] = False
    marked = judged.assign(actual_kw=kwp * readings.actual, expected_kw=kwp * readings.expected)
    return marked[is_marked]


NOWCAST_MODELS = ("res2-elm", "alhm", "xgb-lstm")


def import_model(name: str) -> ModuleType:
    """The module of one of NOWCAST_MODELS. Raises InputError if a library is missing."""
    require_installed([name])
    return import_module(MODEL_MODULES[name])


def new_nowcaster(name: str, settings: FusionSettings, count: int = MAX_STEPS) -> Nowcaster:
    """An unfitted nowcaster of `count` steps, with that model and its features."""
    module = import_model(name)
    model = module.nowcast_model(settings.research)
    return Nowcaster(model, module.NOWCAST_FEATURES, count, settings.confidence)
