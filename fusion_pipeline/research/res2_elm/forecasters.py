"""Res2-ELM-C as a day-ahead forecaster on the roof model, and as a nowcaster.

The nowcaster is Direct-MIMO on top of a blend of persistence forecasts. Its settings were chosen
with the nowcast's two sites of docs/explanation/research.md in view.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.forecast.learned_model import CEILING_FLOOR_KW_PER_KWP, LearnedRoof
from fusion_pipeline.research.nowcast_inputs import LagFeatures, ahead, is_about_present
from fusion_pipeline.research.res2_elm.stack import (
    MIN_STACK_ROWS,
    HourlyAffine,
    HourlyBias,
    HourlyCalibration,
    HourlyGain,
    Res2Elm,
    is_daylight,
    non_negative_ridge,
)


class _DayAheadRows(NamedTuple):
    """What the stack sees, the unit of what it predicts, and the hour of the day."""

    inputs: np.ndarray
    unit: np.ndarray
    hour: np.ndarray


class DayAheadElm(RegressorMixin, BaseEstimator):
    """X is `hourly_features`, and y the hour's energy per kWp.

    The stack learns production as a share of the roof's clear-sky output, which carries over to
    another season. Under a sun too low for the daylight mask, the roof's own forecast stands.
    """

    def __init__(self, stack: Res2Elm) -> None:
        self.stack = stack

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Fits the roof, and then the stack if there are enough hours of daylight."""
        self.roof_ = LearnedRoof().fit(X, y)
        is_day = is_daylight(X["zenith"])
        features = self.roof_.transform(X)[is_day]
        # Every day to be forecast lies beyond the range of `day`.
        self.columns_ = features.columns.drop("day")
        self.stack_: Res2Elm | None = None
        if len(features) >= MIN_STACK_ROWS:
            rows = self._rows(features)
            shares = np.asarray(y)[is_day] / rows.unit
            self.stack_ = clone(self.stack).fit(
                rows.inputs, shares, sample_weight=rows.unit, hour=rows.hour
            )
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """Each hour's energy in kWh per kWp."""
        features = self.roof_.transform(X)
        energy = features["expected"].to_numpy()
        if self.stack_ is not None:
            rows = self._rows(features)
            learned = rows.unit * self.stack_.predict(rows.inputs, rows.hour)
            energy = np.where(is_daylight(X["zenith"]), learned, energy)
        return np.maximum(energy, 0)

    def _rows(self, features: pd.DataFrame) -> _DayAheadRows:
        unit = features["ceiling"].to_numpy() + CEILING_FLOOR_KW_PER_KWP
        values = features.reindex(columns=self.columns_).to_numpy(float)
        inputs = np.column_stack([values, features["expected"] / unit])
        return _DayAheadRows(inputs, unit, _rough_solar_hour(features))


def _rough_solar_hour(features: pd.DataFrame) -> np.ndarray:
    """The hour from how far east or west the sun stands, which works at any latitude."""
    zenith, azimuth = np.radians(features[["zenith", "azimuth"]].to_numpy()).T
    degrees_east = np.degrees(np.arcsin(np.sin(zenith) * np.sin(azimuth)))
    # The sun moves 15 degrees in an hour.
    return 12 - degrees_east / 15


CALIBRATIONS: dict[str, type[HourlyCalibration]] = {
    "gain": HourlyGain,
    "affine": HourlyAffine,
    "bias": HourlyBias,
}
# Weather lasts for days, so a validation window says far less than its rows suggest.
CALIBRATION_PRIOR_ROWS = 300.0
# The paper takes 12. Many of ours are near copies, and would fill those places with one fact.
SELECTED_FEATURE_COUNT = 24


def day_ahead_model(settings: ResearchSettings) -> DayAheadElm:
    """The unfitted model that the settings call "res2-elm"."""
    return DayAheadElm(_new_stack(settings))


def _new_stack(settings: ResearchSettings) -> Res2Elm:
    """The unfitted stack of the day-ahead model and the nowcast."""
    calibration = CALIBRATIONS[settings.hourly_calibration](CALIBRATION_PRIOR_ROWS)
    return Res2Elm(calibration, top_k=SELECTED_FEATURE_COUNT)


NOWCAST_FEATURES = LagFeatures()

# The simple forecasts that are blended, and the weight of each before any data is seen.
BASELINE_PRIORS = {
    "persistence": 0.5,
    "roof_persistence": 0.5,
    "smooth_persistence": 0.0,
    "envelope": 0.0,
    "physics": 0.0,
}
# How strongly the blend is drawn toward those weights, in rows' worth of squared error.
BLEND_RIDGE = 25.0
# The stack's correction counts half at so many rows. From a few days it learns only their weather.
HALF_TRUST_ROWS = 1000
# After an outage the envelope is near zero, so the unit is at least this share of the clear sky.
MIN_UNIT_SHARE = 0.3


class _NowcastRows(NamedTuple):
    """What the stack sees, the unit of what it predicts, and the blend that it corrects."""

    inputs: np.ndarray
    unit: np.ndarray
    blend: np.ndarray


class NowcastElm(RegressorMixin, BaseEstimator):
    """X and Y are the learnable rows of `lag_features`, in order.

    The stack works in shares of the roof's clear-sky output, which carry over to another season.
    """

    def __init__(self, stack: Res2Elm) -> None:
        self.stack = stack

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame) -> Self:
        """Fits a blend for each step ahead, and then one stack to what the blends miss."""
        power = np.asarray(Y, float).reshape(len(X), -1)
        self.steps_ = power.shape[1]
        self.trust_ = len(X) / (len(X) + HALF_TRUST_ROWS)
        self.columns_ = X.columns[is_about_present(X)]

        baselines = self._baselines(X)
        prior = np.array(list(BASELINE_PRIORS.values()))
        self.blend_weights_ = np.array(
            [
                non_negative_ridge(baselines[:, step], power[:, step], BLEND_RIDGE, prior)
                for step in range(self.steps_)
            ]
        )

        rows = self._rows(X)
        # These weights turn squared errors in shares back into those in power.
        row_weights = (rows.unit**2).mean(axis=1)
        self.stack_ = clone(self.stack).fit(
            rows.inputs,
            power / rows.unit,
            sample_weight=row_weights,
            hour=X["solar_hour"],
            baseline=rows.blend / rows.unit,
        )
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and step ahead, the power in kW per kWp. It is 0 at night."""
        rows = self._rows(X)
        shares = self.stack_.predict(rows.inputs, X["solar_hour"], baseline=rows.blend / rows.unit)
        correction = rows.unit * shares - rows.blend
        power = rows.blend + self.trust_ * correction
        is_lit = self._ahead(X, "clear_sky") > 0
        return np.maximum(power, 0) * is_lit

    def _ahead(self, X: pd.DataFrame, name: str) -> np.ndarray:
        return ahead(X, name)[:, : self.steps_]

    def _baselines(self, X: pd.DataFrame) -> np.ndarray:
        """The simple forecasts, by row, step ahead and kind."""
        return np.stack([self._ahead(X, name) for name in BASELINE_PRIORS], axis=-1)

    def _rows(self, X: pd.DataFrame) -> _NowcastRows:
        least_unit = MIN_UNIT_SHARE * self._ahead(X, "clear_sky")
        unit = np.maximum(self._ahead(X, "envelope"), least_unit) + CEILING_FLOOR_KW_PER_KWP
        # Neighbouring steps are much alike, so the stack sees only the first, middle and last.
        last_step = self.steps_ - 1
        shown_steps = sorted({0, last_step // 2, last_step})
        shares = [
            (self._ahead(X, name) / unit)[:, shown_steps]
            for name in ("envelope", "physics", "persistence")
        ]
        inputs = np.column_stack([X[self.columns_], *shares])
        blend = (self._baselines(X) * self.blend_weights_).sum(axis=-1)
        return _NowcastRows(inputs, unit, blend)


def nowcast_model(settings: ResearchSettings) -> NowcastElm:
    """The unfitted model that `fusion nowcast` uses by default."""
    return NowcastElm(_new_stack(settings))
