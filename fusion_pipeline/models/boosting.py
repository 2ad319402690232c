"""Gradient boosting on what the physics gets wrong."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

# A few thousand rows fit faster on one thread, and far faster when other work shares the cores.
_one_thread = ThreadpoolController().wrap(limits=1, user_api="openmp")


class ResidualBoosting(RegressorMixin, BaseEstimator):
    """Predicts column `physics` of X plus a learned correction, under absolute loss."""

    def __init__(
        self, max_iter: int = 60, learning_rate: float = 0.15, max_leaf_nodes: int = 15
    ) -> None:
        self.max_iter = max_iter
        self.learning_rate = learning_rate
        self.max_leaf_nodes = max_leaf_nodes

    @_one_thread
    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        self.features_ = X.columns[X.notna().any()]
        self.booster_ = HistGradientBoostingRegressor(
            loss="absolute_error", early_stopping=False, random_state=0, **self.get_params()
        ).fit(X[self.features_], y - X["physics"])
        return self

    @_one_thread
    def predict(self, X: pd.DataFrame) -> np.ndarray:
        correction = self.booster_.predict(X.reindex(columns=self.features_))
        return np.maximum(X["physics"].to_numpy() + correction, 0)
