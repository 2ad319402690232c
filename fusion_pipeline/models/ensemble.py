"""The default AI forecaster: two quantile forests on top of the learned roof."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin

from fusion_pipeline.models.quantile_forest import QuantileForest
from fusion_pipeline.models.roof import LearnedRoof

# Their mean is the point forecast: nearly as robust as the median, and steadier.
CENTRAL_LEVELS = np.linspace(0.25, 0.75, 6)
# In kW per kWp. Keeps dawn and dusk from dividing by nothing.
CEILING_FLOOR = 0.05


class Member(NamedTuple):
    """A forest learns production over the ceiling, or with `corrects` what `expected` misses."""

    corrects: bool
    knows_date: bool
    leaf_rows: int


# The first knows the long run, and the second follows soiling, shade and the season.
MEMBERS = (Member(False, False, 6), Member(True, True, 10))


class ForestEnsemble(RegressorMixin, BaseEstimator):
    """X is `features.hourly_features`, and y the hour's energy per kWp."""

    def __init__(self, trees: int = 24, members: tuple[Member, ...] = MEMBERS) -> None:
        self.trees = trees
        self.members = members

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        from sklearn.ensemble import ExtraTreesRegressor

        self.roof_ = LearnedRoof().fit(X, y)
        features = self.roof_.transform(X)
        self.medians_ = features.median().dropna()
        self.forests_ = []
        for member in self.members:
            inputs, base, unit = self._inputs(features, member)
            target = (np.asarray(y) - base) / unit
            forest = ExtraTreesRegressor(
                self.trees, min_samples_leaf=member.leaf_rows, max_features=0.33, random_state=0
            ).fit(inputs, target, sample_weight=unit)
            self.forests_.append(QuantileForest.of(forest, inputs, target))
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return self.predict_with_quantiles(X, np.empty(0))[0]

    def predict_with_quantiles(
        self, X: pd.DataFrame, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        features, total = self.roof_.transform(X), np.zeros((len(X), 1))
        for member, forest in zip(self.members, self.forests_, strict=True):
            inputs, base, unit = self._inputs(features, member)
            shares = forest.quantiles(inputs, np.concatenate([CENTRAL_LEVELS, levels]))
            total = total + np.maximum(base[:, None] + unit[:, None] * shares, 0)
        central, quantiles = np.hsplit(total / len(self.members), [len(CENTRAL_LEVELS)])
        return central.mean(axis=1), quantiles

    def _inputs(
        self, features: pd.DataFrame, member: Member
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the forest sees; and the base and the unit of what it predicts."""
        medians = self.medians_ if member.knows_date else self.medians_.drop("day")
        values = features.reindex(columns=medians.index).to_numpy()
        expected, unit = (
            features["expected"].to_numpy(),
            features["ceiling"].to_numpy() + CEILING_FLOOR,
        )
        inputs = np.column_stack([np.where(np.isnan(values), medians, values), expected / unit])
        # An extra weather column may hold anything that is finite.
        inputs = np.ascontiguousarray(inputs.clip(-1e30, 1e30), np.float32)
        return inputs, expected * member.corrects, unit


def day_ahead_model() -> ForestEnsemble:
    return ForestEnsemble()
