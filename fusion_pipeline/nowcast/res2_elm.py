"""Res2-ELM-C as a nowcaster: Direct-MIMO on top of a blend of persistence forecasts."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.ensemble import CEILING_FLOOR
from fusion_pipeline.models.res2_elm import stack_for_service
from fusion_pipeline.models.res2_elm.gating import non_negative_ridge
from fusion_pipeline.models.res2_elm.stack import Res2Elm
from fusion_pipeline.nowcast.lags import ahead

# The simple forecasts that are blended, and the weight of each before any data is seen.
GUESSES = {
    "persistence": 0.5,
    "roof_persistence": 0.5,
    "smooth_persistence": 0.0,
    "envelope": 0.0,
    "physics": 0.0,
}
BLEND_RIDGE = 25.0
# The stack's correction counts half at so many rows. From a few days it learns only their weather.
HALF_TRUST_ROWS = 1000
# After an outage the envelope is near zero, and no unit to measure in.
MIN_CLEAR_SHARE = 0.3


class NowcastElm(RegressorMixin, BaseEstimator):
    """X and Y are the learnable rows of `lags.lag_features`, in order.

    The stack works in shares of the roof's clear-sky output, which carry over to another season.
    """

    def __init__(self, stack: Res2Elm) -> None:
        self.stack = stack

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame) -> Self:
        power = np.asarray(Y, float).reshape(len(X), -1)
        self.steps_, self.trust_ = power.shape[1], len(X) / (len(X) + HALF_TRUST_ROWS)
        self.columns_ = X.columns[~X.columns.str.contains(r"_\d$")]
        guesses, prior = self._guesses(X), np.array(list(GUESSES.values()))
        self.blend_ = np.array(
            [
                non_negative_ridge(guesses[:, step], power[:, step], BLEND_RIDGE, prior)
                for step in range(self.steps_)
            ]
        )
        inputs, unit, blend = self._inputs(X)
        # These weights turn squared errors in shares back into those in power.
        self.stack_ = clone(self.stack).fit(
            inputs, power / unit, (unit**2).mean(axis=1), X["solar_hour"], blend / unit
        )
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        inputs, unit, blend = self._inputs(X)
        learned = unit * self.stack_.predict(inputs, X["solar_hour"], blend / unit)
        power = blend + self.trust_ * (learned - blend)
        return np.maximum(power, 0) * (self._ahead(X, "clear_sky") > 0)

    def _ahead(self, X: pd.DataFrame, name: str) -> np.ndarray:
        return ahead(X, name)[:, : self.steps_]

    def _guesses(self, X: pd.DataFrame) -> np.ndarray:
        """By row, step and guess."""
        return np.stack([self._ahead(X, name) for name in GUESSES], axis=-1)

    def _inputs(self, X: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the stack sees, the unit of what it predicts, and the blend that it corrects."""
        least = MIN_CLEAR_SHARE * self._ahead(X, "clear_sky")
        unit = np.maximum(self._ahead(X, "envelope"), least) + CEILING_FLOOR
        # Neighbouring steps say the same, so the first, the middle and the last speak for all.
        steps = sorted({0, (self.steps_ - 1) // 2, self.steps_ - 1})
        shares = [
            (self._ahead(X, name) / unit)[:, steps]
            for name in ("envelope", "physics", "persistence")
        ]
        blend = (self._guesses(X) * self.blend_).sum(axis=-1)
        return np.column_stack([X[self.columns_], *shares]), unit, blend


def nowcast_model() -> NowcastElm:
    return NowcastElm(stack_for_service())
