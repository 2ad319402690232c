"""Res2-ELM-C as a day-ahead forecaster, on top of the learned roof."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.ensemble import CEILING_FLOOR
from fusion_pipeline.models.res2_elm.preprocessing import is_daylight
from fusion_pipeline.models.res2_elm.stack import MIN_ROWS, Res2Elm
from fusion_pipeline.models.roof import LearnedRoof


class DayAheadElm(RegressorMixin, BaseEstimator):
    """X is `features.hourly_features`, and y the hour's energy per kWp.

    The stack learns production as a share of the roof's clear-sky output, which carries over to
    another season. Under a sun too low for the daylight mask, the roof's own forecast stands.
    """

    def __init__(self, stack: Res2Elm) -> None:
        self.stack = stack

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        self.roof_, is_day = LearnedRoof().fit(X, y), is_daylight(X["zenith"])
        features = self.roof_.transform(X)[is_day]
        # Every day to be forecast lies beyond the range of `day`.
        self.columns_ = features.columns.drop("day")
        self.stack_: Res2Elm | None = None
        if len(features) >= MIN_ROWS:
            inputs, unit, hour = self._inputs(features)
            self.stack_ = clone(self.stack).fit(inputs, np.asarray(y)[is_day] / unit, unit, hour)
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        features = self.roof_.transform(X)
        energy = features["expected"].to_numpy()
        if self.stack_ is not None:
            inputs, unit, hour = self._inputs(features)
            learned = unit * self.stack_.predict(inputs, hour)
            energy = np.where(is_daylight(X["zenith"]), learned, energy)
        return np.maximum(energy, 0)

    def _inputs(self, features: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the stack sees, the unit of what it predicts, and the hour."""
        unit = features["ceiling"].to_numpy() + CEILING_FLOOR
        known = features.reindex(columns=self.columns_).to_numpy(float)
        return np.column_stack([known, features["expected"] / unit]), unit, _hour(features)


def _hour(features: pd.DataFrame) -> np.ndarray:
    """Roughly the solar hour, from how far east or west the sun stands, at any latitude."""
    zenith, azimuth = np.radians(features[["zenith", "azimuth"]].to_numpy()).T
    return 12 - np.degrees(np.arcsin(np.sin(zenith) * np.sin(azimuth))) / 15
