"""The default AI forecaster: two quantile forests on top of the learned roof.

Its settings are part of the default configuration, chosen on the five sites of docs/accuracy.md.
It and its parts do without scikit-learn's base classes, whose import would be a tenth of each run.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.frames import column_of
from fusion_pipeline.models.features import MAX_TREE_INPUT
from fusion_pipeline.models.quantile_forest import QuantileForest
from fusion_pipeline.models.roof import CEILING_FLOOR_KW_PER_KWP, LearnedRoof

# The point forecast is the mean of these quantiles: nearly as robust as the median, and steadier.
CENTRAL_LEVELS = np.linspace(0.25, 0.75, 6)
# The share of the features that each split of a tree may choose from.
SPLIT_FEATURE_SHARE = 0.33


class Member(NamedTuple):
    """One forest. It learns either production or, if it `corrects_roof`, what `expected` misses."""

    corrects_roof: bool
    knows_date: bool
    min_leaf_rows: int


MEMBERS = (
    # This one knows the long run.
    Member(corrects_roof=False, knows_date=False, min_leaf_rows=6),
    # This one follows soiling, shade and the season.
    Member(corrects_roof=True, knows_date=True, min_leaf_rows=10),
)


class _Rows(NamedTuple):
    """A forest sees `inputs`, and a share that it predicts stands for `base + unit * share`."""

    inputs: np.ndarray
    base: np.ndarray
    unit: np.ndarray


class ForestEnsemble:
    """X is `features.hourly_features`, and y the hour's energy per kWp.

    The forests learn shares of the roof's ceiling, which carry over to another season.
    """

    # Trees grow without Python's lock, and nothing here changes a setting of the process.
    suits_threads = True

    def __init__(self, trees: int = 24, members: tuple[Member, ...] = MEMBERS) -> None:
        self.trees = trees
        self.members = members

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Fits the roof, and then a forest for each member."""
        self.roof_ = LearnedRoof().fit(X, y)
        features = self.roof_.transform(X)
        self.medians_ = features.median().dropna()
        self.forests_ = []
        for member in self.members:
            rows = self._rows(features, member)
            shares = (np.asarray(y) - rows.base) / rows.unit
            trees = _extra_trees(self.trees, member.min_leaf_rows, rows.inputs, shares, rows.unit)
            self.forests_.append(QuantileForest.of(trees, rows.inputs, shares))
        return self

    def predict_with_quantiles(
        self, X: pd.DataFrame, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each hour's energy in kWh per kWp, and its quantiles with a column for each level."""
        features = self.roof_.transform(X)
        all_levels = np.concatenate([CENTRAL_LEVELS, levels])
        total = np.zeros((len(X), len(all_levels)))
        for member, forest in zip(self.members, self.forests_, strict=True):
            rows = self._rows(features, member)
            shares = forest.quantiles(rows.inputs, all_levels)
            total += np.maximum(rows.base[:, None] + rows.unit[:, None] * shares, 0)
        central, quantiles = np.hsplit(total / len(self.members), [len(CENTRAL_LEVELS)])
        return central.mean(axis=1), quantiles

    def _rows(self, features: pd.DataFrame, member: Member) -> _Rows:
        expected = column_of(features, "expected")
        unit = column_of(features, "ceiling") + CEILING_FLOOR_KW_PER_KWP
        base = expected if member.corrects_roof else np.zeros(len(features))

        medians = self.medians_ if member.knows_date else self.medians_.drop("day")
        values = features.reindex(columns=medians.index).to_numpy()
        filled = np.where(np.isnan(values), medians, values)
        inputs = np.column_stack([filled, expected / unit]).clip(-MAX_TREE_INPUT, MAX_TREE_INPUT)
        return _Rows(np.ascontiguousarray(inputs, np.float32), base, unit)


def _extra_trees(
    count: int, min_leaf_rows: int, X: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> list[Any]:
    """The trees of scikit-learn's `ExtraTreesRegressor`, which cannot be fitted in two threads.

    For each tree it empties the process's filters for warnings.
    """
    # This import is slow, and a run that only predicts can do without it.
    from sklearn.tree import ExtraTreeRegressor

    seeds = np.random.RandomState(0).randint(np.iinfo(np.int32).max, size=count)
    trees = []
    for seed in seeds:
        tree = ExtraTreeRegressor(
            min_samples_leaf=min_leaf_rows, max_features=SPLIT_FEATURE_SHARE, random_state=seed
        )
        trees.append(tree.fit(X, y, sample_weight=weights, check_input=False))
    return trees


def day_ahead_model(settings: ResearchSettings) -> ForestEnsemble:
    """The unfitted model that the settings call "forest". It has no settings of its own."""
    return ForestEnsemble()
