"""Res2-ELM-C as a nowcaster: Direct-MIMO on top of a blend of persistence forecasts.

The settings were chosen with the nowcast's two sites of docs/research.md in view.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.models.res2_elm import stack_for_service
from fusion_pipeline.models.res2_elm.gating import non_negative_ridge
from fusion_pipeline.models.res2_elm.stack import Res2Elm
from fusion_pipeline.models.roof import CEILING_FLOOR_KW_PER_KWP
from fusion_pipeline.nowcast.lags import LagFeatures, ahead, is_about_present

FEATURES = LagFeatures()

# The simple forecasts that are blended, and the weight of each before any data is seen.
GUESS_PRIORS = {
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


class _Rows(NamedTuple):
    """What the stack sees, the unit of what it predicts, and the blend that it corrects."""

    inputs: np.ndarray
    unit: np.ndarray
    blend: np.ndarray


class NowcastElm(RegressorMixin, BaseEstimator):
    """X and Y are the learnable rows of `lags.lag_features`, in order.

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

        guesses = self._guesses(X)
        prior = np.array(list(GUESS_PRIORS.values()))
        self.blend_weights_ = np.array(
            [
                non_negative_ridge(guesses[:, step], power[:, step], BLEND_RIDGE, prior)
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

    def _guesses(self, X: pd.DataFrame) -> np.ndarray:
        """The simple forecasts, by row, step ahead and kind."""
        return np.stack([self._ahead(X, name) for name in GUESS_PRIORS], axis=-1)

    def _rows(self, X: pd.DataFrame) -> _Rows:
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
        blend = (self._guesses(X) * self.blend_weights_).sum(axis=-1)
        return _Rows(inputs, unit, blend)


def nowcast_model(settings: ResearchSettings) -> NowcastElm:
    """The unfitted model that `fusion nowcast` uses by default."""
    return NowcastElm(stack_for_service(settings))
