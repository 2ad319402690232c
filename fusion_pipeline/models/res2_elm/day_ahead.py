"""Res2-ELM-C as a day-ahead forecaster, on top of the learned roof."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.res2_elm.preprocessing import is_daylight
from fusion_pipeline.models.res2_elm.stack import MIN_STACK_ROWS, Res2Elm
from fusion_pipeline.models.roof import CEILING_FLOOR_KW_PER_KWP, LearnedRoof


class _Rows(NamedTuple):
    """What the stack sees, the unit of what it predicts, and the hour of the day."""

    inputs: np.ndarray
    unit: np.ndarray
    hour: np.ndarray


class DayAheadElm(RegressorMixin, BaseEstimator):
    """X is `features.hourly_features`, and y the hour's energy per kWp.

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

    def _rows(self, features: pd.DataFrame) -> _Rows:
        unit = features["ceiling"].to_numpy() + CEILING_FLOOR_KW_PER_KWP
        values = features.reindex(columns=self.columns_).to_numpy(float)
        inputs = np.column_stack([values, features["expected"] / unit])
        return _Rows(inputs, unit, _rough_solar_hour(features))


def _rough_solar_hour(features: pd.DataFrame) -> np.ndarray:
    """The hour from how far east or west the sun stands, which works at any latitude."""
    zenith, azimuth = np.radians(features[["zenith", "azimuth"]].to_numpy()).T
    degrees_east = np.degrees(np.arcsin(np.sin(zenith) * np.sin(azimuth)))
    # The sun moves 15 degrees in an hour.
    return 12 - degrees_east / 15
