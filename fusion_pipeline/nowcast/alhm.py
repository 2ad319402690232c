"""ALHM as a nowcaster: one hybrid for each step ahead."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.alhm.hybrid import AdaptiveHybrid
from fusion_pipeline.models.alhm.linear import TimeVaryingLinear
from fusion_pipeline.models.alhm.network import GeneticNetwork

# Of the step ahead. The network also sees all that is known of the present.
KEPT = ("roof_persistence", "smooth_persistence")
OPTIONAL = ("persistence", "envelope", "physics")
# Shares of the roof's clear sky, so they enter times the envelope.
SHARES = r"^index_(?:lag[1-9]|std)"


class NowcastHybrid(RegressorMixin, BaseEstimator):
    """X and Y are `lags.lag_features`. A row's place is its time, and forecasts lie at the end."""

    def __init__(self, hybrid: AdaptiveHybrid) -> None:
        self.hybrid = hybrid

    def fit(self, X: pd.DataFrame, y: pd.DataFrame) -> Self:
        self.rows_ = len(X)
        hybrid = clone(self.hybrid).set_params(network_only=_present(X).shape[1])
        self.hybrids_ = [
            clone(hybrid).fit(_matrix(X, step, np.arange(len(X))), target)
            for step, target in enumerate(np.asarray(y).T, 1)
        ]
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        time = np.full(len(X), self.rows_)
        steps = [x.predict(_matrix(X, step, time)) for step, x in enumerate(self.hybrids_, 1)]
        return np.maximum(np.column_stack(steps), 0)


def _present(X: pd.DataFrame) -> pd.DataFrame:
    return X.loc[:, ~X.columns.str.contains(r"_\d$")]


def _matrix(X: pd.DataFrame, step: int, time: np.ndarray) -> np.ndarray:
    own = X[[f"{name}_{step}" for name in (*KEPT, *OPTIONAL)]]
    shares = X[[f"envelope_{step}"]].to_numpy() * X.filter(regex=SHARES).to_numpy()
    return np.column_stack([time, own, shares, _present(X)])


def nowcast_model() -> NowcastHybrid:
    """Shrinkage counts steps here, and days in the day-ahead model."""
    linear = TimeVaryingLinear(always_kept=len(KEPT), reach=0.0, shrinkage=100.0)
    network = GeneticNetwork(decay=30.0, iterations=100)
    return NowcastHybrid(AdaptiveHybrid(linear, network, online_share=0.1))
